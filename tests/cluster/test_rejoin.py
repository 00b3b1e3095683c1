"""An old primary or a diverged standby comes back."""

import re
import shutil
from pathlib import Path

from lab import PATIENCE_S, session, wait_until
from soak import commits

REWIND = {"auto.rewind": True}


def write_ballast(primary):
    primary.db.sql("CREATE TABLE ballast AS SELECT repeat('x', 1000) FROM generate_series(1, 5000)")


def test_an_old_primary_that_has_not_diverged_just_follows(lab):
    db1, db2, witness = lab.start(2, 1, properties=REWIND)
    db1.db.stop()
    lab.await_primary(db2)

    db1.agent.efmctl("resume")

    lab.await_streaming(db2, db1)
    lab.await_cluster(db2)
    assert "rewound" not in lab.await_notification("rebuild_finished", db1).body


def test_a_crashed_primary_rejoins_by_itself(lab):
    db1, db2, witness = lab.start(2, 1, properties=REWIND)

    db1.db.crash()

    lab.await_primary(db2)
    lab.await_streaming(db2, db1)
    lab.await_cluster(db2)


def test_a_rewind_saves_and_counts_the_lost_commits_and_keeps_the_nodes_configuration(lab):
    db1, db2, witness = lab.build(2, 1, properties=REWIND)
    db1.db.configure({"work_mem": "7MB"})
    lab.run()
    lab.client.stop()
    db1.db.alter_system("maintenance_work_mem", "9MB")
    lab.cut_replication(db1, db2)
    db1.db.sql("INSERT INTO unsent VALUES (2)")
    db1.db.sql("INSERT INTO unsent VALUES (3)")
    db1.power_off()
    db2.agent.await_type(db2, "Primary")
    lab.network.heal()
    # PostgreSQL prepares such empty segments. Whatever the folder's order, one of these is likely to come first.
    for number in range(0x80, 0x90):
        (db1.db.data / f"pg_wal/00000001{0:08X}{number:08X}").write_bytes(bytes(2**20))

    db1.boot()

    report = lab.await_notification("rebuild_finished", db1, saying="rewound").body
    saved = Path(re.search(r"holds 3 commits and is saved in ([^\s;]+)", report)[1])
    assert any(b"unsent" in segment.read_bytes() for segment in saved.iterdir())
    lab.await_streaming(db2, db1)
    assert db1.db.is_standby() and not db1.db.has_table("unsent")
    assert db1.db.shows("work_mem", "7MB") and db1.db.shows("maintenance_work_mem", "9MB")


def test_without_auto_rewind_diverged_data_is_replaced_only_on_request(lab):
    db1, db2, witness = lab.build(2, 1)
    db1.db.configure({"work_mem": "7MB"})
    lab.run()
    lab.replace_with_divergence(db1, db2)
    db1.boot()
    wait_until("the old primary is marked", db1.db.is_marked)
    db1.agent.await_type(db2, "Primary")

    assert "create-standby" in db1.agent.refusal("resume")
    assert "Add -yes" in db1.agent.refusal("create-standby")
    assert "is the primary" in db2.agent.refusal("create-standby", "-yes")
    db1.db.start()
    assert db1.db.has_table("unsent")

    shown = db1.agent.efmctl("create-standby", "-yes").stdout

    assert "the old data is kept in" in shown
    lab.await_streaming(db2, db1)
    lab.await_cluster(db2)
    assert not db1.db.has_table("unsent") and db1.db.shows("work_mem", "7MB")


def test_auto_basebackup_clones_what_may_not_be_rewound(lab):
    db1, db2, witness = lab.start(2, 1, properties={"auto.basebackup": True})
    lab.replace_with_divergence(db1, db2)

    db1.boot()

    lab.await_notification("rebuild_finished", db1, saying="cloned")
    lab.await_streaming(db2, db1)
    assert not db1.db.has_table("unsent")


def test_two_promotions_to_one_timeline_at_one_position_are_told_apart(lab):
    db1, db2, db3, witness1, witness2 = lab.start(3, 2, properties={**REWIND, "auto.basebackup": True})
    lab.rank(db2, db3)
    lab.network.cut(db2, db3, port=session.PORT)
    db1.db.stop()
    lab.await_primary(db2)
    db2.db.sql("CREATE TABLE unsent AS SELECT 1")
    db2.power_off()
    lab.await_primary(db3)
    lab.network.heal()
    assert len({(node.db.data / "pg_wal/00000002.history").read_text() for node in (db2, db3)}) == 1

    db2.boot()

    assert "is saved in" in lab.await_notification("rebuild_finished", db2, saying="same timeline").body
    lab.await_streaming(db3, db2)
    assert not db2.db.has_table("unsent")
    # The lab's check takes two hosts on one timeline for two writers.
    lab.client.stop()
    commits.check_one_writer(lab.client.writes)
    lab.client.writes.clear()


def test_create_standby_fills_a_new_node_and_shows_its_progress(lab):
    db1, db2, witness = lab.start(2, 1)
    db3 = lab.add_node()
    shutil.rmtree(db3.db.data)
    db1.agent.efmctl("allow-node", db3.address)
    db3.agent.start()
    db3.agent.await_type(db1, "Primary")
    # pg_basebackup reports once a second.
    lab.network.throttle(4, db1, db3, session.PORT)

    command = db3.spawn(db3.agent.efmctl_argv("create-standby", "-slot", "third", "-waldir", db3.dir / "wal"), "efmctl")

    wait_until("a progress bar is shown", lambda: re.search(r"\[#* *\] +\d+%", db3.read_log("efmctl")))
    lab.network.heal()
    assert command.wait(PATIENCE_S) == 0
    lab.await_cluster(db1)
    assert (db3.db.data / "pg_wal").resolve() == db3.dir / "wal"
    assert db1.db.value("SELECT active FROM pg_replication_slots WHERE slot_name = 'third'")


def test_a_start_that_is_slow_and_makes_progress_is_waited_for(lab):
    db1, db2, witness = lab.build(2, 1, properties={**REWIND, "restart.connection.timeout": "4s"})
    db1.db.configure({"restore_command": "sleep 0.4; false"})
    lab.run()
    lab.replace_with_divergence(db1, db2)
    db2.db.write_wal(15)

    db1.boot()

    lab.await_notification("rebuild_finished", db1, saying="rewound")
    lab.await_streaming(db2, db1)
    assert not lab.notifications("task_failed", db1)


def test_a_rewind_right_after_the_promotion_does_not_miss_the_new_timeline(lab):
    db1, db2, witness = lab.start(2, 1, properties=REWIND, settings={"checkpoint_timeout": "1d"})
    write_ballast(db1)
    lab.replace_with_divergence(db1, db2)

    db1.boot()

    lab.await_streaming(db2, db1)
    assert db1.db.has_table("ballast") and not db1.db.has_table("unsent")


def test_an_interrupted_rewind_leaves_a_directory_that_cannot_start(lab):
    db1, db2, witness = lab.start(2, 1, properties=REWIND)
    lab.replace_with_divergence(db1, db2)
    write_ballast(db2)
    lab.network.cut_after(2, db2, db1, session.PORT)
    db1.boot()
    wait_until("pg_rewind is copying", lambda: db2.db.ask(
        "SELECT pid FROM pg_stat_activity WHERE query ~ 'read_binary_file' AND wait_event = 'ClientWrite'"))

    db2.db.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE client_addr = %s", db1.address)
    lab.network.heal()

    lab.await_notification("standby_diverged", db1, saying="did not finish")
    lab.await_notification("wal_saved", db1, saying="is saved in")
    assert not db1.db.start(check=False)
    assert (db1.db.data / "base").exists()
    lab.await_cluster(db2, [])
    db1.agent.efmctl("create-standby", "-yes")
    lab.await_cluster(db2)


def test_a_clone_that_is_cut_short_by_a_power_failure_cannot_start(lab):
    db1, db2, witness = lab.start(2, 1)
    lab.network.cut_after(2, db1, db2, session.PORT)
    db2.spawn(db2.agent.efmctl_argv("create-standby", "-yes"), "efmctl")
    wait_until("pg_basebackup is copying", lambda: db1.db.ask(
        "SELECT backup_streamed > 0 FROM pg_stat_progress_basebackup") == [True])

    db2.power_off()
    lab.network.heal()
    db2.boot()

    assert not db2.db.start(check=False)
    db1.agent.await_type(db2, "Idle")
    db2.agent.await_type(db1, "Primary")
    db2.agent.efmctl("create-standby", "-yes")
    lab.await_cluster(db1)


def test_wal_that_was_never_archived_survives_crash_recovery_and_the_rewind(lab):
    db1, db2, witness = lab.build(2, 1, properties=REWIND, settings={"max_wal_size": "4MB", "min_wal_size": "2MB"})
    db1.db.configure({"archive_mode": "on", "archive_command": "false"})
    lab.run()
    db1.db.write_wal(6)
    lab.replace_with_divergence(db1, db2)
    wal = db1.db.data / "pg_wal"
    unarchived = {ready.stem: (wal / ready.stem).read_bytes() for ready in wal.glob("archive_status/*.ready")}
    assert len(unarchived) >= 6

    db1.boot()

    report = lab.await_notification("rebuild_finished", db1, saying="rewound").body
    saved = Path(re.search(r"did not take is saved in ([^\s,]+)", report)[1])
    assert [name for name, content in unarchived.items() if (saved / name).read_bytes() != content] == []
    lab.await_streaming(db2, db1)


def test_a_node_on_volumes_of_its_own_is_rewound_and_cloned_and_keeps_its_logs(lab):
    db1, db2, witness = lab.build(2, 1, properties=REWIND)
    db1.write("data/log/old.log", "from before")
    db1.write("data/server.key", "of db1", 0o400)
    db2.write("data/server.key", "of db2", 0o400)
    db1.db.move_to_a_volume(".", "256m")
    db1.db.move_to_a_volume("pg_wal", "64m")
    lab.run()
    lab.cut_replication(db1, db2)
    lab.network.partition([db1], [db2, witness])
    lab.await_primary(db2)
    lab.network.heal()
    lab.await_notification("rebuild_finished", db1, saying="rewound")

    assert "efm-kept" in db1.agent.efmctl("create-standby", "-yes").stdout

    lab.await_streaming(db2, db1)
    assert db1.run(["cat", db1.db.data / "log/old.log", db1.db.data / "server.key"]).stdout == "from beforeof db1"


def test_the_only_copy_of_commits_is_not_cloned_over_until_there_is_room_to_keep_it(lab):
    db1, db2, witness = lab.build(2, 1, properties={"auto.basebackup": True, "slots.max.retention": "1MB",
                                                    "update.physical.slots.period": 1})
    db1.db.move_to_a_volume(".", "256m")
    lab.run()
    lab.client.stop()
    lab.cut_replication(db1, db2)
    segment = db1.db.data / "pg_wal" / db1.db.value("SELECT pg_walfile_name(pg_current_wal_lsn())")
    db1.db.write_wal(4)
    wait_until("db1 has recycled that WAL", lambda: db1.db.sql("CHECKPOINT") or db1.run(
        ["test", "-e", segment], check=False).returncode != 0)
    filler = db1.db.data / "filler"
    db1.run(["sh", "-ec", 'fallocate -l $(($(df -B1 --output=avail "$1" | tail -1) - 8000000)) "$2"',
             "sh", db1.db.data, filler])

    lab.network.partition([db1], [db2, witness])
    db2.agent.await_type(db2, "Primary")
    lab.network.heal()

    lab.await_notification("task_failed", db1, saying="holds the only copy")
    assert "holds the only copy" in db1.agent.refusal("create-standby", "-yes")
    db1.run(["rm", filler])
    report = lab.await_notification("rebuild_finished", db1, saying="until you remove it").body
    assert db1.run(["test", "-d", re.search(r"kept in ([^\s,]+)", report)[1] + "/base"]).returncode == 0
