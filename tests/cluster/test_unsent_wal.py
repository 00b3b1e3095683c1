"""Replication is asynchronous, and the primary fails with WAL that no standby has."""

import re
import signal

from lab.host import send

ROWS = 200_000
LEAST_WAL_BYTES_PER_ROW = 24


def commit_unsent_rows(primary):
    send(primary.db.pids("walsender"), signal.SIGSTOP)
    primary.db.sql("SELECT pg_switch_wal()")
    primary.db.sql(f"CREATE TABLE stranded AS SELECT generate_series(1, {ROWS})")


def segment_amid_the_rows(primary):
    end = int(primary.db.value("SELECT pg_current_wal_lsn() - '0/0'"))
    return primary.db.value("SELECT pg_walfile_name(%s)", f"0/{end - 3_000_000:X}")


def test_a_crashed_primarys_unsent_commits_are_rescued(lab):
    db1, db2, db3 = lab.start(properties={"wal.rescue.timeout": "50s"}, settings={"wal_keep_size": "64MB"})
    db1.db.sql("SELECT pg_create_physical_replication_slot('keeps_the_wal', true)")
    commit_unsent_rows(db1)
    rescued_segment = segment_amid_the_rows(db1)

    db1.db.crash()

    successor = lab.await_primary(db2, db3)
    assert successor.db.value("SELECT count(*) FROM stranded") == ROWS
    assert not lab.client.lost_writes(successor)
    lab.await_notification("wal_rescued")
    assert (successor.db.data / "pg_wal/archive_status" / f"{rescued_segment}.done").exists()
    lab.await_streaming(successor, db3 if successor is db2 else db2)


def test_damaged_wal_ends_the_rescue_and_not_the_promotion(lab):
    db1, db2, db3 = lab.start()
    db1.db.sql("CREATE TABLE sent ()")
    db1.db.replicate_to(db2, db3)
    commit_unsent_rows(db1)
    segment = segment_amid_the_rows(db1)
    with open(db1.db.data / "pg_wal" / segment, "r+b") as file:
        file.seek(100_000)
        file.write(b"damage")

    db1.db.crash()

    successor = lab.await_primary(db2, db3)
    assert successor.db.has_table("sent") and not successor.db.has_table("stranded")
    lab.await_streaming(successor, db3 if successor is db2 else db2)


def start_with_wal_that_cannot_be_rescued(lab):
    """The primary has recycled the beginning of what it never sent."""
    db1, db2, witness = lab.start(2, 1, properties={"slots.enabled": False})
    db1.db.replicate_to(db2)
    commit_unsent_rows(db1)
    db1.db.sql("CHECKPOINT")
    return db1, db2


def test_a_crashed_primary_whose_wal_cannot_be_rescued_is_started_again(lab):
    db1, db2 = start_with_wal_that_cannot_be_rescued(lab)

    db1.db.crash()

    lab.await_notification("promotion_cancelled", saying="no longer has the WAL")
    lab.await_primary(db1)
    assert db1.db.value("SELECT count(*) FROM stranded") == ROWS
    assert db2.db.is_standby()
    assert not lab.notifications("wal_rescued") and not lab.notifications("wal_lost")


def test_a_primary_that_can_be_neither_rescued_nor_started_is_replaced_and_the_loss_is_reported(lab):
    db1, db2 = start_with_wal_that_cannot_be_rescued(lab)
    db1.db.configure({"no_such_setting": "on"})

    db1.db.crash()

    lab.await_primary(db2)
    assert not db2.db.has_table("stranded")
    lab.await_notification("wal_rescue_failed", saying="no longer has the WAL")
    report = lab.await_notification("wal_lost", db1)
    assert int(re.search(r"(\d+) bytes of WAL", report.body)[1]) > ROWS * LEAST_WAL_BYTES_PER_ROW


def test_wal_is_fetched_from_a_stopped_standby_that_is_ahead(lab):
    db1, db2, db3 = lab.start()
    lab.cut_replication(db1, db2)
    db1.db.replicate_to(db3)
    db3.db.stop()

    db1.power_off()

    lab.await_primary(db2)
    assert db2.db.has_table("unsent")


def test_maximum_lag_leaves_the_loss_to_the_dba(lab):
    db1, db2, db3 = lab.start(properties={"maximum.lag": "1MB"})
    commit_unsent_rows(db1)
    for node in (db2, db3):
        node.agent.await_status("maximum.lag")

    db1.power_off()

    lab.await_notification("failover_impossible", saying="maximum.lag")
    db2.agent.efmctl("promote", "-accept-data-loss")
    lab.await_primary(db2, db3)
