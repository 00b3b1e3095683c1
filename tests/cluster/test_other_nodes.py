"""A standby or a witness is lost, and what protection is left."""

from lab import wait_until


def test_without_auto_resume_a_standby_whose_database_fails_is_idle_until_it_is_resumed(lab):
    db1, db2, witness = lab.build(2, 1, properties={"auto.resume.startup.period": 0})
    lab.record_hooks({"db.failure": "", "resumed": ""})
    lab.run()

    db2.db.crash()

    lab.await_notification("standby_database_failed", db2)
    lab.await_hook("db2 db.failure")
    db1.agent.await_type(db2, "Idle")
    lab.await_cluster(db1, [])

    db2.db.start()
    lab.observe("db2 is idle", lambda: db1.agent.sees(db2) == "Idle")
    db2.agent.efmctl("resume")
    lab.await_cluster(db1)
    lab.await_hook("db2 resumed")


def test_an_idle_agent_resumes_by_itself_if_asked_to(lab):
    db1, db2, witness = lab.build(2, 1)
    db2.agent.configure({"auto.resume.startup.period": 1, "auto.resume.failure.period": 1})
    lab.run()

    db2.db.stop()
    db1.agent.await_type(db2, "Idle")
    db2.db.start()
    lab.await_cluster(db1)

    db2.agent.stop()
    db2.db.stop()
    db2.agent.start()
    db1.agent.await_type(db2, "Idle")
    db2.db.start()
    lab.await_cluster(db1)
    wait_until("both are announced", lambda: len(lab.notifications("resumed", db2)) == 2)


def test_a_standby_without_its_agent_is_no_candidate(lab):
    db1, db2, db3 = lab.start()

    db2.agent.kill()

    lab.await_notification("standby_agent_lost", db2)
    lab.await_cluster(db1, [db3])
    lab.observe_undisturbed(db1)
    db2.agent.start()
    lab.await_cluster(db1)


def test_a_dead_standby_node_is_reported_and_streams_again_after_its_boot(lab):
    db1, db2, witness = lab.start(2, 1)

    db2.power_off()

    lab.await_notification("standby_lost", db2)
    assert db1.agent.status()["missingnodes"] == [db2.address]
    lab.observe_undisturbed(db1)
    db2.boot()
    lab.await_cluster(db1)


def test_two_agents_left_can_replace_a_failed_database(lab):
    db1, db2, witness = lab.start(2, 1)

    witness.power_off()
    lab.await_notification("witness_lost", witness)
    lab.await_notification("too_few_nodes")
    assert db1.agent.status()["failoverready"] is False
    db1.db.crash()

    lab.await_primary(db2)


def test_two_agents_cannot_replace_a_dead_node(lab):
    db1, db2 = lab.start(2, ready=False)
    assert "Only a failure of its database alone can be handled" in db2.agent.output("cluster-status")

    db1.power_off()

    lab.await_notification("isolation_begun")
    lab.observe_no_promotion(db2)
    db1.boot()
    lab.await_primary(db1)


def test_the_primary_of_two_nodes_outlives_its_standby(lab):
    db1, db2 = lab.start(2, ready=False)
    started = db1.db.started_at()

    db2.power_off()

    lab.await_notification("isolation_begun")
    lab.observe_undisturbed(db1)
    assert db1.db.started_at() == started


def test_a_failover_does_not_depend_on_the_coordinator(lab):
    db1, db2, db3, witness1, witness2 = lab.start(3, 2)
    coordinator = lab.await_coordinator(db1)

    coordinator.power_off()
    db1.power_off()

    lab.await_primary(*{db2, db3} - {coordinator})
