"""The primary's database fails, or only seems to, while its agent lives."""

import contextlib
import os
import signal

import psycopg2

from lab import wait_until
from lab.host import send


def test_a_standby_takes_over_from_a_crashed_primary_and_the_other_follows(lab):
    db1, db2, db3 = lab.build()
    for standby in (db2, db3):
        standby.db.make_standby_of(db1, "user=postgres connect_timeout=17 options='-c statement_timeout=0'")
    lab.run()
    started = {standby: standby.db.started_at() for standby in (db2, db3)}

    db1.db.crash()

    successor = lab.await_primary(db2, db3)
    follower = db3 if successor is db2 else db2
    lab.await_streaming(successor, follower)
    assert {standby: standby.db.started_at() for standby in (db2, db3)} == started
    conninfo = psycopg2.extensions.parse_dsn(follower.db.value("SHOW primary_conninfo"))
    assert conninfo.items() >= {"host": successor.address, "application_name": follower.name, "connect_timeout": "17",
                                "options": "-c statement_timeout=0"}.items()
    lab.await_cluster(successor, [follower])
    successor.agent.await_type(db1, "Idle")
    assert db1.db.is_marked() and not db1.db.is_running()


def test_a_hung_primary_is_killed_and_replaced(lab):
    db1, db2, witness = lab.start(2, 1)

    db1.db.freeze()

    lab.await_primary(db2)
    assert not db1.db.is_running()


def test_a_primary_that_is_shut_down_is_replaced_and_stays_down(lab):
    db1, db2, witness = lab.start(2, 1, properties={"auto.rewind": True})

    db1.db.stop()

    lab.await_primary(db2)
    assert not lab.client.lost_writes(db2)
    db2.agent.await_type(db1, "Idle")
    lab.observe("db1 is down", lambda: not db1.db.is_running())


def test_a_primary_whose_disk_is_gone_is_replaced_though_it_cannot_be_marked(lab):
    db1, db2, witness = lab.start(2, 1)

    db1.db.freeze()
    os.chown(db1.db.data, 0, 0)
    db1.db.crash()

    lab.await_primary(db2)


def test_backends_that_outlive_their_postmaster_are_ended_before_the_promotion(lab):
    db1, db2, witness = lab.start(2, 1)
    db1.spawn(["psql", "-c", "DO $$ BEGIN LOOP END LOOP; END $$"], "psql")
    busy = wait_until("the endless statement runs", lambda: db1.db.pids(" DO"))
    send(busy, signal.SIGSTOP)

    send(db1.db.pids("/bin/postgres"), signal.SIGKILL)

    wait_until("db2 is promoted", db2.db.is_primary, step=0.01)
    assert not db1.db.is_running()


def test_a_restart_is_no_failure(lab):
    db1, db2, witness = lab.start(2, 1, properties={"local.timeout": "30s"})

    db1.db.pg_ctl("restart", "-m", "fast")

    lab.await_primary(db1)
    lab.observe_undisturbed(db1)
    assert not lab.notifications("promotion_begun")


def test_too_many_clients_is_no_failure(lab):
    db1, db2, witness = lab.build(2, 1)
    db1.db.configure({"max_connections": 10})
    lab.run()
    lab.client.stop()

    with contextlib.ExitStack() as sessions:
        admin = sessions.enter_context(db1.db.session())

        def crowd_out_the_agent():
            admin.query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                        "WHERE backend_type = 'client backend' AND application_name <> ''")
            with contextlib.suppress(psycopg2.OperationalError):
                for _ in range(10):
                    sessions.enter_context(db1.db.session())
            return lab.notifications("login_refused", db1)

        [warning, *_] = wait_until("the agent is refused", crowd_out_the_agent)
        assert "too many clients" in warning.body
        lab.observe_no_promotion(db2)
        assert admin.query("SELECT pg_is_in_recovery()") == [(False,)]

    lab.start_client()
    assert not lab.notifications("promotion_begun")


def test_a_database_that_only_its_own_agent_cannot_reach_is_not_replaced(lab):
    db1, db2, witness = lab.start(2, 1)

    with db1.db.session() as admin:
        db1.volatile("/run/postgresql/.s.PGSQL.5432").unlink()
        db1.run(["nft", "table inet lab { chain input { type filter hook input priority 0; iif lo drop; }; }"],
                user="root")
        admin.query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                    "WHERE backend_type = 'client backend' AND usename = 'postgres' AND pid <> pg_backend_pid()")

    lab.await_notification("database_unreachable", db1)
    lab.observe_no_promotion(db2)
    lab.client.await_write(db1, via=lab.vip.address)


def test_a_crashed_primary_that_nobody_can_replace_is_started_again(lab):
    db1, db2, witness = lab.build(2, 1)
    db2.agent.configure({"promotable": False})
    lab.run(ready=False, candidates=[])

    db1.db.crash()

    lab.await_notification("failover_impossible", saying="no standby that can be promoted")
    lab.await_notification("primary_restarted", db1)
    lab.await_primary(db1)
    assert lab.client.writers() == ["db1"]
    assert not lab.client.lost_writes(db1)


def test_without_auto_failover_the_dba_is_told_and_promotes(lab):
    db1, db2, witness = lab.start(2, 1, properties={"auto.failover": False}, ready=False)
    assert witness.agent.status()["failoverready"] is False

    db1.db.crash()

    lab.await_notification("failover_declined", saying="auto.failover is false")
    lab.observe("nothing changes", lambda: db2.db.is_standby() and not db1.db.is_running() and not db1.db.is_marked())
    assert lab.vip.holders() == []

    witness.agent.efmctl("promote")
    lab.await_primary(db2)
    assert db1.db.is_marked()


def test_without_auto_failover_the_dba_may_start_the_primary_again(lab):
    db1, db2, witness = lab.start(2, 1, properties={"auto.failover": False}, ready=False)
    db1.db.crash()
    lab.await_notification("failover_declined")

    db1.db.start()

    lab.await_primary(db1)
    lab.await_cluster(db1)


def test_without_auto_reconfigure_a_standby_keeps_its_upstream(lab):
    db1, db2, db3 = lab.build()
    db3.agent.configure({"auto.reconfigure": False, "promotable": False})
    lab.run(candidates=[db2])
    conninfo = db3.db.value("SHOW primary_conninfo")

    db1.db.crash()

    lab.await_primary(db2)
    lab.await_notification("promotion_finished", saying=f"Point {db3.address} at the new primary")
    wait_until("db3 has its setting back", lambda: db3.db.shows("primary_conninfo", conninfo))
    lab.observe("db3 keeps it", lambda: db3.db.shows("primary_conninfo", conninfo))
