"""efmctl setup, invite and join, on hosts without systemd. All hosts share one disk."""

import json
import shutil

from lab import wait_until


def unconfigure(node):
    node.agent.properties_file.unlink()
    node.agent.nodes_file.unlink()


def join(lab, node, *arguments, **options):
    return node.run([lab.installation.program("efmctl"), "join", *arguments], **options)


def await_new_stream(lab, primary, standby):
    """Only a new connection shows that the standby has the password."""
    senders = "SELECT pid FROM pg_stat_replication WHERE application_name = %s"
    name = standby.name
    former = wait_until(f"{standby} streams", lambda: primary.db.ask(senders, name))
    primary.db.sql("SELECT pg_terminate_backend(%s)", former[0])
    wait_until(f"{standby} has connected anew", lambda: set(primary.db.ask(senders, name)) - set(former))
    lab.await_ready(primary)


def rotate_password(lab, primary, standby):
    """As the runbook has it: in the password files, and then from those to the properties."""
    primary.db.sql("ALTER ROLE efm PASSWORD 'second:secret'")
    for node in lab.nodes:
        node.write("lab.pgpass", "*:*:*:efm:second\\:secret\n", 0o600)
    await_new_stream(lab, primary, standby)

    primary.db.sql("ALTER ROLE efm PASSWORD 'third-secret'")
    for node in lab.nodes:
        encrypted = node.agent.efmctl("encrypt", "--from-env", env={"EFMPASS": "third-secret"}, user="root").stdout
        assert (node.dir / "lab.key").owner() == "postgres"
        with node.agent.properties_file.open("a") as properties:
            properties.write(f"db.password.encrypted={encrypted}")
        node.agent.efmctl("reload", user="root")
        node.write("lab.pgpass", "", 0o600)
    await_new_stream(lab, primary, standby)
    files = [file for node in lab.nodes for pattern in ("lab.*", "data/*.conf") for file in node.dir.glob(pattern)]
    assert not primary.run(["grep", "-rlsE", r"second.{1,2}secret", *files], user="root", check=False).stdout


def test_root_makes_a_cluster_that_fails_over_from_one_server(lab):
    db1, db2, witness = lab.build(2, 1, settings={"listen_addresses": "localhost"})
    for node in lab.nodes:
        unconfigure(node)
    db1.db.write_hba("local all postgres peer map=dba\nhost postgres app all trust\nhost all all all reject\n")
    db1.write("data/pg_ident.conf", "dba postgres postgres\ndba root postgres\n")
    db1.db.start()
    started_at = db1.db.started_at()
    shutil.rmtree(db2.db.data)
    db2.run(["initdb", "--no-sync", "--wal-segsize=1", db2.db.data])
    db2.db.start()
    db2.db.sql("CREATE TABLE precious ()")

    # Only this host is in the network, so each other one needs a rule of its own.
    setup = ["-vip", lab.vip.address, "-network", db1.address, "-connect", "user=postgres", "-set", "node.timeout=2s"]
    assert "Add -yes" in db1.agent.refusal("setup", *setup, user="root")
    assert "ALTER SYSTEM SET listen_addresses" in db1.agent.efmctl("setup", *setup, "-dry-run", user="root").stdout
    assert not list(db1.dir.glob("lab.*")) and not db1.db.sql("SELECT FROM pg_roles WHERE rolname = 'efm'")

    def set_up(*flags):
        return json.loads(db1.agent.efmctl("setup", *setup, "-json", "-yes", *flags, user="root").stdout)

    assert set_up()["restartneeded"] and db1.db.started_at() == started_at
    assert not set_up("-restart")["restartneeded"]
    assert not set_up("-restart")["changed"]

    invitation = db2.write("invitation", db1.agent.efmctl("invite", db2.address, user="root").stdout)
    for_witness = db1.agent.efmctl("invite", witness.address, "-witness", "-json", user="root").stdout
    assert "does not have that address" in join(lab, witness, invitation, user="root", check=False).stderr
    assert "Add -yes" in join(lab, db2, invitation, user="root", check=False).stderr
    assert db2.db.value("SELECT count(*) FROM precious") == 0 and not db2.agent.properties_file.exists()

    assert "A failover would not succeed" in join(lab, db2, invitation, "-yes", user="root").stdout
    assert (db2.dir / "data.before-join/global/pg_control").exists()
    assert not json.loads(join(lab, db2, invitation, "-json", user="root").stdout)["changed"]
    assert "failoverready" in json.loads(join(lab, witness, "-", "-json", stdin=for_witness, user="root").stdout)
    lab.await_ready(db1)
    assert list(lab.root.glob("*/lab.tls/ca.key")) == [db1.dir / "lab.tls/ca.key"]

    rotate_password(lab, db1, db2)

    lab.start_client()
    db1.power_off()
    lab.await_primary(db2)


def test_a_cluster_that_was_set_up_by_hand_invites_a_standby(lab):
    db1, db2 = lab.build(2, vip=False)
    db1.db.configure({"listen_addresses": f"localhost, {db1.address}"})
    lab.run(ready=False)
    wait_until("db2 knows of the primary", db2.agent.priority_list)
    db3 = lab.add_node()
    unconfigure(db3)
    shutil.rmtree(db3.db.data)
    invitation = db3.write("invitation", db2.agent.efmctl("invite", db3.address).stdout)

    db1.db.write_hba("local all all trust\nhost all all all trust\n")
    db1.db.sql("SELECT pg_reload_conf()")
    wait_until("db1 lets nobody replicate", lambda: db3.run(
        ["psql", f"host={db1.address} replication=true", "-c", "IDENTIFY_SYSTEM"], check=False).returncode)
    assert "pg_hba.conf" in join(lab, db3, invitation, check=False).stderr

    db1.db.write_hba("local all all trust\nhost all,replication all all trust\n")
    db1.db.sql("SELECT pg_reload_conf()")
    wait_until("db1 lets db3 replicate", lambda: not db3.run(
        ["psql", f"host={db1.address} replication=true", "-c", "IDENTIFY_SYSTEM"], check=False).returncode)
    join(lab, db3, invitation)

    assert db3.db.value("SHOW listen_addresses") == f"localhost,{db3.address}"
    lab.await_cluster(db1)
