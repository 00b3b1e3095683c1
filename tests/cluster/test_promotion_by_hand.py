"""The DBA promotes a standby without the agents."""

from lab import wait_until


def pause(lab):
    lab.nodes[0].agent.efmctl("pause")
    for node in lab.databases:
        node.agent.await_status("The cluster is paused")


def test_a_server_that_was_promoted_by_hand_is_stopped_and_holds_the_others_back_until_it_is_named(lab):
    db1, db2, db3 = lab.start(properties={"auto.failover": False}, ready=False)
    lab.cut_replication(db1, db2)
    db1.db.replicate_to(db3)
    db1.power_off()
    lab.await_notification("failover_declined")
    lab.client.stop(db3.ip)

    db3.db.pg_ctl("promote", "--no-wait")

    lab.await_notification("promoted_by_hand", db3)
    wait_until("db3 is stopped", lambda: db3.db.is_marked() and not db3.db.is_running())
    for node in (db2, db3):
        node.agent.configure({"auto.failover": True})
        node.agent.efmctl("reload")
    lab.await_notification("failover_impossible", saying=f"{db3.address} was promoted by hand")
    assert "promoted by hand" in db2.agent.refusal("promote", "-target", db2.address)
    lab.observe_no_promotion(db2)
    db2.agent.efmctl("promote", "-target", db3.address)
    lab.await_primary(db3)
    lab.await_streaming(db3, db2)
    assert db2.db.has_table("unsent")


def test_a_server_that_was_promoted_and_shut_down_during_a_pause_can_be_named(lab):
    db1, db2, db3 = lab.start()
    lab.cut_replication(db1, db2)
    db1.db.replicate_to(db3)
    pause(lab)
    db1.power_off()
    db3.agent.await_type(db1, "DOWN")

    db3.db.pg_ctl("promote")
    db3.db.sql("CREATE TABLE by_hand ()")
    lab.await_notification("promoted_by_hand", db3)
    db3.db.stop()
    db2.agent.efmctl("unpause")

    db2.agent.await_status(f"{db3.address} was promoted by hand")
    # The old primary needed no lease during the pause, so only the DBA can say that it is down.
    db2.agent.efmctl("promote", "-target", db3.address, "-accept-data-loss")
    lab.await_primary(db3)
    lab.await_streaming(db3, db2)
    assert db2.db.has_table("by_hand")


def test_nobody_is_promoted_beside_a_promotion_by_hand_that_outlasts_the_pause(lab):
    db1, db2, db3 = lab.start(settings={"max_standby_streaming_delay": -1})
    db1.db.sql("CREATE TABLE reported ()")
    db1.db.replicate_to(db2)
    pause(lab)

    with db2.db.session() as report:
        report.query("BEGIN; SELECT FROM reported")
        db1.db.sql("DROP TABLE reported")
        wait_until("the replay waits for the report", lambda: db2.db.pids(" waiting"))
        db1.db.stop()
        db2.db.sql("SELECT pg_promote(wait => false)")
        db3.agent.efmctl("unpause")

        lab.await_notification("promoted_by_hand", db2)
        lab.observe_no_promotion(db2, db3)

    lab.await_notification("primary_adopted", db2)
    lab.await_primary(db2)
    lab.await_streaming(db2, db3)
    assert not lab.client.lost_writes(db2)
