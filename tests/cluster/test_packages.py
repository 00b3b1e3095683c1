"""The programs as a user installs them. What is installed goes to overlays, which only this process sees."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from lab import wait_until
from lab.host import PG_MAJOR
from lab.installation import PROJECT, Installation

BUILD_TIMEOUT_S = 1800
GUARD = f"postgresql-{PG_MAJOR}-efm-guard"
GATE = Path("/etc/systemd/system/postgresql@15-main.service.d/efm-gate.conf")


def run(*argv, **options):
    done = subprocess.run(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=BUILD_TIMEOUT_S,
                          **options)
    assert done.returncode == 0, done.stdout[-4000:]
    return done.stdout


def built(pattern):
    [package] = (PROJECT / "build/packages").glob(pattern)
    return package


@contextlib.contextmanager
def scratch_system(folder):
    with contextlib.ExitStack() as undo:
        for target in ("/etc", "/usr", "/var/cache", "/var/lib", "/var/log"):
            changes, work = (folder / kind / target.lstrip("/") for kind in ("changes", "work"))
            changes.mkdir(parents=True)
            work.mkdir(parents=True)
            run("mount", "-t", "overlay", "-o", f"lowerdir={target},upperdir={changes},workdir={work}", "none", target)
            undo.callback(run, "umount", "--lazy", target)
        # The package's scripts must not find this machine's systemd.
        run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
        undo.callback(run, "umount", "--lazy", "/run")
        yield


def use_installed_programs(lab, folder):
    class Installed(Installation):
        def program(self, name):
            return Path(folder) / name

    lab.installation = Installed(lab.installation.dir)


def fail_over(lab, primary, standby):
    lab.await_ready(standby)
    primary.db.crash()
    lab.await_primary(standby)


def completions(*words):
    script = ('source /usr/share/bash-completion/completions/efmctl; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
              '_efmctl efmctl; echo "${COMPREPLY[@]}"')
    return run("bash", "-c", script, "bash", "efmctl", *words).split()


def check_installed_files():
    GATE.parent.mkdir(parents=True, exist_ok=True)
    GATE.write_text(Path("/usr/share/efm/efm-gate.conf").read_text().replace("CLUSTER", "sales"))
    assert run("systemd-analyze", "verify", "--man=no", "efm-agent@sales.service", "postgresql@15-main.service") == ""
    assert "error" not in run("logrotate", "--debug", "/etc/logrotate.d/efm")
    assert run("getent", "group", "efm")
    assert r"\-\-switchover" in run("zcat", "/usr/share/man/man1/efmctl.1.gz")
    assert completions("prom") == ["promote"]
    assert completions("promote", "sal") == ["sales"]
    assert completions("promote", "sales", "-sw") == ["-switchover"]


@pytest.fixture
def clone(tmp_path):
    """What is committed, with the libraft that is unpacked already: these tests have no network."""
    run("git", "-c", "safe.directory=*", "clone", "--quiet", "--depth=1", PROJECT.as_uri(), tmp_path / "efm")
    shutil.copytree(PROJECT / "build/dependencies", tmp_path / "efm/build/dependencies", symlinks=True)
    yield tmp_path / "efm"
    shutil.rmtree(tmp_path / "efm")


def test_the_package_installs_upgrades_fails_over_and_purges(lab):
    package = built("efm_*.deb")
    settings, state = Path("/etc/efm/sales.properties"), Path("/var/lib/efm/saved-wal")
    with scratch_system(lab.root / "system"):
        run("dpkg", "--no-triggers", "--install", package, built(f"{GUARD}_*.deb"))
        for file in (settings, state):
            run("runuser", "-u", "postgres", "--", "touch", file, cwd="/")
        check_installed_files()

        use_installed_programs(lab, "/usr/bin")
        # A host sees the mounts that were there when it was switched on.
        lab.client.host.power_off()
        lab.client.host.power_on()
        primary, standby, _ = lab.start(2, 1, settings={"shared_preload_libraries": "efm_guard"})
        wait_until("the guard is armed", lambda: "Guarantee: commit guard" in standby.agent.output("doctor"))
        started_at = primary.db.started_at()
        run("dpkg", "--no-triggers", "--install", package)
        for node in lab.nodes:
            node.agent.stop()
            node.agent.start()
            lab.await_cluster(primary)
        assert primary.db.started_at() == started_at
        fail_over(lab, primary, standby)

        run("dpkg", "--no-triggers", "--purge", "efm")
        assert not os.path.exists("/usr/bin/efmctl") and settings.exists() and state.exists()
        lab.client.await_write(standby)


@pytest.mark.parametrize("name", ["efm", GUARD])
def test_lintian_accepts_the_package_and_the_rpm_has_the_same_files(name, tmp_path):
    package, rpm = built(f"{name}_*.deb"), built(f"{name}-[0-9]*.rpm")
    run("lintian", "--allow-root", "--fail-on", "error,warning", package)
    assert "raft" not in run("dpkg-deb", "--field", package, "Depends")
    entries = run("dpkg-deb", "--contents", package).splitlines()
    in_package = {entry.split()[-1].removeprefix(".").replace("/usr/lib/postgresql/", "/usr/pgsql-")
                  for entry in entries if entry.startswith("-")}
    assert in_package <= set(run("rpm", "--dbpath", tmp_path, "--query", "--list", "--package", rpm).split())


def test_the_programs_of_the_rpm_fail_over(lab):
    rpm = built("efm-[0-9]*.rpm")
    root = lab.root / "rpm"
    # The root holds no shell for the scripts, and the libraries are this machine's.
    run("rpm", "--root", root, "--install", "--nodeps", "--noscripts", rpm, built(f"{GUARD}-[0-9]*.rpm"))
    run("rpm", "--root", root, "--verify", "--nodeps", "efm")
    use_installed_programs(lab, root / "usr/bin")
    primary, standby, _ = lab.start(2, 1, settings={
        "shared_preload_libraries": root / f"usr/pgsql-{PG_MAJOR}/lib/efm_guard.so"})
    fail_over(lab, primary, standby)


def test_a_clone_builds_installs_and_fails_over(lab, clone):
    run(clone / "scripts/build")
    run("cmake", "--install", clone / "build", "--prefix", lab.root / "local")
    shutil.rmtree(clone / "build")
    use_installed_programs(lab, lab.root / "local/bin")
    primary, standby, _ = lab.start(2, 1)
    fail_over(lab, primary, standby)
    wait_until("the history has the failover", lambda: "succeeded" in standby.agent.output("history"))
