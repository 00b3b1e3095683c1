"""Which standby is promoted."""

import pytest

from lab import wait_until


def settle_wal(lab, primary, *standbys):
    """A clean stop hands every standby the same last record."""
    lab.client.stop()
    primary.db.replicate_to(*standbys)
    primary.db.stop()


def test_the_most_wal_beats_priority(lab):
    db1, db2, db3 = lab.start()
    lab.rank(db2, db3)
    lab.cut_replication(db1, db2)
    db1.db.replicate_to(db3)

    db1.power_off()

    assert lab.await_primary(db2, db3) is db3
    lab.await_streaming(db3, db2)
    assert db2.db.has_table("unsent")


@pytest.mark.parametrize("first", [1, 2], ids=["db2", "db3"])
def test_priority_decides_between_equals(lab, first):
    nodes = db1, db2, db3 = lab.start(properties={"use.replay.tiebreaker": False})
    preferred = nodes[first]
    lab.rank(preferred)
    wait_until("the status shows the order", lambda: db1.agent.priority_list()[0] == preferred.address)

    settle_wal(lab, db1, db2, db3)

    assert f"{preferred.address} is the new primary" in lab.await_notification("promotion_finished").subject
    assert preferred.db.is_primary()


def test_replay_comes_before_priority(lab):
    db1, db2, db3 = lab.start()
    lab.rank(db2, db3)
    db2.db.sql("SELECT pg_wal_replay_pause()")
    db1.agent.await_status(f"Replay is paused on {db2.address}")

    settle_wal(lab, db1, db3)

    lab.await_notification("promotion_finished", db3)
    assert db3.db.is_primary()


def test_wal_is_fetched_from_a_standby_that_may_not_be_promoted(lab):
    db1, db2, db3 = lab.build()
    db3.agent.configure({"promotable": False})
    lab.run(candidates=[db2])
    lab.cut_replication(db1, db2)
    db1.db.replicate_to(db3)

    db1.power_off()

    assert lab.await_primary(db2, db3) is db2
    assert db2.db.has_table("unsent")
    lab.await_streaming(db2, db3)


def test_set_priority_overrides_promotable_both_ways(lab):
    db1, db2, db3 = lab.build()
    db3.agent.configure({"promotable": False})
    lab.run(candidates=[db2])

    db1.agent.efmctl("set-priority", db2.address, 0)
    db1.agent.efmctl("set-priority", db3.address, 1)
    lab.await_cluster(db1, [db3])
    db1.db.crash()

    assert lab.await_primary(db2, db3) is db3


def test_nobody_is_promoted_if_too_few_standbys_would_be_left(lab):
    db1, db2, witness = lab.start(2, 1, properties={"minimum.standbys": 1}, ready=False)
    assert witness.agent.status()["failoverready"] is False

    db1.power_off()

    lab.await_notification("failover_impossible", saying="minimum.standbys is 1")
    lab.observe_no_promotion(db2)


def test_nobody_is_promoted_who_cannot_reach_the_ping_server(lab):
    db1, db2, witness = lab.start(2, 1, properties={"ping.server.ip": lab.client.host.ipv4})
    lab.network.cut(db2, lab.client.host)

    db1.power_off()

    lab.await_notification("promotion_cancelled", saying=lab.client.host.ipv4)
    lab.observe_no_promotion(db2)


def test_a_delayed_standby_is_no_candidate_and_follows_the_new_primary(lab):
    db1, db2, db3 = lab.build()
    db3.db.configure({"recovery_min_apply_delay": "1h"})
    lab.run(candidates=[db2])
    db1.db.sql("CREATE TABLE recent ()")
    db1.db.replicate_to(db2)

    db1.db.crash()

    assert lab.await_primary(db2, db3) is db2
    wait_until("db3 is pointed at db2", lambda: f"host={db2.address}" in db3.db.value("SHOW primary_conninfo").replace(
        "'", ""))
    assert db3.db.is_standby() and not db3.db.has_table("recent")


def test_a_cascaded_standby_keeps_its_upstream_until_that_is_lost(lab):
    db1, db2, db3, db4, witness = lab.build(4, 1)
    db4.db.make_standby_of(db3)
    for standby in (db3, db4):
        standby.agent.configure({"promotable": False})
    lab.run(candidates=[db2])
    db1.db.replicate_to(db4)

    db1.db.crash()
    lab.await_primary(db2)
    db2.db.replicate_to(db3, db4)
    assert db3.db.streams_from(db2) and db4.db.streams_from(db3)

    db3.db.stop()
    lab.await_streaming(db2, db4)
