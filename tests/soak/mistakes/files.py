"""Mistakes in files, permissions and disks."""

import shutil

from lab.host import give_to_postgres

from soak.mistakes.catalogue import databases, mistake, nodes, other_nodes, primary, standbys


@mistake(databases)
def data_directory_open_to_all(scene, node):
    scene.chmod(node.db.data, 0o755)


@mistake(databases)
def configuration_saved_by_root(scene, node):
    scene.chmod(node.db.data / "postgresql.conf", 0o600, "root")


@mistake(databases)
def auto_conf_saved_by_root(scene, node):
    scene.chmod(node.db.data / "postgresql.auto.conf", 0o600, "root")


@mistake(databases)
def hba_saved_by_root(scene, node):
    scene.chmod(node.db.data / "pg_hba.conf", 0o600, "root")


@mistake(standbys)
def standby_signal_made_by_root(scene, node):
    scene.chmod(node.db.data / "standby.signal", 0o600, "root")


@mistake(databases)
def roots_backup_in_the_data_directory(scene, node):
    scene.chmod(scene.create(node.db.data / "pg_hba.conf.bak"), 0o600, "root")


@mistake(standbys)
def archive_status_owned_by_root(scene, node):
    scene.chmod(node.db.data / "pg_wal/archive_status", 0o755, "root")


@mistake(databases)
def recovery_conf_of_an_older_version(scene, node):
    scene.create(node.db.data / "recovery.conf", "standby_mode = on\n")


@mistake(primary)
def backup_label_left_behind(scene, node):
    scene.create(node.db.data / "backup_label", (
        "START WAL LOCATION: 0/100028 (file 000000010000000000000001)\nCHECKPOINT LOCATION: 0/100060\n"
        "BACKUP METHOD: pg_start_backup\nBACKUP FROM: primary\n"))


@mistake(primary)
def recovery_signal_left_behind(scene, node):
    scene.create(node.db.data / "recovery.signal")


@mistake(standbys)
def standby_signal_deleted(scene, node):
    def put_back():
        if node.db.is_standby() or not node.db.is_running():
            signal.touch()
            give_to_postgres(signal)

    signal = node.db.data / "standby.signal"
    signal.unlink()
    scene.undo.callback(put_back)


@mistake(standbys, ripens_s=3)
def data_disk_full(scene, node):
    scene.data_disks[node].fill()


@mistake(databases)
def data_disk_nearly_full(scene, node):
    disk = scene.data_disks[node].path
    with open(scene.create(disk / "dump.sql"), "wb") as dump:
        for _ in range((shutil.disk_usage(disk).free >> 20) - 8):
            dump.write(bytes(1 << 20))


@mistake(nodes)
def state_disk_full(scene, node):
    scene.state_disks[node].fill()


@mistake(nodes)
def state_folder_owned_by_root(scene, node):
    scene.chmod(node.agent.state_dir, 0o755, "root")


# An election and four steps take up to twenty writes of the record in a row, with two flushes each.
@mistake(other_nodes, delays_s=12)
def state_disk_slow(scene, node):
    scene.state_disks[node].slow_down()


@mistake(nodes)
def agents_log_folder_owned_by_root(scene, node):
    scene.chmod(node.dir / "log", 0o700, "root")
    scene.reload_agent(node)


@mistake(nodes)
def agents_key_renewed_by_root(scene, node):
    scene.chmod(scene.lab.certificates / f"{node.address}.key", 0o600, "root")
    scene.reload_agent(node)
