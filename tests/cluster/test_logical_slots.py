"""Logical slots across a promotion. PostgreSQL has failover slots from version 17 on."""

from lab import wait_until
from lab.host import PG_MAJOR

HAS_FAILOVER_SLOTS = int(PG_MAJOR) >= 17


def await_copy(primary, standby):
    def is_copied():
        # A copy becomes lasting only when the original has moved past it.
        primary.db.sql("SELECT pg_log_standby_snapshot()")
        primary.db.sql("SELECT pg_replication_slot_advance('kept', pg_current_wal_flush_lsn())")
        return standby.db.ask("SELECT synced AND NOT temporary FROM pg_replication_slots WHERE slot_name = 'kept'")

    wait_until(f"{standby} has a copy of the slot", lambda: is_copied() == [True])


def test_the_doctor_says_why_a_standby_would_lack_a_slot(lab):
    db1, db2 = lab.build(2, settings={"wal_level": "logical"})
    db2.db.configure({"wal_level": "replica"})
    lab.run(ready=False)
    option = ", failover => true" if HAS_FAILOVER_SLOTS else ""
    db1.db.sql(f"SELECT pg_create_logical_replication_slot('kept', 'pgoutput'{option})")

    remedy = "Set wal_level = logical there" if HAS_FAILOVER_SLOTS else "Before PostgreSQL 17 no standby copies it"
    lab.observe("no copying is asked of it", lambda: not db2.db.shows("sync_replication_slots", "on"))
    assert remedy in db1.agent.output("doctor")


def test_a_failover_slot_survives_and_every_other_is_named_as_lost(lab):
    db1, db2, witness = lab.start(2, witnesses=1, settings={"wal_level": "logical"})
    db1.db.sql("SELECT pg_create_logical_replication_slot('orders', 'pgoutput')")
    if HAS_FAILOVER_SLOTS:
        db1.db.sql("SELECT pg_create_logical_replication_slot('kept', 'test_decoding', failover => true)")
        await_copy(db1, db2)
        report = db2.agent.output("doctor")
        assert "slot kept" not in report and "synchronized_standby_slots" in report
    assert f"slot orders on {db1.address} will be lost" in db2.agent.output("doctor")
    wait_until("the slot is in the record", lambda: b"orders" in (db2.agent.state_dir / "record").read_bytes())

    db2.agent.efmctl("promote", "-switchover")

    lost = lab.await_notification("logical_slots_lost").body
    assert "orders" in lost and "kept" not in lost
    if HAS_FAILOVER_SLOTS:
        lab.await_cluster(db2)
        await_copy(db2, db1)
        db2.db.sql("CREATE TABLE unread AS SELECT 'before the failover' AS note")
        db2.db.replicate_to(db1)
        lab.await_ready(db1)

        db2.power_off()

        lab.await_primary(db1)
        assert any("before the failover" in change for change in db1.db.ask(
            "SELECT data FROM pg_logical_slot_get_changes('kept', NULL, NULL)"))
