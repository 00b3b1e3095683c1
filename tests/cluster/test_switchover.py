"""Planned changes of the primary."""

import contextlib
import re
import signal

import pytest

from lab import PATIENCE_S, Gate, wait_until
from lab.host import send
from lab.session import PORT


def switch_over(node, target, *options):
    return node.agent.efmctl("promote", "-switchover", "-target", target.address, *options).stdout


def test_a_switchover_swaps_the_roles_and_shows_each_step(lab):
    db1, db2, db3, witness = lab.start(3, 1)

    shown = switch_over(witness, db3)

    assert db3.db.is_primary()
    assert re.search("checkpointing.*shutting down.*handing over.*promoting", shown, re.DOTALL)
    lab.await_primary(db3)
    lab.await_streaming(db3, db1, db2)
    lab.await_cluster(db3)
    assert not lab.client.lost_writes(db3)


def test_a_failed_primary_returns_to_the_cluster_and_then_to_its_role(lab):
    db1, db2, db3 = lab.start()
    db1.db.stop()
    successor = lab.await_primary(db2, db3)

    db1.db.make_standby_of(successor)
    db1.db.start()
    db1.agent.efmctl("resume")
    lab.await_cluster(successor)

    db1.agent.efmctl("allow-node", db1.address, 1)
    db1.agent.efmctl("promote", "-switchover")
    lab.await_primary(db1)
    lab.await_cluster(db1)
    assert not lab.client.lost_writes(db1)


def test_promote_without_switchover_leaves_the_old_primary_fenced(lab):
    db1, db2, witness = lab.start(2, 1)

    db2.agent.efmctl("promote")

    lab.await_primary(db2)
    db2.agent.await_type(db1, "Idle")
    lab.observe("db1 is fenced", lambda: db1.db.is_marked() and not db1.db.is_running())
    assert not lab.client.lost_writes(db2)


def test_a_switchover_checks_first_and_refuses_with_the_reason(lab):
    db1, db2, db3, witness = lab.start(3, 1)
    started = db1.db.started_at()

    def refusal(target):
        return db2.agent.refusal("promote", "-switchover", "-target", target)

    assert "Nothing was changed" in switch_over(db2, db2, "-dry-run")
    assert "is a witness" in refusal(witness.address)
    assert "is the primary" in refusal(db1.address)
    assert "is not a member" in refusal(lab.client.host.ipv4)
    db3.db.sql("SELECT pg_wal_replay_pause()")
    for node in lab.nodes:
        node.agent.await_status("Replay is paused")
    assert "Replay is paused" in refusal(db3.address)
    assert db1.db.started_at() == started


def test_quiet_and_noscripts_hold_for_one_switchover(lab):
    db1, db2, witness = lab.build(2, 1)
    lab.record_hooks({"fence": "%p %f", "post.promotion": "%p %f"})
    lab.run()

    switch_over(witness, db2, "-quiet", "-noscripts")
    lab.await_cluster(db2)
    switch_over(witness, db1)

    lab.await_notification("promotion_finished", db1)
    lab.await_hook(f"db1 post.promotion {db1.address} {db2.address}")
    assert lab.hook_calls() == [f"db1 {hook} {db1.address} {db2.address}" for hook in ("fence", "post.promotion")]
    assert len(lab.notifications("promotion_begun")) == len(lab.notifications("promotion_finished")) == 1


def test_the_old_primary_takes_its_upstream_settings_from_the_source_node(lab):
    db1, db2, db3 = lab.build()
    db3.db.make_standby_of(db1, "user=postgres connect_timeout=17")
    lab.run()

    switch_over(db1, db2, "-sourcenode", db3.address)

    lab.await_streaming(db2, db1)
    assert re.search("connect_timeout='?17", db1.db.value("SHOW primary_conninfo"))
    assert db2.db.value("SELECT count(*) FROM pg_stat_replication WHERE application_name = 'db1'") == 1


def test_twenty_switchovers_in_a_row_under_pgbench(lab):
    nodes = db1, db2, db3 = lab.start()
    client = lab.client.host
    client.run(["pgbench", "-h", lab.vip.address, "--initialize", "--quiet"])
    load = client.script("load", f"while :; do pgbench -n -c 2 -R 50 -T 600 -h {lab.vip.address}; sleep 0.2; done")
    client.spawn([load], "pgbench")

    primary = db1
    for turn in range(1, 21):
        done = primary.db.value("SELECT count(*) FROM pgbench_history")
        wait_until("pgbench writes", lambda: primary.db.value("SELECT count(*) FROM pgbench_history") > done)
        primary = nodes[turn % 3]
        switch_over(nodes[turn % 2], primary)
        lab.await_primary(primary)
        lab.await_cluster(primary)

    assert len(lab.client.writers()) == 21
    assert not lab.client.lost_writes(primary)
    assert primary.db.value("SELECT (SELECT sum(delta) FROM pgbench_history) = sum(abalance) FROM pgbench_accounts")


def test_a_hanging_archiver_does_not_hold_up_a_switchover(lab):
    db1, db2, witness = lab.build(2, 1)
    archiver = Gate(db1, "archive")
    db1.db.configure({"archive_mode": "on", "archive_command": archiver.script})
    lab.run()
    db1.db.write_wal(2)
    archiver.await_arrival()
    unarchived = [ready.stem for ready in db1.db.data.glob("pg_wal/archive_status/*.ready")]

    switch_over(witness, db2)

    lab.await_streaming(db2, db1)
    assert not lab.client.lost_writes(db2)
    assert unarchived and all((db1.db.data / "pg_wal" / segment).exists() for segment in unarchived)


def test_a_candidate_that_cannot_catch_up_is_refused_while_the_primary_serves(lab):
    db1, db2, db3 = lab.start()
    started = db1.db.started_at()

    with stalled(db2, "startup"):
        assert "more to replay" in db3.agent.refusal("promote", "-switchover", "-target", db2.address)

    assert db1.db.started_at() == started
    assert lab.client.writers() == ["db1"]


def test_a_candidate_that_lacks_the_last_record_is_not_promoted(lab):
    db1, db2, db3 = lab.build(properties={"switchover.timeout": "10s"}, settings={"wal_sender_timeout": "3s"})
    db1.db.configure({"archive_mode": "on", "archive_command": "true"})
    lab.run()

    with shutdown_held(db1):
        command = db3.spawn(db3.agent.efmctl_argv("promote", "-switchover", "-target", db2.address), "efmctl")
        await_shutdown(lab, db1)
        lab.network.cut(db1, db2, port=PORT)

    assert command.wait(PATIENCE_S) != 0
    assert "last record" in db3.agent.efmctl("history").stdout
    lab.await_primary(db1)
    lab.network.heal()
    lab.await_streaming(db1, db2, db3)
    assert lab.client.writers() == ["db1"]
    assert not lab.client.lost_writes(db1)


def test_a_report_on_the_candidate_and_a_silent_logical_consumer_are_ended(lab):
    db1, db2, witness = lab.build(2, 1, settings={"wal_level": "logical", "wal_sender_timeout": 0,
                                                  "max_standby_streaming_delay": -1})
    lab.run()
    db1.db.sql("CREATE TABLE stock (amount int); CREATE PUBLICATION changes FOR TABLE stock")
    db1.db.sql("SELECT pg_create_logical_replication_slot('changes', 'pgoutput')")
    consumer = db1.spawn(["pg_recvlogical", "-d", "postgres", "--slot=changes", "--start", "--file=/dev/null",
                          "-o", "proto_version=1", "-o", "publication_names=changes"], "consumer")
    wait_until("the consumer streams", lambda: db1.db.value("SELECT count(*) FROM pg_stat_replication "
                                                            "WHERE state = 'streaming'") == 2)
    db1.db.replicate_to(db2)

    with db2.db.session() as report:
        send(db1.pids("pg_recvlogical"), signal.SIGSTOP)
        report.query("BEGIN; SELECT * FROM stock")
        db1.db.sql("INSERT INTO stock VALUES (1); ALTER TABLE stock ADD note text")
        wait_until("replay waits", lambda: db2.db.pids(" waiting"))
        switch_over(witness, db2)

    consumer.kill()
    db1.agent.await_log("Ended a WAL sender")
    db2.agent.await_log("Ended the session")
    assert db2.db.value("SELECT count(*) FROM stock") == 1


def test_standbys_that_verify_the_primarys_name_follow_the_new_one(lab):
    nodes = db1, db2, db3 = lab.build()
    authority = lab.client.host.dir / "authority"
    make_certificate = ["openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    lab.client.host.run([*make_certificate, "-subj", "/CN=authority", "-keyout", f"{authority}.key",
                         "-out", f"{authority}.crt"])
    for node in nodes:
        node.run([*make_certificate, "-subj", f"/CN={node.name}", "-CA", f"{authority}.crt",
                  "-CAkey", f"{authority}.key", "-keyout", node.db.data / "server.key",
                  "-out", node.db.data / "server.crt"])
        node.db.configure({"ssl": "on"})
    for node in (db2, db3):
        node.db.make_standby_of(db1, f"host=db1 user=postgres sslmode=verify-full sslrootcert={authority}.crt")
    lab.run()

    switch_over(db1, db2)

    lab.await_cluster(db2)
    for node in (db1, db3):
        wait_until("it streams", lambda: node.db.ask("SELECT sender_host FROM pg_stat_wal_receiver") == ["db2"])
        assert "sslmode=verify-full" in node.db.value("SHOW primary_conninfo")


@contextlib.contextmanager
def stalled(node, title):
    pids = node.db.pids(title)
    assert pids
    send(pids, signal.SIGSTOP)
    yield
    send(pids, signal.SIGCONT)


@contextlib.contextmanager
def shutdown_held(old):
    # An idle session, because one that is stopped in a commit would hold the checkpoint up too.
    with old.db.session() as idler:
        idler.query("BEGIN")
        with stalled(old, "[local] idle in transaction"):
            yield


def await_shutdown(lab, old):
    wait_until("the old primary is stopping", lambda: not old.db.is_primary() and not lab.vip.holders())


@contextlib.contextmanager
def held_at(lab, step, old, candidate, gates):
    """Keeps a switchover from getting past one step. Call what it yields once the switchover has begun."""
    for name, gate in gates.items():
        if name != step:
            gate.open()
    with contextlib.ExitStack() as holds, contextlib.ExitStack() as shutdown:
        if step in gates:
            holds.callback(gates[step].open)
        elif step == "checkpointing":
            holds.enter_context(stalled(old, "checkpointer"))
        else:
            shutdown.enter_context(shutdown_held(old))

        def arrive():
            if step in gates:
                gates[step].await_arrival()
            elif step != "checkpointing":
                await_shutdown(lab, old)
            # A candidate that stood still any earlier would be refused.
            if step == "handing over":
                holds.enter_context(stalled(candidate, "startup"))
                shutdown.close()

        yield arrive


@pytest.mark.parametrize("role", ["old primary", "candidate", "coordinator"])
@pytest.mark.parametrize("step", ["checkpointing", "shutting down", "handing over", "fencing", "promoting"])
def test_any_agent_can_die_at_any_step_of_a_switchover(lab, step, role):
    old, *standbys = lab.build(properties={"auto.rewind": True, "switchover.timeout": "10s"})
    gates = {node: {"fencing": Gate(node, "fence"), "promoting": Gate(node, "recovery-end")} for node in standbys}
    for node in standbys:
        node.agent.configure({"script.fence": gates[node]["fencing"].script})
        node.db.configure({"recovery_end_command": gates[node]["promoting"].script})
    lab.run()
    coordinator = lab.await_coordinator(old)
    [candidate] = set(standbys) - {coordinator}
    for gate in gates[coordinator].values():
        gate.open()
    victim = {"old primary": old, "candidate": candidate, "coordinator": coordinator}[role]
    console = candidate if victim is coordinator else coordinator

    with held_at(lab, step, old, candidate, gates[candidate]) as arrive:
        command = console.spawn(console.agent.efmctl_argv("promote", "-switchover", "-target", candidate.address),
                                "efmctl")
        arrive()
        victim.agent.await_log(rf"switchover, epoch \d+, {step}:")
        victim.agent.kill()

    command.wait(PATIENCE_S)
    primary = wait_until("a node is writable without that agent",
                         lambda: next((node for node in lab.databases if node.db.is_primary()), None))
    lab.client.await_write(primary)
    assert command.returncode != 0 or primary is candidate

    victim.agent.start()
    lab.await_primary(primary)
    lab.await_cluster(primary)
    assert not lab.client.lost_writes(primary)
