"""The servers load efm_guard."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from lab import wait_until


def start_guarded(lab, **options):
    nodes = lab.start(settings={"shared_preload_libraries": lab.installation.guard}, **options)
    lab.await_ready(nodes[0])
    wait_until("both other voters visit the guard", lambda: nodes[0].db.value(
        "SELECT count(DISTINCT client_addr) FROM pg_stat_activity WHERE query LIKE '%efm_guard.visit%'") == 2)
    return nodes


def holds_commits(node):
    return node.db.ask("SELECT pid FROM pg_stat_activity WHERE wait_event = 'Extension'")


def test_a_primary_that_is_cut_off_with_a_frozen_agent_acknowledges_nothing(lab):
    db1, db2, db3 = start_guarded(lab, vip=False)

    db1.agent.freeze()
    lab.network.partition([db1], [db2, db3])

    successor = lab.await_primary(db2, db3)
    wait_until("db1 holds its commits", lambda: holds_commits(db1))
    lab.network.heal()
    lab.client.await_write(successor)
    assert holds_commits(db1)

    db1.agent.thaw()
    wait_until("db1 is stopped", lambda: not db1.db.is_running())


def test_writes_go_on_without_the_primarys_agent_even_across_a_restart(lab):
    db1, db2, db3 = start_guarded(lab)

    db1.agent.kill()
    lab.await_notification("primary_agent_absent")
    lab.observe_undisturbed(db1)

    db1.db.pg_ctl("restart", "-m", "immediate")
    lab.await_primary(db1, db2, db3)


def test_a_lapsed_lease_costs_a_pause_and_no_restart(lab):
    db1, db2, db3 = start_guarded(lab)
    started_at = db1.db.started_at()

    lab.network.partition([db1], [db2], [db3])
    lab.await_notification("commits_held")
    wait_until("db1 holds its commits", lambda: holds_commits(db1))
    lab.network.heal()

    lab.await_primary(db1)
    assert db1.db.started_at() == started_at


def test_commits_that_fill_the_server_do_not_lock_the_renewals_out(lab):
    db1, db2, db3 = start_guarded(lab)
    lab.client.stop()
    db1.db.configure({"superuser_reserved_connections": 0, "max_connections": 5})
    for node in lab.nodes:
        node.agent.freeze()
    db1.db.pg_ctl("restart", "-m", "fast")

    with contextlib.ExitStack() as stack, ThreadPoolExecutor(5) as pool:
        clients = [stack.enter_context(db1.db.session()) for _ in range(5)]
        commits = [pool.submit(client.query, "SELECT pg_current_xact_id()") for client in clients]
        wait_until("they wait", lambda: db1.read_log("postgres").count("a commit waits") >= len(clients))
        for node in lab.nodes:
            node.agent.thaw()
        assert all(commit.result() for commit in commits)


def test_a_guard_that_the_agents_may_not_renew_is_reported_and_stands_in_no_failovers_way(lab):
    db1, db2, db3 = lab.build(settings={"shared_preload_libraries": lab.installation.guard},
                              properties={"db.user": "efm"})
    db1.db.start()
    db1.db.sql("CREATE ROLE efm LOGIN REPLICATION IN ROLE pg_monitor")
    lab.run()

    db2.agent.await_status("GRANT SET ON PARAMETER efm_guard.visit")
    db1.power_off()
    lab.await_primary(db2, db3)


def test_the_role_moves_and_stop_cluster_blocks_no_write(lab):
    db1, db2, db3 = start_guarded(lab)
    db2.agent.efmctl("promote", "-switchover", "-target", db2.address)
    lab.await_cluster(db2)
    lab.await_primary(db2)

    db2.db.alter_system("efm_guard.enabled", "off")
    db3.agent.await_status("commit guard on .* is switched off")
    db2.db.alter_system("efm_guard.enabled", "on")

    db1.agent.efmctl("stop-cluster")
    for node in lab.nodes:
        node.agent.await_exit()
    db2.db.pg_ctl("restart", "-m", "fast")
    lab.client.await_write(db2)
