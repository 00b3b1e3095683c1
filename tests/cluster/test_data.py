"""Passwords, major upgrades, restores and big databases, as the runbook has them."""

import json
import os
import re
from pathlib import Path

from lab import PATIENCE_S, session, wait_until
from lab.host import PG_BIN, PG_MAJOR, give_to_postgres
from lab.installation import SCHEMA

# An upgrade within one version changes the system identifier too. scripts/test-postgres makes it a real one.
NEW_MAJOR = os.environ.get("EFM_UPGRADE_TO", PG_MAJOR)
NEW_BIN = Path(f"/usr/lib/postgresql/{NEW_MAJOR}/bin")
NEW_GUARD = os.environ.get("EFM_UPGRADE_GUARD")


def set_password(node, password):
    encrypted = node.agent.efmctl("encrypt", "--from-env", env={"EFMPASS": password}).stdout.strip()
    node.agent.configure({"db.password.encrypted": encrypted})


def files_holding(lab, text):
    """Among the settings and the agents' own files. PostgreSQL logs each new primary_conninfo itself."""
    files = [file for node in lab.nodes for pattern in ("state/*", "data*/*.conf", "agent.log")
             for file in node.dir.glob(pattern)]
    return lab.client.host.run(["grep", "-lsF", "-e", text, *files], user="root", check=False).stdout.split()


def pause(lab):
    lab.client.stop()
    lab.nodes[0].agent.efmctl("pause")
    for node in lab.databases:
        node.agent.await_status("The cluster is paused")


def run_for_an_upgrade(lab):
    """The lab's schema was made in single-user mode, with the low OIDs that pg_upgrade takes for a catalog's."""
    primary = lab.nodes[0]
    primary.db.start()
    primary.db.sql("DROP TABLE writes; DROP FUNCTION write; DROP ROLE app;" + ";".join(SCHEMA.splitlines()))
    lab.run()


def major_of(node):
    return str(int(node.db.value("SHOW server_version_num")) // 10000)


def test_a_rotated_password_reaches_every_standby_and_the_old_one_stays_nowhere(lab):
    old, new = "old-secret", "new: it's \\ secret"
    db1, db2, db3 = lab.build(properties={"db.user": "efm"},
                              settings={"shared_preload_libraries": lab.installation.guard})
    db2.agent.user = "root"
    for node in lab.nodes:
        set_password(node, old)
        node.db.write_hba("local all postgres trust\nhost all app all trust\nhost all,replication efm all md5\n")
    # The last release copied the password into these.
    for node in (db2, db3):
        node.db.make_standby_of(db1, f"user=efm password={old}")
    db2.write("data.before-clone/postgresql.auto.conf", f"primary_conninfo = 'user=efm password={old}'\n")
    db1.db.start()
    db1.db.sql("CREATE ROLE efm SUPERUSER LOGIN PASSWORD %s", old)
    lab.run()
    set_password(db3, new)
    db3.power_off()

    db1.db.sql("ALTER ROLE efm PASSWORD %s", new)
    for node in (db1, db2):
        lab.await_primary(db1)
        set_password(node, new)
        node.agent.efmctl("reload")
    db3.boot()

    lab.await_cluster(db1)
    wait_until("the old password is gone", lambda: not files_holding(lab, old))
    wait_until("a switchover would begin", lambda: "would begin" in db1.agent.output(
        "promote", "-switchover", "-target", db2.address, "-dry-run"))
    assert lab.client.writers() == [db1.name]
    db1.agent.efmctl("promote", "-switchover", "-target", db2.address)
    lab.await_streaming(db2, db1, db3)
    assert {Path(file).name for file in files_holding(lab, "secret")} == {"efm.passfile"}


def test_a_major_upgrade_is_never_failed_over_to_the_data_from_before_and_is_adopted(lab):
    db1, db2, witness = lab.build(2, 1, settings={"shared_preload_libraries": lab.installation.guard})
    for node in lab.databases:
        node.agent.configure({"db.bin": None})
    run_for_an_upgrade(lab)
    pause(lab)
    db1.db.stop()
    upgraded = db1.dir / "upgraded"
    db1.run([NEW_BIN / "initdb", "-D", upgraded, "--data-checksums", "--no-sync", "--auth=trust", "--locale=C",
             "--encoding=UTF8", "--wal-segsize=1"])
    db1.run(["env", "-C", db1.dir, NEW_BIN / "pg_upgrade", "-b", PG_BIN, "-d", db1.db.data, "-D", upgraded, "--link"])
    for name in ("postgresql.conf", "pg_hba.conf"):
        db1.write(upgraded / name, (db1.db.data / name).read_text())
    db1.db.data.rename(db1.dir / "before")
    upgraded.rename(db1.db.data)
    for node in lab.databases:
        node.db.configure({"shared_preload_libraries": NEW_GUARD or lab.installation.guard})
        node.env["PATH"] = f"{NEW_BIN}:{node.env['PATH']}"
    db1.db.start()
    db1.db.sql("CREATE TABLE later AS SELECT 1")

    assert "efmctl adopt" in lab.await_notification("foreign_database", db1).body
    witness.agent.await_status("has had its database replaced")
    assert "efmctl adopt" in witness.agent.refusal("unpause")
    db1.db.crash()
    wait_until("the pause is over", lambda: witness.agent.efmctl("unpause", check=False).returncode == 0)
    lab.await_notification("failover_impossible", saying="has had its database replaced")
    assert "efmctl adopt" in witness.agent.refusal("promote")
    assert db2.db.is_standby()

    db1.db.start()
    job = json.loads(witness.agent.efmctl("adopt", "-yes", "-json").stdout)

    assert (job["kind"], job["outcome"]) == ("adopt", "succeeded")
    lab.await_cluster(db1)
    lab.await_ready(db1)
    assert db2.db.has_table("later") and major_of(db2) == NEW_MAJOR
    assert (db2.dir / "data.before-clone/PG_VERSION").read_text().strip() == PG_MAJOR
    lab.start_client()
    db1.db.crash()
    lab.await_primary(db2)


def test_a_major_upgrade_with_debians_tool_moves_every_folder(lab):
    db1, db2, witness = lab.build(2, 1, properties={"synchronous.mode": "on"})
    for node in lab.databases:
        node.db.adopt_debian_layout()
        node.agent.configure({"db.config.dir": node.db.config})
    run_for_an_upgrade(lab)
    pause(lab)
    common = db1.write("common/createcluster.conf", "initdb_options = '--wal-segsize=1 --no-sync'\n"
                                                    "add_include_dir = 'conf.d'\n").parent
    db1.run(["mount", "-t", "tmpfs", "tmpfs", "/var/log/postgresql"], user="root")
    db1.run(["pg_upgradecluster", "-v", NEW_MAJOR, "-m", "link", "--rename", "next", "--start",
             "--logfile", db1.dir / "next.log", PG_MAJOR, "main", db1.dir / "next"],
            env={"PG_CLUSTER_CONF_ROOT": str(db1.dir / "etc"), "PGSYSCONFDIR": str(common)})

    # Its own agent still looks at the old folders.
    witness.agent.await_status("an agent whose db.data.dir names it")
    assert "efmctl adopt" in witness.agent.refusal("unpause")
    db2.db.stop()
    for node in lab.databases:
        node.db.data, node.db.config = node.dir / "next", node.dir / "etc" / NEW_MAJOR / "next"
        node.agent.configure({"db.data.dir": node.db.data, "db.config.dir": node.db.config, "db.bin": NEW_BIN})
        node.agent.stop()
        node.agent.start()
    lab.await_voters(db1, db2, witness)
    for node in (db1, witness):
        node.agent.await_type(db2, "Idle")
    witness.agent.await_status("To keep the new data, run efmctl adopt")
    witness.agent.efmctl("adopt", "-yes")

    lab.await_cluster(db1)
    lab.await_ready(db1)
    lab.start_client()
    assert major_of(db2) == NEW_MAJOR and db2.db.shows("data_directory", str(db2.db.data))
    assert db2.db.shows("hba_file", str(db2.db.config / "pg_hba.conf"))
    assert (db2.dir / "data/base").exists() and not lab.client.lost_writes(db1)
    assert "adopt: succeeded" in db2.agent.output("history")


def test_pgbackrest_rebuilds_a_standby_by_delta_and_restores_the_primary_to_a_point_in_time(lab):
    db1, db2, witness = lab.build(2, 1)
    repository = lab.root / "repository"
    repository.mkdir()
    give_to_postgres(repository)
    tools = {}
    for node in lab.databases:
        conf = node.write("pgbackrest.conf", "\n".join([
            "[global]", f"repo1-path={repository}", f"lock-path={node.dir}/locks", f"spool-path={node.dir}/spool",
            "log-level-file=off", "compress-type=none", "start-fast=y", "repo1-bundle=y",
            "[lab]", f"pg1-path={node.db.data}", "pg1-socket-path=/run/postgresql", f"pg1-port={session.PORT}\n"]))
        tools[node] = f"/usr/bin/pgbackrest --config={conf} --stanza=lab"
        node.db.configure({"archive_mode": "on", "archive_command": f"{tools[node]} archive-push %p"})
    db2.agent.configure({"script.clone.delta": True,
                         "script.clone": f"{tools[db2]} --pg1-path=%d --delta --log-level-console=detail restore"})
    db2.db.configure({"work_mem": "7MB"})
    lab.run()
    lab.client.stop()

    def pgbackrest(*arguments):
        db1.run([*tools[db1].split(), *arguments])

    pgbackrest("stanza-create")
    pgbackrest("backup")
    db1.db.sql("CREATE TABLE earlier AS SELECT 1")
    db1.db.write_wal(2)
    db1.db.replicate_to(db2)
    unchanged = db2.db.data / "base/1/PG_VERSION"
    (db2.dir / "witness-of-delta").hardlink_to(unchanged)

    shown = witness.agent.efmctl("create-standby", "-node", db2.address, "-yes").stdout

    assert "delta restore" in shown and "script.clone restored a backup" in shown
    lab.await_cluster(db1)
    db1.db.replicate_to(db2)
    assert unchanged.stat().st_nlink == 2 and db2.db.has_table("earlier") and db2.db.shows("work_mem", "7MB")

    db1.db.sql("SELECT pg_create_restore_point('before')")
    db1.db.sql("CREATE TABLE mistake AS SELECT 1")
    db1.db.sql("SELECT pg_create_restore_point('after')")
    db1.db.replicate_to(db2)
    pgbackrest("check")
    pause(lab)

    def restore_to(target):
        db1.db.stop()
        pgbackrest("--delta", "--type=name", f"--target={target}", "--target-action=pause", "restore")
        db1.db.start()
        wait_until("the restore has paused", lambda: db1.db.ask("SELECT pg_is_wal_replay_paused()") == [True])

    # The first target is too late. The DBA can see that, and no application can have written meanwhile.
    restore_to("after")
    wait_until("adopt is refused", lambda: "is in recovery" in witness.agent.refusal("adopt", "-yes"))
    witness.agent.refusal("unpause")
    assert db1.db.is_standby() and db1.db.has_table("mistake")
    restore_to("before")
    assert db1.db.has_table("earlier") and not db1.db.has_table("mistake")
    assert db2.db.is_standby() and db2.db.has_table("mistake")
    db1.db.sql("SELECT pg_wal_replay_resume()")

    shown = wait_until("the data is adopted", lambda: (
        done := witness.agent.efmctl("adopt", "-yes", check=False)).returncode == 0 and done.stdout)

    assert "is saved in" in shown and "the old data is kept" in shown
    lab.await_cluster(db1)
    lab.await_ready(db1)
    assert db2.db.has_table("earlier") and not db2.db.has_table("mistake")


def test_another_node_is_cloned_from_a_standby_at_a_limited_rate_and_shows_its_progress(lab):
    db1, db2, db3 = lab.start()
    assert "is the primary" in db2.agent.refusal("create-standby", "-node", db1.address, "-yes")
    lab.network.throttle(4, db2, db3, session.PORT)

    command = db1.spawn(db1.agent.efmctl_argv("create-standby", "-node", db3.address, "-source", db2.address,
                                              "-max-rate", "50MB", "-yes"), "efmctl")

    wait_until("a progress bar is shown", lambda: re.search(r"\[#* *\] +\d+%", db1.read_log("efmctl")))
    assert db1.agent.status()["nodes"][db3.address]["rebuild"]["bytes_total"] > 0
    assert db2.db.ask("SELECT pid FROM pg_stat_progress_basebackup")
    assert "--max-rate=51200k" in Path(f"/proc/{db3.pids('pg_basebackup')[0]}/cmdline").read_text()
    lab.network.heal()
    assert command.wait(PATIENCE_S) == 0
    lab.await_streaming(db1, db3)
    assert "create-standby: succeeded" in db1.agent.output("history")
