"""The primary's disk goes back in time. The record still names it, but the WAL says who has the commits."""

from lab import session, wait_until
from lab.namespaces import admin


def start_with_a_snapshot(lab, *arguments, **options):
    """The primary's volume is copied at one instant, before it commits the table `later`."""
    primary, *_ = nodes = lab.build(*arguments, **options)
    lab.start_databases()
    primary.db.freeze()
    admin("cp", "--archive", primary.db.data, primary.dir / "snapshot")
    primary.thaw()
    lab.run()
    primary.db.sql("SELECT pg_create_restore_point('before later')")
    primary.db.sql("CREATE TABLE later AS SELECT generate_series(1, 1000)")
    primary.db.replicate_to(*lab.databases[1:])
    return nodes


def restore_the_snapshot(node):
    node.db.data.rename(node.dir / "replaced")
    (node.dir / "snapshot").rename(node.db.data)


def restore_during_a_pause(lab, primary):
    primary.agent.efmctl("pause")
    for node in lab.databases:
        node.agent.await_status("The cluster is paused")
    primary.db.stop()
    restore_the_snapshot(primary)


def write_past_the_standbys_and_unpause(lab, primary, standby):
    """Ends when both sides can be read, each with a table that the other lacks."""
    primary.db.start()
    primary.db.sql("CREATE TABLE own AS SELECT generate_series(1, 50000)")
    lab.await_notification("primary_disputed", primary)
    primary.agent.efmctl("unpause")
    wait_until(f"{primary} is read-only", primary.db.is_standby)
    assert primary.db.has_table("own") and not primary.db.has_table("later")
    assert standby.db.has_table("later") and not standby.db.has_table("own")


def test_a_primary_that_boots_from_an_older_snapshot_gives_way_to_its_standbys(lab):
    nodes = db1, db2, db3 = start_with_a_snapshot(lab, settings={"synchronous_standby_names": "ANY 1 (db2, db3)"})
    for node in nodes:
        node.power_off()

    restore_the_snapshot(db1)
    for node in nodes:
        node.boot()

    successor = lab.await_primary(db2, db3)
    assert successor.db.has_table("later")
    assert not lab.client.lost_writes(successor)
    assert not lab.notifications("primary_restarted")


def test_a_restored_primary_that_wrote_on_is_held_until_the_dba_keeps_it(lab):
    db1, db2, witness = start_with_a_snapshot(lab, 2, 1, properties={"auto.rewind": True, "auto.basebackup": True})
    restore_during_a_pause(lab, db1)

    write_past_the_standbys_and_unpause(lab, db1, db2)

    lab.observe_no_promotion(db1, db2)
    witness.agent.efmctl("promote", "-target", db1.address, "-accept-data-loss")
    lab.await_primary(db1)
    assert db1.db.has_table("own")
    db2.agent.await_log("efmctl create-standby")
    assert db2.db.has_table("later")
    db2.agent.efmctl("create-standby", "-yes")
    lab.await_cluster(db1)


def test_a_restored_primary_that_wrote_on_is_held_until_the_dba_keeps_the_standby(lab):
    db1, db2, witness = start_with_a_snapshot(lab, 2, 1)
    restore_during_a_pause(lab, db1)
    # A standby that is sent the other WAL overwrites its own with it, and can then only be read.
    lab.network.cut(db1, db2, port=session.PORT)

    write_past_the_standbys_and_unpause(lab, db1, db2)

    assert "gone back in time" in witness.agent.refusal("promote", "-target", db2.address)
    witness.agent.efmctl("promote", "-target", db2.address, "-accept-data-loss")
    lab.await_primary(db2)
    assert db2.db.has_table("later") and not db2.db.has_table("own")


def test_a_restore_to_a_point_in_time_during_a_pause_is_adopted(lab):
    db1, db2, witness = start_with_a_snapshot(lab, 2, 1, properties={"auto.rewind": True},
                                              settings={"wal_keep_size": "64MB"})
    restore_during_a_pause(lab, db1)
    db1.db.configure({"restore_command": f"cp {db1.dir}/replaced/pg_wal/%f %p",
                      "recovery_target_name": "before later", "recovery_target_action": "promote"})
    db1.write("data/recovery.signal", "")
    db1.db.start()
    wait_until("the restore has ended", db1.db.is_primary)

    witness.agent.efmctl("unpause")

    lab.await_notification("primary_adopted", db1)
    lab.await_primary(db1)
    lab.await_streaming(db1, db2)
    lab.await_cluster(db1)
    assert not db1.db.has_table("later") and not db2.db.has_table("later")
    assert not lab.notifications("primary_disputed")
