"""The agents drive PgBouncer. Its server_login_retry is longer than any wait here, so sitting it out fails a test."""

from lab import PATIENCE_S, Gate, wait_until
from lab.pooler import PORT, Pooler, await_transactions

LONG_RETRY = {"server_login_retry": 10 * PATIENCE_S}


def switch_over(node, target, **options):
    return node.agent.efmctl("promote", "-switchover", "-target", target.address, **options)


def writes_to(pooler, database):
    return pooler.psql(database, "SELECT pg_read_file('/proc/sys/kernel/hostname') WHERE NOT pg_is_in_recovery()",
                       check=False)


def test_pgbench_runs_through_switchovers_and_a_shared_poolers_other_databases_are_left_alone(lab):
    nodes = db1, db2, db3 = lab.build()
    lab.start_databases()
    pooler = Pooler(lab.client.host, f"""app = host={lab.vip.address} dbname=postgres
Odd-Name = host={lab.vip.address} dbname=postgres
reports = host={db3.ip} dbname=postgres
elsewhere = host={lab.vip.address} port=5433""", **LONG_RETRY)
    pooler.put_in_care_of(*nodes)
    lab.run()
    pooler.admin("PAUSE elsewhere")
    pooler.start_pgbench("app")

    for old, new in ((db1, db2), (db2, db1), (db1, db2)):
        await_transactions(old)
        switch_over(db3, new)
        lab.await_cluster(new)
    await_transactions(db2)

    assert "error" not in pooler.host.read_log("pgbench")
    assert pooler.paused() == {"elsewhere"}
    assert "PAUSE 'Odd-Name'" in pooler.host.read_log("pgbouncer")
    assert "PAUSE 'reports'" not in pooler.host.read_log("pgbouncer")


def test_a_pooler_follows_without_a_virtual_ip_and_no_client_waits_for_a_dead_node(lab):
    db1, db2, witness = lab.build(2, 1, vip=False)
    entries = witness.write("pooled/primary.ini", f"app = host={db2.ip} dbname=postgres pool_size=5\n", 0o640)
    pooler = Pooler(witness, f"%include {entries}", **LONG_RETRY)
    pooler.put_in_care_of(witness, console=f"127.0.0.1:{PORT}")
    witness.agent.configure({"pgbouncer.include.file": entries})
    for node in (db1, db2):
        node.agent.configure({"pgbouncer.pause.timeout": "20s"})
    lab.run()
    wait_until("the pooler leads to the primary", lambda: writes_to(pooler, "app") == db1.name)
    pgbench = pooler.start_pgbench("app")

    await_transactions(db1)
    switch_over(witness, db2)
    await_transactions(db2)
    assert "error" not in witness.read_log("pgbench")
    lab.await_cluster(db2)
    lab.await_ready(db2)

    db2.power_off()
    lab.await_primary(db1)
    pgbench.wait(PATIENCE_S)
    wait_until("the pooler leads to the new primary", lambda: writes_to(pooler, "app") == db1.name)
    assert entries.read_text() == f"app = host={db1.ip} dbname=postgres pool_size=5\n"


def test_a_crash_costs_no_server_login_retry_and_a_hung_pooler_delays_nothing(lab):
    nodes = db1, db2, db3 = lab.build()
    pooler, hung = (Pooler(host, f"app = host={lab.vip.address} dbname=postgres", server_connect_timeout=2,
                           **LONG_RETRY) for host in (lab.client.host, db3))
    pooler.put_in_care_of(*nodes, console=f"{hung.console} {pooler.console}")
    fence = Gate(db2, "fence")
    db2.agent.configure({"script.fence": fence.script})
    db3.agent.configure({"promotable": False})
    lab.run(candidates=[db2])
    hung.freeze()

    db1.db.crash()
    fence.await_arrival()
    pooler.spawn("psql", "-d", "app", "-c", "SELECT 1")
    wait_until("a login has failed", lambda: "S-0x" in pooler.host.read_log("pgbouncer"))
    fence.open()

    wait_until("the pooler leads to the new primary", lambda: writes_to(pooler, "app") == db2.name)
    wait_until("the setting is back", lambda: f"server_login_retry|{10 * PATIENCE_S}|" in pooler.admin("SHOW CONFIG"))
    assert hung.console in lab.await_notification("pooler_failed").subject


def test_a_pooler_is_resumed_after_a_cancellation_although_the_agent_that_paused_it_has_died(lab):
    db1, db2, witness = lab.build(2, 1)
    pooler = Pooler(witness, f"app = host={lab.vip.address} dbname=postgres", **LONG_RETRY)
    pooler.put_in_care_of(witness, console=f"127.0.0.1:{PORT}")
    # The others have the login, and do not list this pooler.
    pooler.put_in_care_of(db1, db2, console=f"127.0.0.1:{PORT + 1}")
    fence = Gate(db2, "fence")
    db2.agent.configure({"script.fence": db2.script("refuse", f"{fence.script}; exit 1")})
    lab.run()
    pooler.start_pgbench("app")
    await_transactions(db1)

    command = db2.spawn(db2.agent.efmctl_argv("promote", "-switchover"), "efmctl")
    fence.await_arrival()
    assert pooler.paused() == {"app"}
    witness.agent.kill()
    fence.open()

    assert command.wait(PATIENCE_S) != 0
    lab.await_primary(db1)
    await_transactions(db1)
    assert not pooler.paused()
    assert "error" not in witness.read_log("pgbench")


def test_a_long_transaction_is_ended_at_the_pause_timeout_and_the_hooks_surround_the_switchover(lab):
    nodes = db1, db2, witness = lab.build(2, 1)
    pooler = Pooler(lab.client.host, f"app = host={lab.vip.address} dbname=postgres", **LONG_RETRY)
    pooler.put_in_care_of(*nodes)
    lab.record_hooks({"pre.switchover": "%p %f", "post.switchover": "%p %f"})
    for node in nodes:
        node.agent.configure({"pgbouncer.pause.timeout": "500ms"})
    db2.agent.configure({"script.pre.switchover": "/bin/false"})
    lab.run()
    sleeper = pooler.spawn("psql", "-d", "app", "-c", "SELECT pg_sleep(600)")
    wait_until("it sleeps", lambda: db1.db.ask("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))

    switch_over(witness, db2)
    assert sleeper.wait(PATIENCE_S) != 0
    wait_until("the pooler leads to the new primary", lambda: writes_to(pooler, "app") == db2.name)
    lab.await_cluster(db2)

    started = db2.db.started_at()
    assert "script.pre.switchover" in witness.agent.refusal("promote", "-switchover")
    assert db2.db.started_at() == started
    wait_until("the hooks have run", lambda: len(lab.hook_calls()) == 3)
    assert sorted(call.partition(" ")[2] for call in lab.hook_calls()) == [
        f"post.switchover {db2.address} {db1.address}", f"post.switchover {db2.address} {db2.address}",
        f"pre.switchover {db2.address} {db1.address}"]


def test_the_checks_warn_of_poolers_that_would_not_help(lab):
    nodes = db1, db2, witness = lab.build(2, 1)
    entry = f"app = host={lab.vip.address} dbname=postgres"
    in_sessions = Pooler(lab.client.host, entry, pool_mode="session")
    Pooler(db1, entry, listen_addr="*")
    pinned = Pooler(witness, f"app = host={db1.ip}", admin_users="postgres", stats_users="operator")
    in_sessions.put_in_care_of(*nodes, console=" ".join(
        [in_sessions.console, f"{lab.vip.address}:{PORT}", pinned.console, f"{db2.ip}:{PORT}"]))
    lab.run()

    for finding in (f"{in_sessions.console} uses session pooling for app", f"{PORT} is behind the virtual IP",
                    f"{pinned.console} shows no database that would follow",
                    f"{pinned.console} does not let operator pause it", f"{db2.ip}:{PORT} cannot be driven"):
        wait_until(f"doctor says {finding}", lambda: finding in witness.agent.output("doctor"))
    assert witness.agent.output("cluster-status").count("uses session pooling") == 1
    assert "Warning: PgBouncer at" in witness.agent.efmctl("promote", "-switchover", "-dry-run").stdout
    lab.await_ready(witness)


def test_a_pooler_that_cannot_reload_is_reported_and_follows_once_it_is_mended(lab):
    db1, db2, witness = lab.build(2, 1, vip=False)
    entries = witness.write("pooled/primary.ini", f"app = host={db1.ip} dbname=postgres\n")
    others = witness.write("pooled/others.ini", "")
    pooler = Pooler(witness, f"%include {others}\n%include {entries}", **LONG_RETRY)
    pooler.put_in_care_of(witness)
    witness.agent.configure({"pgbouncer.include.file": entries})
    lab.run()
    others.write_text("new = hots=elsewhere\n")

    switch_over(witness, db2)
    witness.agent.await_log("a reload has not made it follow")
    wait_until("doctor says so", lambda: "does not lead app to the primary" in witness.agent.output("doctor"))

    others.write_text("")
    wait_until("the pooler leads to the new primary", lambda: writes_to(pooler, "app") == db2.name)
    assert not pooler.paused()
