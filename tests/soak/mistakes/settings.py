"""Mistakes in PostgreSQL's settings. Many lie in wait for the next reload, restart or recovery."""

import re

from soak.mistakes.catalogue import databases, mistake, one_standby, primary, standbys
from soak.mistakes.scene import PASSFILE, VERSION

# Files that do not parse.


@mistake(databases)
def misspelt_setting(scene, node):
    scene.set(node, shared_bufers="16MB")


@mistake(databases)
def setting_of_an_older_version(scene, node):
    scene.set(node, reload=False, wal_keep_segments=64)


@mistake(databases)
def unclosed_quote(scene, node):
    scene.append(node, "postgresql.conf", "log_line_prefix = '%m [%p] ")


@mistake(databases)
def wrong_unit(scene, node):
    scene.set(node, work_mem="4mb")


@mistake(databases)
def missing_include(scene, node):
    scene.append(node, "postgresql.conf", "include 'tuning.conf'", reload=False)


@mistake(databases)
def locale_not_installed(scene, node):
    scene.set(node, lc_monetary="tlh_QO.UTF-8")


@mistake(databases)
def auto_conf_edited_by_hand(scene, node):
    scene.edit_auto_conf(node, lambda text: text + "work_mem 4 MB\n", r"work_mem 4 MB\n")


# Settings with which the server does not start.

@mistake(databases)
def preloaded_library_missing(scene, node):
    scene.set(node, shared_preload_libraries="timescaledb")


@mistake(databases)
def huge_pages_not_reserved(scene, node):
    scene.set(node, huge_pages="on")


@mistake(databases)
def ssl_without_certificate(scene, node):
    scene.set(node, ssl="on")


@mistake(databases)
def socket_folder_missing(scene, node):
    scene.set(node, unix_socket_directories="/run/postgresql,/run/pgbouncer")


@mistake(databases)
def log_folder_forbidden(scene, node):
    scene.set(node, reload=False, log_directory="/run/logs")


@mistake(databases)
def log_file_rotated_by_root(scene, node):
    scene.chmod(node.dir / "postgres.log", 0o644, "root")


@mistake(databases)
def hba_file_moved(scene, node):
    scene.set(node, hba_file="/run/postgresql/moved/pg_hba.conf")


@mistake(databases)
def socket_group_unknown(scene, node):
    scene.set(node, unix_socket_group="no-such-dbas")


@mistake(databases)
def wal_level_minimal(scene, node):
    scene.set(node, wal_level="minimal")


@mistake(databases)
def no_replication_slots(scene, node):
    scene.set(node, max_replication_slots=0)


@mistake(databases)
def more_reserved_connections_than_there_are(scene, node):
    scene.set(node, superuser_reserved_connections=1000)


# Settings with which it starts, but is of no use.

@mistake(databases)
def port_changed(scene, node):
    scene.set(node, port=5433)


@mistake(databases)
def hot_standby_off(scene, node):
    scene.set(node, hot_standby="off")


@mistake(primary)
def will_listen_on_localhost(scene, node):
    scene.set(node, listen_addresses="localhost")


@mistake(standbys)
def listens_on_localhost(scene, node):
    scene.set(node, listen_addresses="localhost")
    scene.restart(node)


@mistake(standbys)
def does_not_listen_on_the_virtual_ip(scene, node):
    scene.set(node, listen_addresses=f"localhost,{node.address}")
    scene.restart(node)


@mistake(standbys)
def session_library_missing(scene, node):
    scene.set(node, session_preload_libraries="auto_explian")


@mistake(standbys)
def plugin_in_the_wrong_folder(scene, node):
    scene.set(node, local_preload_libraries="auto_explain")


@mistake(standbys)
def read_only_by_default(scene, node):
    scene.set(node, default_transaction_read_only="on")


@mistake(standbys)
def synchronous_standby_long_gone(scene, node):
    scene.set(node, synchronous_standby_names="retired")


# Limits that must not be lower on a standby.

@mistake(one_standby)
def connections_raised_on_one_standby(scene, node):
    scene.raise_limit(node, "max_connections")


@mistake(one_standby)
def workers_raised_on_one_standby(scene, node):
    scene.raise_limit(node, "max_worker_processes")


@mistake(primary)
def locks_raised_on_the_primary_first(scene, node):
    scene.raise_limit(node, "max_locks_per_transaction")


@mistake(databases)
def connections_lowered(scene, node):
    scene.set(node, max_connections=30)


@mistake(databases)
def no_wal_senders(scene, node):
    scene.set(node, max_wal_senders=0)


# Recovery and archiving.

@mistake(standbys)
def delayed_standby(scene, node):
    scene.set(node, recovery_min_apply_delay="1h")
    # It connects to a new primary only when its replay needs more WAL.
    scene.excused.add(node)


@mistake(standbys)
def stays_on_its_timeline(scene, node):
    scene.set(node, recovery_target_timeline="current")
    scene.restart(node)


@mistake(primary)
def recovery_target_left_from_a_restore(scene, node):
    scene.set(node, recovery_target_time="2020-01-01 00:00:00+00", recovery_target_action="promote")


@mistake(primary)
def trigger_file_left_behind(scene, node):
    scene.set(node, promote_trigger_file=scene.create(node.dir / "trigger"))


@mistake(databases)
def restore_command_hangs(scene, node):
    scene.set(node, restore_command=scene.hanging_script(node))


@mistake(databases)
def restore_command_not_installed(scene, node):
    scene.set(node, restore_command="wal-g wal-fetch %f %p")


@mistake(standbys, is_unknowable=True)
def recovery_end_command_hangs(scene, node):
    scene.set(node, recovery_end_command=scene.hanging_script(node))


@mistake(standbys)
def recovery_end_command_not_installed(scene, node):
    scene.set(node, recovery_end_command="clean-up-after-recovery")


@mistake(standbys)
def quoted_program_not_installed(scene, node):
    scene.set(node, recovery_end_command='STANZA=main "/opt/our tools/clean-up"')


@mistake(databases)
def archive_command_fails(scene, node):
    scene.set(node, archive_command="cp %p /run/archive/%f")
    if node is scene.primary:
        node.db.write_wal(2)


@mistake(databases)
def archive_command_hangs(scene, node):
    scene.set(node, archive_command=scene.hanging_script(node))
    if node is scene.primary:
        node.db.write_wal(1)


@mistake(databases)
def standbys_retry_rarely(scene, node):
    scene.set(node, wal_retrieve_retry_interval="5min")


@mistake(databases)
def replication_never_times_out(scene, node):
    scene.set(node, wal_sender_timeout=0, wal_receiver_timeout=0, wal_receiver_status_interval=0)


@mistake(databases)
def idle_sessions_are_ended(scene, node):
    scene.set(node, idle_in_transaction_session_timeout="100ms")
    if VERSION >= 14:
        scene.sql(scene.primary, "ALTER ROLE efm SET idle_session_timeout = '100ms'", "ALTER ROLE efm RESET ALL")


# The standbys' connection strings.

def _add_to_conninfo(scene, node, keyword, value):
    scene.edit_auto_conf(node, lambda text: re.sub(r"(primary_conninfo = '.*)'", rf"\1 {keyword}={value}'", text),
                         rf" ?{keyword}=(?:'')?{re.escape(value)}(?:''(?=[ ']))?")


@mistake(standbys)
def tls_only_on_the_primary(scene, node):
    files = scene.lab.certificates / scene.primary.address
    scene.set(scene.primary, ssl="on", ssl_cert_file=f"{files}.crt", ssl_key_file=f"{files}.key")
    _add_to_conninfo(scene, node, "sslmode", "require")


@mistake(standbys)
def conninfo_has_a_host_address(scene, node):
    _add_to_conninfo(scene, node, "hostaddr", scene.primary.address)


@mistake(standbys)
def conninfo_names_a_missing_password_file(scene, node):
    scene.edit_auto_conf(node, lambda text: text.replace(PASSFILE, "/run/absent"), "/run/absent", PASSFILE)
