"""synchronous.mode is on or strict."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from lab import wait_until

SETTING = "synchronous_standby_names"


def await_listed(lab, primary, *standbys):
    value = "ANY 1 ({})".format(", ".join(f'"{standby.name}"' for standby in standbys))
    wait_until(f"{primary} has {value} in force", lambda: primary.db.shows(SETTING, value))


def test_strict_follows_the_standbys_and_is_never_asynchronous(lab):
    db1, db2, db3 = lab.start(properties={"synchronous.mode": "strict"})
    await_listed(lab, db1, db2, db3)

    db1.db.sql(f"ALTER SYSTEM SET {SETTING} = '*'")
    db1.db.sql("SELECT pg_reload_conf()")
    lab.await_notification("synchronous_overridden")
    await_listed(lab, db1, db2, db3)

    db3.power_off()
    await_listed(lab, db1, db2)
    wait_until("db3 need not be consulted", lambda: "only copy" not in db2.agent.output("cluster-status"))
    db1.db.crash()

    wait_until("db2 is promoted", db2.db.is_primary)
    lab.await_notification("writes_blocked")
    assert lab.client.writers() == ["db1"]

    db3.boot()
    lab.await_primary(db2)
    assert not lab.client.lost_writes(db2)


def test_two_nodes_degrade_and_recover_and_never_fail_over_in_between(lab):
    db1, db2 = lab.build(2, properties={"synchronous.mode": "on"})
    lab.run(ready=False)
    lab.await_notification("synchronous_established")

    db2.power_off()
    lab.await_notification("synchronous_degraded")
    lab.await_primary(db1)

    lab.network.cut(db1, db2, 5432)
    db2.boot()
    db2.agent.await_status("not synchronous at present")
    assert db1.db.shows(SETTING, "")

    lab.network.heal()
    wait_until("it is synchronous again", lambda: len(lab.notifications("synchronous_established")) == 2)
    db1.db.crash()
    lab.await_primary(db2)
    assert not lab.client.lost_writes(db2)


def test_the_synchronous_copy_is_on_another_site_while_there_is_one(lab):
    db1, db2, db3 = lab.build(properties={"synchronous.mode": "on", "site": "north"})
    db3.agent.configure({"site": "south"})
    lab.run()
    await_listed(lab, db1, db3)

    db3.power_off()

    await_listed(lab, db1, db2)
    lab.await_primary(db1)


def test_a_standby_under_a_default_name_is_given_its_own(lab):
    db1, db2, db3 = lab.build(properties={"synchronous.mode": "strict"})
    db3.db.make_standby_of(db1, "user=postgres application_name=''")
    lab.run()

    await_listed(lab, db1, db2, db3)


def test_commits_that_fill_the_server_do_not_keep_it_from_degrading(lab):
    db1, db2, witness = lab.start(2, witnesses=1, properties={"synchronous.mode": "on"})
    lab.client.stop()
    db1.agent.stop()
    db2.power_off()
    witness.agent.freeze()
    db1.db.configure({"superuser_reserved_connections": 0, "max_connections": 3})
    # A clean stop would wait for the dead standby.
    db1.db.pg_ctl("restart", "-m", "immediate")

    with contextlib.ExitStack() as stack, ThreadPoolExecutor(3) as pool:
        clients = [stack.enter_context(db1.db.session()) for _ in range(3)]
        commits = [pool.submit(client.query, "INSERT INTO writes VALUES (%s) RETURNING id", -1 - number)
                   for number, client in enumerate(clients)]
        witness.agent.thaw()
        db1.agent.start()
        assert all(commit.result() for commit in commits)
    lab.await_notification("synchronous_degraded")
