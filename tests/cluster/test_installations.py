"""Clusters as they are really set up."""

import re
from pathlib import Path

from lab import agent, session, wait_until
from lab.host import PG_BIN, PG_MAJOR
from lab.installation import PROJECT
from lab.network import IPV4_PREFIX

REWIND = {"auto.rewind": True}


def fail_over_and_back(lab, db1, db2):
    lab.replace_with_divergence(db1, db2)
    db1.boot()
    lab.await_streaming(db2, db1)
    lab.await_cluster(db2)
    assert not db1.db.has_table("unsent")

    db1.agent.efmctl("promote", "-switchover")
    lab.await_primary(db1)
    lab.await_streaming(db1, db2)
    assert not lab.notifications("task_failed")


def documented_grants():
    page = (PROJECT / "docs" / "postgresql.md").read_text()
    grants = next(block for block in re.findall(r"```sql\n(.*?)```", page, re.DOTALL) if "CREATE ROLE" in block)
    return grants if int(PG_MAJOR) >= 15 else re.sub(r".*-- from version 15", "", grants)


def test_scram_and_tls_with_a_role_that_is_no_superuser(lab):
    password = "it's a \\ secret: \"ß\" $HOME"
    db1, db2, witness = lab.build(2, 1, properties={**REWIND, "db.user": "efm", "jdbc.sslmode": "verify-full"})
    for node in lab.nodes:
        encrypted = node.agent.efmctl("encrypt", "--from-env", env={"EFMPASS": password}).stdout.strip()
        node.agent.configure({"db.password.encrypted": encrypted, "db.sslrootcert": lab.certificates / "ca.crt"})
    for node in lab.databases:
        node.db.configure({"password_encryption": "scram-sha-256",
                           "ssl": "on", "ssl_cert_file": lab.certificates / f"{node.address}.crt",
                           "ssl_key_file": lab.certificates / f"{node.address}.key"})
        node.db.write_hba("local all postgres trust\nhost all app all trust\n"
                          "hostssl postgres efm all scram-sha-256\nhostssl replication efm all scram-sha-256\n")
    passfile = lab.client.host.write("pgpass", "*:*:*:efm:" + re.sub(r"([\\:])", r"\\\1", password) + "\n")
    db2.db.make_standby_of(db1, f"user=efm passfile={passfile} sslmode=require")
    db1.db.start()
    db1.run(["psql", "-v", "ON_ERROR_STOP=1"], stdin=documented_grants())
    db1.db.sql("ALTER ROLE efm PASSWORD %s", password)
    assert db1.db.value("SELECT NOT rolsuper FROM pg_roles WHERE rolname = 'efm'")
    lab.run()

    fail_over_and_back(lab, db1, db2)

    for node in lab.nodes:
        assert "secret" not in node.agent.log() + node.read_log("notifications") + node.agent.output("cluster-status")


def test_debians_layout_with_the_configuration_outside_the_data_directory(lab):
    db1, db2, witness = lab.build(2, 1, properties=REWIND, settings={"restore_command": "false"})
    for node in lab.databases:
        node.db.adopt_debian_layout()
        node.agent.configure({"db.config.dir": node.db.config})
    lab.run()

    fail_over_and_back(lab, db1, db2)

    assert not (db1.db.data / "postgresql.conf").exists()


def test_a_server_that_is_controlled_through_systemctl(lab):
    db1, db2, witness = lab.build(2, 1, properties={**REWIND, "db.service.name": "postgresql-lab"})
    for node in lab.databases:
        pg_ctl = f"{PG_BIN}/pg_ctl -D {node.db.data} -l {node.dir}/pg_ctl.log"
        # After a boot postmaster.pid names some other process, which systemd would never signal.
        node.script("systemctl", f"""echo "$*" >>{node.dir}/systemctl.log
            case " $* " in *" show "*) echo LoadState=loaded; exit 0 ;; esac
            if [ -e /run/postgresql/.s.PGSQL.{session.PORT} ]; then {pg_ctl} stop; fi
            case " $* " in
            *" restart "*) exec {pg_ctl} start ;;
            *" stop "*) exit 0 ;;
            *) exit 1 ;;
            esac""")
    lab.run()

    fail_over_and_back(lab, db1, db2)

    assert re.search(r"restart .*postgresql-lab", db1.read_log("systemctl"))
    assert re.search(r"stop .*postgresql-lab", db2.read_log("systemctl"))


def test_agents_that_run_as_root_leave_the_data_to_its_owner(lab):
    db1, db2, witness = lab.build(2, 1, properties=REWIND)
    for node in lab.nodes:
        node.agent.user = "root"
    lab.run()

    fail_over_and_back(lab, db1, db2)

    for node in lab.databases:
        assert node.run(["find", node.db.data, "-ignore_readdir_race", "!", "-user", "postgres"]).stdout == ""


def test_a_primary_that_once_came_from_a_restore_stays_a_standby_when_it_is_demoted(lab):
    db1, db2, witness = lab.build(2, 1, properties=REWIND)
    db1.db.configure({"recovery_target_time": "2020-01-01 00:00:00+00", "recovery_target_action": "promote",
                      "recovery_target_timeline": "current", "hot_standby": "off"})
    lab.run()

    fail_over_and_back(lab, db1, db2)


def test_host_names_and_no_vip(lab):
    db1, db2, witness = lab.start(2, 1, properties=REWIND, addressing="names", vip=False)

    fail_over_and_back(lab, db1, db2)


def test_a_failover_does_not_need_the_dead_primarys_name(lab):
    db1, db2, witness = lab.start(2, 1, addressing="names", vip=False)
    hosts = lab.root / "hosts"
    hosts.write_text("".join(line for line in hosts.read_text().splitlines(True) if db1.name not in line))

    db1.power_off()

    lab.await_primary(db2)


def test_nodes_behind_address_translation(lab):
    db1, db2, witness = lab.build(2, 1, properties=REWIND)
    inner = witness.address.replace(IPV4_PREFIX, "203.0.113.")
    witness.run(["ip", "address", "add", f"{inner}/32", "dev", "lo"], user="root")
    witness.run(["nft", "-f", "-"], user="root", stdin=f"""table ip lab {{
        chain in {{ type nat hook prerouting priority 0; tcp dport {agent.PORT} dnat to {inner}; }}
        chain out {{ type nat hook postrouting priority 0; ip saddr {inner} snat to {witness.address}; }}
    }}\n""")
    witness.agent.configure({"bind.address": f"{inner}:{agent.PORT}", "external.address": witness.address})
    lab.run()
    assert inner not in db1.agent.output("cluster-status")

    fail_over_and_back(lab, db1, db2)


def test_init_writes_a_configuration_that_works(lab):
    db1, db2 = lab.build(2, vip=False)
    lab.start_databases()
    for node in lab.nodes:
        node.agent.properties_file.unlink()
        node.agent.nodes_file.unlink()
        node.agent.efmctl("init", "-connect", f"host=/run/postgresql port={session.PORT}")
        assert "is left alone" in node.agent.refusal("init")
        (node.dir / "tls").symlink_to(lab.certificates)
        with open(node.agent.properties_file, "a") as properties:
            properties.write(f"state.dir={node.agent.state_dir}\nlog.dir={node.dir}/log\n")

    lab.start_agents()
    db1.agent.await_type(db1, "Primary")
    db1.agent.efmctl("allow-node", db2.address)
    lab.await_cluster(db1)
    lab.await_voters(db1, db2)
    lab.start_client()

    db1.db.crash()
    lab.await_primary(db2)
    lab.await_streaming(db2, db1)


def test_a_server_that_the_agent_starts_does_not_inherit_its_capabilities(lab):
    db1, db2, witness = lab.start(2, 1)
    db2.power_off()
    db2.boot()
    wait_until("db2 runs", db2.db.is_standby)

    [pid] = db2.db.pids("startup")
    assert re.search(r"CapEff:\s*0+\n", Path(f"/proc/{pid}/status").read_text())


def test_an_idle_agent_stays_under_20_megabytes(lab):
    nodes = db1, db2, witness = lab.start(2, 1)
    lab.client.stop()

    lab.observe("each agent is small", lambda: max(node.agent.resident_megabytes() for node in nodes) < 20)
