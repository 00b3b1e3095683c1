"""When a cause goes away the agents go on by themselves, unless that could do harm."""

import shutil

from lab import Gate, wait_until
from lab.namespaces import admin


def test_a_standby_that_stalled_is_a_candidate_again(lab):
    db1, db2, witness = lab.start(2, 1)
    db2.db.freeze()
    lab.await_notification("standby_database_failed", db2)
    lab.await_cluster(db1, [])

    db2.thaw()

    lab.await_notification("resumed", db2)
    lab.await_cluster(db1)
    lab.await_ready(db1)
    assert "already monitors" in db2.agent.efmctl("resume").stdout


def test_a_directory_that_the_dba_is_filling_is_started_only_by_resume(lab):
    db1, db2, witness = lab.start(2, 1, properties={"auto.rewind": True, "auto.basebackup": True})
    db1.db.sql("CREATE TABLE orders AS SELECT generate_series(1, 1000)")
    table = db1.db.value("SELECT pg_relation_filepath('orders')")
    backup = db2.dir / "backup"
    db2.run(["pg_basebackup", "-h", db1.address, "-D", backup, "--checkpoint=fast", "--no-sync"])
    db2.db.crash()
    lab.await_notification("standby_database_failed", db2)

    shutil.rmtree(db2.db.data)
    (backup / table).rename(db2.dir / "table")
    admin("cp", "--archive", backup, db2.db.data)

    db2.agent.await_log("replaced by hand. Run efmctl resume")
    lab.observe("the copy is not started", lambda: not db2.db.is_running())
    (db2.dir / "table").rename(db2.db.data / table)
    db2.agent.efmctl("resume")
    lab.await_cluster(db1)
    assert db2.db.value("SELECT count(*) FROM orders") == 1000


def test_resume_starts_a_standby_that_was_stopped(lab):
    db1, db2, witness = lab.start(2, 1)
    db2.db.stop()
    db2.agent.await_log("Start it, or run efmctl resume")
    assert not db2.db.is_running()

    db2.agent.efmctl("resume")

    assert db2.db.is_standby()
    lab.await_cluster(db1)


def test_two_of_three_nodes_start_the_primary_after_a_planned_power_down(lab):
    db1, db2, db3 = lab.start()
    for node in (db3, db2, db1):
        node.agent.stop()
        node.db.stop()
        node.power_off()

    db1.boot()
    db3.boot()

    lab.await_primary(db1)
    lab.await_streaming(db1, db3)
    assert not lab.client.lost_writes(db1)


def test_the_primary_of_two_voters_takes_back_a_switchover_whose_candidate_died(lab):
    db1, db2 = lab.build(2)
    fence = Gate(db2, "fence")
    db2.agent.configure({"script.fence": fence.script})
    lab.run(ready=False)
    wait_until("a switchover is possible",
               lambda: "Nothing was changed" in db1.agent.output("promote", "-switchover", "-dry-run"))
    db1.spawn(db1.agent.efmctl_argv("promote", "-switchover"), "efmctl")
    fence.await_arrival()
    assert not db1.db.is_running()

    db2.power_off()

    lab.await_primary(db1)
    fence.open()
    db2.boot()
    lab.await_streaming(db1, db2)
    assert lab.client.writers() == ["db1"]
    assert not lab.client.lost_writes(db1)
