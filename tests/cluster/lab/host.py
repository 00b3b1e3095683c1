"""One simulated machine. It has its own network, processes, host name and /run, and shares the disk and the clock."""

import contextlib
import ipaddress
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import threading
from pathlib import Path

from lab.namespaces import entered
from lab.network import IPV4_BITS, IPV4_PREFIX, IPV6_BITS, IPV6_PREFIX, SECOND_IPV4_PREFIX
from lab.waiting import LabError

PG_MAJOR = os.environ.get("EFM_POSTGRES_MAJOR", "15")
PG_BIN = Path(f"/usr/lib/postgresql/{PG_MAJOR}/bin")
_COMMAND_TIMEOUT_S = 120

# The host's first process. When its standard input closes, even because the tests were killed, the whole host ends.
_INIT = """set -e
hostname "$1"
mount --bind "$2/hosts" /etc/hosts
mount --bind "$2/group" /etc/group
mount -t tmpfs tmpfs /dev/shm
mount -t tmpfs -o mode=755 tmpfs /run
install -d -o postgres -g postgres /run/postgresql /run/efm
echo ready
read -r || true
"""


def send(pids, number):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def give_to_postgres(path):
    shutil.chown(path, "postgres", "postgres")
    return path


class Host:
    def __init__(self, name, number, network, root):
        self.name = name
        self.ipv4 = f"{IPV4_PREFIX}{number}"
        self.ipv6 = f"{IPV6_PREFIX}{number}"
        self.mac = f"02:00:00:00:00:{number:02x}"
        self.dir = root / name
        self.dir.mkdir()
        give_to_postgres(self.dir)
        self.env = {"PATH": f"{self.dir}/bin:{PG_BIN}:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": str(self.dir),
                    "LANG": "C.UTF-8"}
        self._network = network
        self._anchor = None

    def __repr__(self):
        return self.name

    @property
    def is_on(self):
        return self._anchor is not None

    def power_on(self):
        """Gives the host a link and empty volatile state. Starts no services."""
        anchor = subprocess.Popen(
            ["unshare", "--net", "--mount", "--ipc", "--uts", "--pid", "--fork", "--mount-proc",
             "bash", "-c", _INIT, "init", self.name, self.dir.parent],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        if not anchor.stdout.readline():
            raise LabError(f"cannot create the namespaces of {self.name}")
        self._anchor = anchor
        self._network.plug(self, anchor.pid)
        self.run(["ip", "-batch", "-"], user="root", stdin=(
            f"link set lo up\nlink set eth0 up\naddress add {self.ipv4}/{IPV4_BITS} dev eth0\n"
            f"address add {self.ipv6}/{IPV6_BITS} dev eth0 nodad\n"))

    def add_second_network(self):
        """Returns the host's address there. It lasts until the host is powered off."""
        address = self.ipv4.replace(IPV4_PREFIX, SECOND_IPV4_PREFIX)
        self._network.plug_second_network(self, self._anchor.pid)
        self.run(["ip", "-batch", "-"], user="root", stdin=(
            f"link set eth1 up\naddress add {address}/{IPV4_BITS} dev eth1\n"))
        return address

    def power_off(self):
        """Dies silently: the link goes first, so that no FIN or RST gets out."""
        self._network.silence(self)
        # The kernel would remove the link in its own time, which may be after the next boot needs the name.
        with open(self._proc("ns/net")):
            self.halt()
            self._network.unplug(self)

    def halt(self):
        anchor, self._anchor = self._anchor, None
        if anchor:
            anchor.communicate()

    def pids(self, program=None):
        """The host's live processes, or those that run one program, as this process sees them."""
        namespace = os.readlink(self._proc("ns/pid_for_children"))
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if os.readlink(process / "ns/pid") == namespace:
                    if Path(os.readlink(process / "exe")).name == program or not program:
                        found.append(int(process.name))
        return found

    def freeze(self, program=None):
        """Returns the processes that were stopped, among them any that were forked meanwhile."""
        frozen = set()
        while running := set(self.pids(program)) - frozen:
            send(running, signal.SIGSTOP)
            frozen |= running
        return frozen

    def thaw(self):
        send(self.pids(), signal.SIGCONT)

    def has_address(self, address):
        try:
            if ":" in address:
                return ipaddress.ip_address(address).packed.hex() in self._proc("net/if_inet6").read_text()
            return f"-- {address}\n" in self._proc("net/fib_trie").read_text()
        except (OSError, LabError):
            return False

    def volatile(self, path):
        """Where this process finds a file under the host's /run."""
        return self._proc("root") / path.lstrip("/")

    def write(self, name, text, mode=0o600):
        """Writes a file owned by postgres under the host's folder."""
        path = self.dir / name
        if not path.parent.exists():
            path.parent.mkdir()
            give_to_postgres(path.parent)
        path.write_text(text)
        path.chmod(mode)
        return give_to_postgres(path)

    def script(self, name, body):
        """Installs a shell script on the host's PATH."""
        return self.write(f"bin/{name}", f"#!/bin/sh\n{body}\n", 0o755)

    def run(self, argv, *, stdin="", check=True, **identity):
        # Files, not pipes: a daemon started by the command would keep a pipe open.
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
            child = self._start(argv, subprocess.PIPE, out, err, **identity)
            try:
                child.communicate(stdin.encode(), timeout=_COMMAND_TIMEOUT_S)
            finally:
                child.kill()
                child.wait()
            out.seek(0)
            err.seek(0)
            done = subprocess.CompletedProcess(argv, child.returncode, out.read(), err.read())
        if check and done.returncode:
            raise LabError(f"{self.name}: {' '.join(map(str, argv))}: exit {done.returncode}\n"
                           f"{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return done

    def spawn(self, argv, log, **identity):
        """Starts a program whose output is appended to LOG.log in the host's folder."""
        with open(self.dir / f"{log}.log", "a") as out:
            child = self._start(argv, subprocess.DEVNULL, out, out, **identity)
        # The host cannot end while one of its processes is left unreaped.
        threading.Thread(target=child.wait, daemon=True).start()
        return child

    def read_log(self, log):
        path = self.dir / f"{log}.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def sockets(self):
        """Sockets that this thread opens inside the block belong to the host."""
        return entered("net", self._proc("ns/net"))

    def _proc(self, name):
        anchor = self._anchor
        if not anchor:
            raise LabError(f"{self.name} is powered off")
        return Path(f"/proc/{anchor.pid}/{name}")

    def _start(self, argv, stdin, stdout, stderr, user="postgres", privileges=("--init-groups",), env=None):
        account = pwd.getpwnam(user)
        with entered("pid", self._proc("ns/pid_for_children")):
            return subprocess.Popen(
                ["nsenter", *(f"--{option}={self._proc(f'ns/{kind}')}" for option, kind in
                              (("mount", "mnt"), ("ipc", "ipc"), ("uts", "uts"), ("net", "net"))),
                 "setpriv", f"--reuid={account.pw_uid}", f"--regid={account.pw_gid}", *privileges, *map(str, argv)],
                env={**self.env, **(env or {})}, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True)
