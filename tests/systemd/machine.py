"""A host of the lab on which systemd-nspawn boots Debian. Its disk is an overlay on a tree that all machines share."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

from lab import wait_until
from lab.database import Database
from lab.host import Host
from lab.namespaces import admin
from lab.network import IPV4_BITS

# These would act on the kernel or the disks, which belong to the real machine.
_MASKED = ("systemd-sysctl.service", "systemd-udevd.service", "systemd-binfmt.service", "systemd-modules-load.service",
           "systemd-timesyncd.service", "systemd-pstore.service", "proc-sys-fs-binfmt_misc.automount", "timers.target",
           "e2scrub_reap.service", "console-getty.service")
# The machine's control group becomes the root of all that nspawn sees. It looks for that root at process 1.
_BOOT = """echo $$ >"$1/cgroup.procs" && shift
exec unshare --cgroup --pid --fork --mount-proc sh -c 'mount -t cgroup2 cgroup2 /sys/fs/cgroup && exec "$@"' sh "$@"
"""
_NSPAWN = ("systemd-nspawn", "--boot", "--quiet", "--keep-unit", "--register=no", "--console=pipe", "--settings=no",
           "--link-journal=no", "--resolv-conf=off", "--timezone=off", "--capability=CAP_NET_ADMIN")


def _own_control_group():
    hierarchy = admin("findmnt", "--types=cgroup2", "--first-only", "--noheadings", "--output=TARGET").strip()
    [path] = [line[3:] for line in Path("/proc/self/cgroup").read_text().splitlines() if line.startswith("0::")]
    return Path(hierarchy + path)


class Machine(Host):
    def __init__(self, name, number, network, root):
        super().__init__(name, number, network, root)
        self.address = self.ipv4
        self.disk = self.dir / "disk"
        self.db = Database(self)  # For queries on the default port.
        self._control_group = _own_control_group() / f"efm-test-{os.getpid()}-{name}"
        self._nspawn = None
        self._init = None

    @contextlib.contextmanager
    def built_on(self, tree):
        changes, work = self.dir / "changes", self.dir / "work"
        for folder in (self.disk, changes, work):
            folder.mkdir()
        admin("mount", "-t", "overlay", "-o", f"lowerdir={tree},upperdir={changes},workdir={work}", "none", self.disk)
        try:
            self.put("/etc/hostname", self.name + "\n")
            self.put("/etc/resolv.conf", "")
            self.put("/etc/network/interfaces",
                     f"auto eth0\niface eth0 inet static\n    address {self.address}/{IPV4_BITS}\n")
            self.file("/usr/sbin/policy-rc.d").unlink()
            for unit in _MASKED:
                self.file(f"/etc/systemd/system/{unit}").symlink_to("/dev/null")
            yield self
        finally:
            self.halt()
            admin("umount", "--lazy", self.disk)

    def file(self, path):
        return self.disk / path.lstrip("/")

    def put(self, path, text):
        self.file(path).parent.mkdir(parents=True, exist_ok=True)
        self.file(path).write_text(text)

    def copy(self, source, path):
        shutil.copyfile(source, self.file(path))

    def switch_on(self):
        self.power_on()
        # The network is the machine's own to bring up and take down, in the order of its units.
        self.run(["ip", "-batch", "-"], user="root", stdin="address flush dev eth0\nlink set eth0 down\n")
        self._control_group.mkdir()
        self._nspawn = self.spawn(["sh", "-c", _BOOT, "sh", self._control_group, *_NSPAWN, "--machine", self.name,
                                   "--directory", self.disk], "console", user="root")

    def await_boot(self):
        def find_init():
            assert self._nspawn.returncode is None, f"{self} did not boot:\n{self.read_log('console')[-2000:]}"
            with contextlib.suppress(FileNotFoundError):
                return (self._control_group / "payload/init.scope/cgroup.procs").read_text().split()

        self._init = min(map(int, wait_until(f"systemd runs on {self}", find_init)))
        wait_until(f"{self} has booted",
                   lambda: self.sh("systemctl is-system-running", check=False) in ("running", "degraded"))

    def boot(self):
        self.switch_on()
        self.await_boot()

    def shut_down(self):
        self.sh("systemctl poweroff", check=False)
        wait_until(f"{self} has shut down", lambda: self._nspawn.returncode is not None)
        self.power_off()

    def halt(self):
        super().halt()
        for folder, _, _ in os.walk(self._control_group, topdown=False):
            os.rmdir(folder)

    def volatile(self, path):
        return Path(f"/proc/{self._init}/root{path}")

    def sh(self, script, check=True):
        """Runs shell commands as the machine's root, and returns what they print."""
        done = subprocess.run(
            ["nsenter", f"--target={self._init}", "--mount", "--uts", "--ipc", "--net", "--pid", "--root", "--wd",
             "sh", "-ec", script], env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8"},
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=180)
        assert not (check and done.returncode), f"{self}: {script}: exit {done.returncode}\n{done.stdout[-3000:]}"
        return done.stdout.strip()

    def unit(self, name, wanted="ActiveState"):
        return self.sh(f"systemctl show --value --property={wanted} {name}")

    def journal(self, *options):
        """Of every boot. The machine may be off."""
        return admin("journalctl", "--quiet", "--output=short-precise", "--directory", self.file("/var/log/journal"),
                     *options)
