"""The readiness checks: a mistake shows before the failure, and a cure is noticed."""

import contextlib

from lab import wait_until
from lab.power import Power


def await_unready(node, cause):
    __tracebackhide__ = True
    wait_until(f"{node} says that a failover would fail because of {cause!r}",
               lambda: (status := node.agent.status()).get("failoverready") is False
               and cause in " ".join(status["messages"]))


@contextlib.contextmanager
def appended(file, text):
    before = file.read_text()
    file.write_text(before + text + "\n")
    yield
    file.write_text(before)


def test_a_switchover_is_refused_for_a_mistake_that_was_made_a_moment_ago(lab):
    db1, db2, _ = lab.start(2, 1)
    started = db1.db.started_at()

    for node, file, line, cause in [
        (db2, "postgresql.conf", "wal_keep_segments = 64", 'unrecognized configuration parameter "wal_keep_segments"'),
        (db2, "postgresql.conf", "default_transaction_read_only = on", "clients could not write"),
        (db1, "postgresql.conf", "port = 5433", "which is not db.port"),
        (db1, "postgresql.conf", "shared_preload_libraries = 'absent'", "the library absent"),
        (db1, "postgresql.conf", "ssl = on", "server.crt: No such file"),
        (db1, "pg_hba.conf", "host all all all scram", 'invalid authentication method "scram"'),
    ]:
        with appended(node.db.config / file, line):
            assert cause in db2.agent.refusal("promote", "-switchover")
    with appended(db2.db.config / "postgresql.conf", "work_mem = lots"):
        assert "work_mem" in db1.agent.refusal("promote", "-switchover", "-dry-run")

    assert db1.db.started_at() == started
    db1.agent.efmctl("promote", "-switchover")
    lab.await_primary(db2)


def test_a_mistake_shows_in_the_status_and_is_announced_once_as_is_its_cure(lab):
    db1, db2, witness = lab.start(2, 1)

    with appended(db2.db.config / "postgresql.conf", "wal_keep_segments = 64"):
        await_unready(witness, "wal_keep_segments")
        lab.await_notification("check_failed", about=db2, saying="wal_keep_segments")

    lab.await_ready(witness)
    lab.await_notification("check_passed", about=db2)
    assert len(lab.notifications("check_failed")) == len(lab.notifications("check_passed")) == 1


def test_the_checks_follow_a_reload_and_a_doubt_does_not_stop_a_failover(lab):
    db1, db2, witness = lab.start(2, 1)
    lab.network.cut(db2, lab.client.host)
    db2.agent.configure({"ping.server.ip": lab.client.host.ipv4})
    db2.agent.efmctl("reload")
    await_unready(witness, "its ping server fails")

    lab.network.heal()
    db2.agent.configure({"script.post.promotion": db2.dir / "absent"})
    db2.agent.efmctl("reload")
    await_unready(witness, "absent cannot run")
    db1.power_off()
    lab.await_primary(db2)


def test_a_standby_that_others_could_not_use_comes_last(lab):
    db1, db2, db3 = lab.build()
    db2.db.write_hba("local all all trust\nhost all all all trust\n")
    db3.db.configure({"listen_addresses": "localhost"})
    lab.run(ready=False)
    lab.rank(db2, db3)
    await_unready(db1, f"{db3.address} could not stream from {db2.address}")
    await_unready(db1, f"cannot reach the database on {db3.address}")

    db3.db.configure({"listen_addresses": "*"})
    db3.db.pg_ctl("restart")
    db1.agent.await_status(f"would succeed now, most likely to {db3.address}")
    assert "no pg_hba.conf entry" in db1.agent.refusal("promote", "-switchover", "-target", db2.address)
    lab.client.stop()
    db1.db.replicate_to(db2, db3)
    db1.db.crash()
    wait_until("db3 is promoted", db3.db.is_primary)


def test_a_limit_that_was_raised_on_the_primary_first_and_a_full_state_disk_show(lab):
    db1, db2, witness = lab.build(2, 1)
    witness.run(["mkdir", witness.agent.state_dir])
    witness.run(["mount", "-t", "tmpfs", "-o", "size=256k,mode=700,uid=postgres", "tmpfs", witness.agent.state_dir],
                user="root")
    lab.run()

    witness.run(["dd", "if=/dev/zero", f"of={witness.agent.state_dir}/filler", "bs=4k", "count=100"], check=False)
    await_unready(db1, "No space left on device")
    witness.run(["rm", witness.agent.state_dir / "filler"])
    lab.await_ready(db1)

    db1.db.configure({"max_connections": 200})
    db1.db.pg_ctl("restart")
    await_unready(witness, f"max_connections is 100 on {db2.address} and 200 on the primary")


def test_two_nodes_are_not_ready_while_their_fence_agent_is_missing(lab):
    db1, db2 = lab.start(2, ready=False)
    with contextlib.closing(Power(lab)) as power:
        power.wire_fence_agent()
        lab.await_ready(db1)
        (lab.root / "power/fence_lab").unlink()
        db2.agent.efmctl("reload")
        await_unready(db1, f"{db2.address} could not reset {db1.address}")


def test_a_healthy_cluster_under_load_is_ready_and_in_sync_at_every_look(lab):
    nodes = lab.start()
    for node in nodes:
        lab.await_ready(node)
    client = lab.client.host
    client.run(["pgbench", "-h", lab.vip.address, "--initialize", "--quiet", "postgres"])
    client.spawn(["pgbench", "-h", lab.vip.address, "-n", "-c", 2, "-R", 200, "-T", 60, "postgres"], "pgbench")
    wait_until("pgbench writes", lambda: nodes[0].db.value("SELECT count(*) FROM pgbench_history"))

    lab.observe("every status is good", lambda: all(
        "would succeed now" in node.agent.efmctl("cluster-status").stdout for node in nodes))
    assert not lab.notifications("check_failed")
