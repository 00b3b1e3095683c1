"""The network fails. The client still reaches every host."""

import pytest

from lab import agent, session, wait_until


def is_fenced(node):
    """A primary that cannot learn that it was replaced stays suspended for a while before it is killed."""
    return node.db.is_marked() and (node.db.is_suspended() or not node.db.is_running())


def test_an_isolated_primary_stops_itself_before_it_is_replaced_and_rejoins(lab):
    db1, db2, db3 = lab.build(properties={"auto.rewind": True})
    lab.record_hooks({"primary.isolated": ""})
    lab.run()

    lab.network.partition([db1], [db2, db3])

    successor = lab.await_primary(db2, db3)
    assert is_fenced(db1)
    assert lab.await_notification("primary_isolated").node is db1
    lab.await_hook("db1 primary.isolated")

    lab.network.heal()
    lab.await_cluster(successor)
    lab.await_streaming(successor, db1)


def test_a_primary_that_lost_only_the_agents_port_is_replaced_too(lab):
    db1, db2, witness = lab.start(2, 1)

    for other in (db2, witness):
        lab.network.cut(db1, other, port=agent.PORT)

    lab.await_primary(db2)
    assert is_fenced(db1)


def test_a_primary_that_can_hear_and_not_speak_is_replaced(lab):
    db1, db2, witness = lab.start(2, 1)

    for other in (db2, witness):
        lab.network.cut_one_way(db1, other)

    lab.await_primary(db2)
    assert is_fenced(db1)


@pytest.mark.parametrize("cut", [
    pytest.param(lambda network, primary, standby: network.cut(primary, standby), id="both-ways"),
    pytest.param(lambda network, primary, standby: network.cut_one_way(primary, standby), id="one-way"),
])
def test_a_broken_link_to_one_standby_promotes_nobody(lab, cut):
    db1, db2, witness = lab.start(2, 1)
    started = db1.db.started_at()

    cut(lab.network, db1, db2)

    db2.agent.await_type(db1, "DOWN")
    lab.observe_undisturbed(db1)
    lab.network.heal()
    lab.await_streaming(db1, db2)
    assert db1.db.started_at() == started


def test_a_database_port_that_no_peer_can_reach_promotes_nobody(lab):
    db1, db2, witness = lab.start(2, 1, settings={"wal_receiver_timeout": "2s"})

    for other in (db2, witness):
        lab.network.cut(db1, other, port=session.PORT)

    wait_until("db2 has lost its upstream", lambda: not db2.db.is_streaming())
    lab.observe_undisturbed(db1)


def test_a_minority_of_standbys_promotes_nobody_and_rejoins(lab):
    db1, db2, db3, witness1, witness2 = lab.start(3, 2)

    lab.network.partition([db1, witness1, witness2], [db2, db3])

    lab.await_notification("standby_lost", db2)
    lab.await_notification("standby_lost", db3)
    assert lab.await_notification("isolation_begun").node in (db2, db3)
    assert "no majority" in db2.agent.output("cluster-status")
    lab.observe_undisturbed(db1)

    lab.network.heal()
    lab.await_notification("isolation_ended")
    lab.await_cluster(db1)
    lab.await_streaming(db1, db2, db3)


def test_a_minority_with_the_primary_gives_way_and_is_rewound(lab):
    db1, db2, db3, witness1, witness2 = lab.start(3, 2, properties={"auto.rewind": True})
    lab.cut_replication(db1, db3)
    db1.db.replicate_to(db2)

    lab.network.partition([db1, db2], [db3, witness1, witness2])

    lab.await_primary(db3)
    lab.network.heal()
    lab.await_streaming(db3, db1, db2)
    lab.await_cluster(db3)
    assert not db2.db.has_table("unsent")
