"""The primary's agent or its whole node is lost."""

from lab import wait_until


def test_a_dead_node_is_replaced_and_cannot_come_back_writable(lab):
    db1, db2, witness = lab.start(2, 1)

    db1.power_off()
    lab.await_primary(db2)

    db1.boot()
    wait_until("the old primary is marked", db1.db.is_marked)
    db2.agent.await_type(db1, "Idle")
    assert not db1.db.is_running()
    db1.db.start()
    assert db1.db.is_standby()


def test_an_old_primary_that_is_started_writable_is_stopped_every_time(lab):
    db1, db2, witness = lab.start(2, 1)
    db1.power_off()
    lab.await_primary(db2)
    lab.client.stop(db1.ip)

    db1.power_on()
    db1.db.start()
    db1.agent.start()
    lab.await_notification("second_primary_stopped", db1)
    assert db1.db.is_marked() and not db1.db.is_running()

    db1.agent.freeze()
    (db1.db.data / "standby.signal").unlink()
    db1.db.start()
    db1.agent.thaw()
    wait_until("it is stopped again", lambda: len(lab.notifications("second_primary_stopped", db1)) == 2)
    assert db1.db.is_marked() and not db1.db.is_running()


def test_a_standby_that_is_promoted_by_hand_is_stopped(lab):
    db1, db2, witness = lab.start(2, 1)
    lab.client.stop(db2.ip)

    db2.db.pg_ctl("promote", "--no-wait")

    lab.await_notification("second_primary_stopped", db2)
    assert db2.db.is_marked() and not db2.db.is_running()
    lab.observe_undisturbed(db1)


def test_after_a_power_cut_of_all_nodes_the_agents_start_the_databases(lab):
    nodes = db1, db2, witness = lab.start(2, 1)
    for node in nodes:
        node.power_off()

    db1.boot()
    db1.agent.await_status("no majority")
    lab.observe("a primary that may have been replaced stays down", lambda: not db1.db.is_running())
    witness.boot()
    lab.await_primary(db1)
    db2.boot()

    lab.await_cluster(db1)
    assert not lab.client.lost_writes(db1)


def test_when_only_the_agent_dies_the_dba_is_told_and_writes_go_on(lab):
    db1, db2, witness = lab.start(2, 1)
    started = db1.db.started_at()

    db1.agent.kill()

    lab.await_notification("primary_agent_absent", db1)
    lab.observe_undisturbed(db1)

    db1.agent.start()
    lab.await_notification("agent_returned", db1)
    lab.observe_undisturbed(db1)
    assert db1.db.started_at() == started
    assert len(lab.notifications("primary_agent_absent")) == 1


def test_nobody_is_promoted_while_the_vip_answers(lab):
    db1, db2, witness = lab.start(2, 1)

    db1.agent.kill()
    db1.db.crash()

    lab.await_notification("failover_declined", saying="The virtual IP still answers")
    lab.observe_no_promotion(db2)
    lab.vip.remove_by_hand(db1)
    lab.await_primary(db2)


def test_stopping_the_primarys_agent_is_no_failure(lab):
    db1, db2, witness = lab.start(2, 1)

    db1.agent.stop()

    lab.await_notification("agent_exited", db1)
    lab.await_primary(db1)
    db1.power_off()
    lab.await_notification("failover_impossible", saying="stopped on purpose")
    lab.observe_no_promotion(db2)


def test_stopping_the_primarys_agent_can_be_made_to_count_as_a_failure(lab):
    db1, db2, witness = lab.start(2, 1, properties={"primary.shutdown.as.failure": True}, vip=False)

    db1.agent.stop()
    lab.await_notification("primary_agent_absent", db1)
    lab.await_primary(db1)
    db1.db.stop()

    lab.await_primary(db2)
