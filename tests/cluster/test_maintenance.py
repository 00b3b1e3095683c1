"""db-set, db-restart, planned stops and scheduled switchovers. The simulator has the agents that die meanwhile."""

import json

from lab import wait_until
from lab.pooler import Pooler, await_transactions

DOCUMENTED_ROLE = "CREATE ROLE efm LOGIN REPLICATION; GRANT pg_read_all_settings, pg_read_all_stats TO efm"


def auto_confs(lab):
    return [(node.db.data / "postgresql.auto.conf").read_text() for node in lab.databases]


def test_db_set_checks_first_reaches_a_node_that_was_away_and_leaves_a_later_change_alone(lab):
    db1, db2, db3 = lab.build(properties={"db.user": "efm"})
    lab.start_databases()
    db1.db.sql(DOCUMENTED_ROLE)
    db1.db.replicate_to(db2, db3)
    lab.run()
    before = auto_confs(lab)

    for wrong, cause in [
        ("work_mem=lots", "work_mem"),
        ("wrok_mem=1MB", "no setting wrok_mem"),
        ("shared_preload_libraries=absent", "absent"),
        ("session_preload_libraries=absent", "No client could log in"),
        ("shared_buffers=7TB", "shared_buffers"),
        ("wal_level=minimal", "wal_level"),
        ("max_wal_senders=0", "max_wal_senders"),
        ("max_connections=5", "max_connections"),
        ("ssl=on", "server.crt"),
        ("listen_addresses=localhost", "listen_addresses"),
        ("default_tablespace=absent", "absent"),
        ("client_encoding=MULE_INTERNAL", "is not supported"),
        ("primary_conninfo=host=x", "the agents set it"),
    ]:
        assert cause in db2.agent.refusal("db-set", "jit=on", wrong)
    assert auto_confs(lab) == before

    db3.db.stop()
    db3.agent.stop()
    text = "it's \\'; DROP TABLE writes; -- é"
    done = db2.agent.efmctl("db-set", "Work_Mem=7MB", f"app.note={text}", "shared_buffers=9MB", "-json")
    job = json.loads(done.stdout)
    assert f"{db3.address} will get them" in job["steps"][-1]["detail"]
    assert f"pending on {db1.address}, {db2.address} for shared_buffers" in job["steps"][-1]["detail"]
    assert db1.db.shows("app.note", text) and db2.db.shows("work_mem", "7MB")
    assert db1.agent.status()["nodes"][db1.address]["pendingrestart"] == ["shared_buffers"]

    db3.db.start()
    db3.agent.start()
    wait_until("the setting has reached db3", lambda: db3.db.shows("work_mem", "7MB"))
    lab.await_notification("settings_written", db3, saying="work_mem")
    db3.db.alter_system("work_mem", "2MB")
    db1.agent.await_status(f"On {db3.address}, work_mem was changed by hand")
    assert "No restart is needed" in db1.agent.efmctl("db-set", "-reset", "shared_buffers").stdout
    assert f'work_mem differs between the nodes: "2MB" on {db3.address}' in db1.agent.output("doctor")
    assert "reset shared_buffers" in db1.agent.output("history")


def test_db_restart_raises_and_lowers_limits_without_an_error_behind_pgbouncer(lab):
    nodes = db1, db2, witness = lab.build(2, 1, properties={"synchronous.mode": "strict"})
    pooler = Pooler(lab.client.host, f"app = host={lab.vip.address} dbname=postgres")
    pooler.put_in_care_of(*nodes)
    lab.run()
    pooler.start_pgbench("app")
    await_transactions(db1)

    witness.agent.efmctl("db-set", "max_connections=120")
    assert f"{db2.address}, then {db1.address} by a switchover" in witness.agent.efmctl("db-restart", "-pending").stdout
    assert db1.db.streams_from(db2) and all(node.db.shows("max_connections", "120") for node in lab.databases)
    await_transactions(db2)

    witness.agent.efmctl("db-set", "max_connections=60", "max_worker_processes=9")
    order = f"{db1.address}, then {db2.address} in place, then {db1.address}"
    assert order in witness.agent.efmctl("db-restart", "-dry-run").stdout
    assert order in witness.agent.efmctl("db-restart", "-pending").stdout
    assert all(node.db.shows("max_connections", "60") and node.db.shows("max_worker_processes", "9")
               for node in lab.databases)
    await_transactions(db2)

    assert "No server needs a restart" in witness.agent.efmctl("db-restart", "-pending").stdout
    assert "error" not in pooler.host.read_log("pgbench")
    assert not lab.client.lost_writes(db2)


def test_a_scheduled_switchover_holds_a_lowered_limit_up_and_a_stopped_cluster_comes_back(lab):
    nodes = db1, db2, witness = lab.start(2, 1)
    witness.agent.efmctl("promote", "-switchover", "-at", "+1h")
    assert witness.agent.status()["scheduledswitchover"]["from"] == db1.address
    witness.agent.efmctl("promote", "-cancel")

    db1.db.configure({"max_connections": 50})
    wait_until("a time is taken that has not passed on its way",
               lambda: witness.agent.efmctl("promote", "-switchover", "-at", "+2s", check=False).returncode == 0)
    lab.await_primary(db2)
    lab.await_cluster(db2)
    assert db1.db.shows("max_connections", "100")
    db2.agent.await_status(f"pending on {db1.address} for max_connections")
    assert "max_connections" not in auto_confs(lab)[0]
    assert "would be 50" in witness.agent.refusal("db-restart")

    db1.agent.efmctl("stop-cluster", "-databases")
    assert [node.agent.await_exit() for node in nodes] == [0, 0, 0]
    wait_until("no server runs", lambda: not db1.db.is_running() and not db2.db.is_running())
    assert not lab.vip.holders()
    lab.start_agents(db1, witness)
    wait_until("the standby runs", db1.db.is_standby)
    lab.observe_no_promotion(db1)
    db2.agent.start()
    lab.await_primary(db2)
    lab.await_cluster(db2)
