"""The DBA has set synchronous_standby_names."""

from lab import wait_until

SETTING = "synchronous_standby_names"
ANY_ONE = {SETTING: "ANY 1 (db1, db2, db3)"}


def lose_the_primary_and_the_standby_that_acknowledged(lab):
    db1, db2, db3, witness1, witness2 = lab.start(3, 2, settings=ANY_ONE)
    lab.cut_replication(db1, db2)
    db3.power_off()
    db1.power_off()
    lab.await_notification("failover_impossible", saying=f"{db3.address} may hold the only copy of a commit")
    return db2, db3


def test_no_commit_is_lost_with_the_primarys_node(lab):
    db1, db2, db3 = lab.start(settings=ANY_ONE)

    db1.power_off()

    assert not lab.client.lost_writes(lab.await_primary(db2, db3))


def test_a_failover_waits_for_a_standby_that_may_hold_the_only_copy(lab):
    behind, ahead = lose_the_primary_and_the_standby_that_acknowledged(lab)
    assert "may hold the only copy" in behind.agent.output("cluster-status")
    assert "-accept-data-loss" in behind.agent.refusal("promote")
    lab.observe_no_promotion(behind)

    ahead.boot()

    successor = lab.await_primary(behind, ahead)
    assert successor.db.has_table("unsent")
    assert not lab.client.lost_writes(successor)


def test_the_dba_can_accept_the_loss(lab):
    behind, ahead = lose_the_primary_and_the_standby_that_acknowledged(lab)

    behind.agent.efmctl("promote", "-accept-data-loss")

    assert behind.db.is_primary() and not behind.db.has_table("unsent")


def test_a_host_that_was_paused_acknowledges_nothing_when_it_wakes(lab):
    db1, db2, db3 = lab.start(settings=ANY_ONE, vip=False)

    db1.freeze()
    successor = lab.await_primary(db2, db3)
    db1.thaw()

    wait_until("the old primary is stopped", lambda: not db1.db.is_running())
    assert not lab.client.lost_writes(successor)


def test_blocked_commits_are_reported_and_the_setting_is_left_alone(lab):
    db1, db2, witness = lab.start(2, 1, settings={SETTING: "db2"})

    db2.power_off()

    lab.await_notification("writes_blocked")
    lab.observe("the setting stays", lambda: db1.db.shows(SETTING, "db2"))


def test_the_number_of_acknowledgements_follows_the_standbys(lab):
    db1, db2, db3 = lab.start(settings={SETTING: "ANY 2 (db2, db3)"},
                              properties={"reconfigure.num.sync": True, "reconfigure.num.sync.max": 2})

    db3.power_off()
    lab.await_notification("synchronous_changed", saying="to 'ANY 1 (db2, db3)'")
    lab.await_primary(db1)

    db3.boot()
    wait_until("two standbys acknowledge again", lambda: db1.db.shows(SETTING, "ANY 2 (db2, db3)"))


def test_a_primary_without_standbys_goes_asynchronous_if_asked_to(lab):
    db1, db2, witness = lab.start(2, 1, settings={SETTING: "db2"}, properties={"reconfigure.sync.primary": True})

    db2.power_off()
    lab.await_notification("synchronous_changed", saying="Replication is asynchronous now")
    lab.await_primary(db1)

    db2.boot()
    lab.await_cluster(db1)
    lab.observe("it is not restored", lambda: db1.db.shows(SETTING, ""))
