"""Awkward states: what applications, backups and people do to a working cluster."""

import contextlib
import signal

import psycopg2
from lab import wait_until
from lab.host import send
from lab.session import PORT

from soak.mistakes.catalogue import databases, mistake, primary, standbys
from soak.mistakes.scene import VERSION

_DROP_SLOTS = "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name LIKE 'forgotten%'"


def _replicate_from(scene, node, program, *arguments):
    """Runs a replication client on another host, until it has connected."""
    name = f"{program}-{node.name}"
    child = scene.spawn(scene.stranger, program, f"--dbname=host={node.ipv4} user=replicator application_name={name}",
                        *arguments)
    wait_until(f"{name} has begun", lambda: node.db.ask(
        "SELECT 1 FROM pg_stat_replication WHERE application_name = %s AND state <> 'startup'", name), seconds=10)
    return child


@mistake(standbys, ripens_s=8)
def long_report_holds_replay_back(scene, node):
    scene.set(node, max_standby_streaming_delay=-1)
    scene.session(node).query("BEGIN; SELECT FROM report")
    if node is scene.victims[-1]:
        scene.primary.db.sql("TRUNCATE report")


@mistake(standbys)
def replay_left_paused(scene, node):
    scene.sql(node, "SELECT pg_wal_replay_pause()", "SELECT pg_wal_replay_resume() WHERE pg_is_in_recovery()",
              is_local=True)


@mistake(databases)
def transaction_left_open(scene, node):
    scene.session(node).query("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM writes")


@mistake(primary)
def prepared_transaction_forgotten(scene, node):
    def roll_back(primary):
        primary.db.ask("ROLLBACK PREPARED 'lost'")
        return primary.db.ask("SELECT count(*) FROM pg_prepared_xacts") == [0]

    scene.later(roll_back)
    node.db.sql("BEGIN; INSERT INTO report VALUES (1); PREPARE TRANSACTION 'lost'")


@mistake(primary)
def connections_used_up(scene, node):
    with contextlib.suppress(psycopg2.Error):
        for _ in range(int(node.db.value("SHOW max_connections"))):
            scene.undo.enter_context(scene.lab.client.connect(node.ip, seconds=5))


@mistake(databases)
def backup_under_way(scene, node):
    scene.session(node).query("SELECT pg_backup_start('nightly', true)" if VERSION >= 15 else
                              "SELECT pg_start_backup('nightly', true, false)")


@mistake(databases)
def slow_base_backup(scene, node):
    _replicate_from(scene, node, "pg_basebackup", "--pgdata=-", "--format=tar", "--wal-method=none", "--max-rate=32k",
                    "--checkpoint=fast")


@mistake(primary)
def wal_archiver_stuck(scene, node):
    folder = scene.stranger.write("wal/.keep", "").parent
    scene.undo.callback(lambda: [file.unlink() for file in folder.iterdir()])
    send([_replicate_from(scene, node, "pg_receivewal", "--directory", folder, "--no-loop").pid], signal.SIGSTOP)


@mistake(databases)
def slot_abandoned(scene, node):
    scene.sql(node, "SELECT pg_create_physical_replication_slot('forgotten', true)", _DROP_SLOTS, is_local=True)


@mistake(databases)
def slots_used_up(scene, node):
    scene.sql(node, """
        SELECT pg_create_physical_replication_slot('forgotten_' || n) FROM generate_series(
            (SELECT count(*) + 1 FROM pg_replication_slots), current_setting('max_replication_slots')::int) n
        """, _DROP_SLOTS, is_local=True)


@mistake(standbys)
def idle_slots_tidied_away(scene, node):
    node.db.sql("SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE NOT active")


@mistake(standbys)
def bulk_load_over_a_slow_link(scene, node):
    scene.lab.network.throttle(1, scene.primary, node, PORT)
    if node is scene.victims[-1]:
        scene.primary.db.write_wal(20)


@mistake(standbys)
def standby_left_stopped(scene, node):
    node.db.stop()


@mistake(primary)
def busy_application(scene, node):
    script = scene.stranger.write("busy.sql", "SELECT count(*) FROM generate_series(1, 1000);\n")
    scene.spawn(scene.stranger, "pgbench", "--no-vacuum", "--connect", "--client=4", "--rate=40", "--time=120",
                f"--file={script}", f"--host={scene.lab.vip.address}", "--username=app", "postgres")
