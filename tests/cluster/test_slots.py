"""Physical replication slots. The lab's servers keep no WAL otherwise."""

from lab import wait_until

LITTLE_WAL = {"max_wal_size": "4MB", "min_wal_size": "2MB"}


def slots(node):
    return node.db.ask("SELECT slot_name FROM pg_replication_slots")


def recycle_wal(primary, *standbys):
    for _ in range(2):
        primary.db.write_wal(6)
        primary.db.sql("CHECKPOINT")
        primary.db.replicate_to(*standbys)
        for standby in standbys:
            standby.db.sql("CHECKPOINT")


def test_a_standby_that_missed_a_failover_needs_no_new_clone(lab):
    db1, db2, db3, witness = lab.start(3, 1, settings=LITTLE_WAL)
    wait_until("each server has a slot for each other", lambda: all(len(slots(node)) == 2 for node in lab.databases))
    db1.db.write_wal(1)
    db1.db.replicate_to(db3)
    db3.power_off()
    recycle_wal(db1, db2)

    db1.db.crash()
    lab.await_primary(db2)
    recycle_wal(db2)
    db3.boot()

    lab.await_streaming(db2, db3)
    lab.await_cluster(db2, [db3])


def test_the_wal_that_is_kept_for_an_absent_node_is_bounded(lab):
    db1, db2, witness = lab.start(2, 1, settings=LITTLE_WAL, properties={
        "slots.max.retention": "2MB", "update.physical.slots.period": 1})
    wait_until("db1 has a slot for db2", lambda: slots(db1))
    needed = db1.db.data / "pg_wal" / db1.db.value("SELECT pg_walfile_name(pg_current_wal_lsn())")
    db2.power_off()

    db1.db.write_wal(8)

    lab.await_notification("slot_trouble", db1, saying="slots.max.retention")
    recycle_wal(db1)
    assert not needed.exists()


def test_a_slot_that_postgresql_has_invalidated_is_made_anew(lab):
    db1, db2, witness = lab.start(2, 1, settings={**LITTLE_WAL, "max_slot_wal_keep_size": "2MB"},
                                  properties={"update.physical.slots.period": 1})
    wait_until("db1 has a slot for db2", lambda: slots(db1))
    db2.power_off()

    recycle_wal(db1)

    lab.await_notification("slot_trouble", db1, saying="had lost its WAL")
    wait_until("the slot works", lambda: db1.db.ask("SELECT wal_status FROM pg_replication_slots") == ["reserved"])


def test_the_dbas_slots_are_mirrored_and_advanced_on_the_standbys(lab):
    db1, db2, witness = lab.start(2, 1, properties={"update.physical.slots.period": 1})
    db1.db.sql("SELECT pg_create_physical_replication_slot('backup', true)")
    wait_until("db2 has the slot", lambda: "backup" in slots(db2))

    db1.db.write_wal(2)
    position = db1.db.value("SELECT end_lsn FROM pg_replication_slot_advance('backup', pg_current_wal_flush_lsn())")

    wait_until("db2 has advanced it", lambda: db2.db.ask(
        "SELECT restart_lsn FROM pg_replication_slots WHERE slot_name = 'backup'") == [position])


def test_the_wal_that_is_kept_for_an_absent_node_fits_on_its_volume(lab):
    db1, db2, witness = lab.build(2, 1, settings=LITTLE_WAL, properties={"update.physical.slots.period": 1})
    db1.db.move_to_a_volume("pg_wal", "32m")
    lab.run()
    wait_until("db1 has a slot for db2", lambda: slots(db1))
    db2.power_off()

    def write_until(words):
        wait_until(f"db1 says {words!r}", lambda: db1.db.write_wal(1) or any(
            words in note.body for note in lab.notifications("slot_trouble", db1)), step=0.5)

    write_until("that the free space for WAL allows")
    write_until("no longer kept")

    wait_until("the slot leaves half of the volume free", lambda: db1.db.ask(
        "SELECT pg_current_wal_lsn() - restart_lsn < 16 * 2^20 FROM pg_replication_slots") == [True])


def test_the_slots_of_a_former_primary_do_not_hold_vacuum_back(lab):
    db1, db2, witness = lab.start(2, 1, settings={"hot_standby_feedback": "on", "wal_receiver_status_interval": "1s"})
    db1.db.sql("SELECT pg_create_physical_replication_slot('db2', true)")
    db2.db.alter_system("primary_slot_name", "db2")
    pinned = "SELECT count(*) FROM pg_replication_slots WHERE xmin IS NOT NULL"
    wait_until("db2's feedback is in its slot", lambda: db1.db.ask(pinned) == [1])
    # The new slot has restarted its receiver.
    wait_until("the agents see db2 stream again",
               lambda: db2.agent.efmctl("promote", "-switchover", "-dry-run", check=False).returncode == 0)

    db2.agent.efmctl("promote", "-switchover")

    lab.await_streaming(db2, db1)
    wait_until("db1 pins nothing", lambda: db1.db.ask(pinned) == [0])
    assert "db2" in slots(db1)
