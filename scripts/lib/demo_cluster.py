"""A cluster on loopback addresses that lives in one temporary folder."""

import contextlib
import json
import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PATIENCE_S = 120
FOLDER_PREFIX = "efm-demo-"
# Below the range from which the kernel gives ports to outgoing connections.
PORTS = range(17800, 18800)
PGBOUNCER = "/usr/sbin/pgbouncer"


class DemoError(Exception):
    pass


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise DemoError(f"gave up after {PATIENCE_S} s waiting until {what}")
        time.sleep(0.1)


@dataclass(frozen=True)
class Node:
    name: str
    address: str
    dir: Path

    @property
    def data(self) -> Path:
        return self.dir / "data"

    @property
    def properties(self) -> Path:
        return self.dir / "demo.properties"


class Cluster:
    def __init__(self, folder: Path, pg_bin: Path) -> None:
        self.dir = folder
        self.pg_bin = pg_bin
        self.nodes = [Node(name, f"127.0.0.{number}", folder / name)
                      for number, name in enumerate(["db1", "db2", "db3", "witness"], start=11)]
        self.databases = self.nodes[:-1]
        self.witness = self.nodes[-1]
        self.passfile = folder / "pgpass"
        self.pooler_settings = self.witness.dir / "pgbouncer.ini"
        self.pooler_databases = self.witness.dir / "databases.ini"
        self.db_port = 0
        self.pooler_port = 0
        self._password = secrets.token_hex(16)
        # PostgreSQL refuses to run as root.
        self._owner = pwd.getpwnam("postgres") if os.geteuid() == 0 else None

    @classmethod
    def in_new_folder(cls, pg_bin: Path) -> "Cluster":
        cluster = cls(Path(tempfile.mkdtemp(prefix=FOLDER_PREFIX, dir="/var/tmp")), pg_bin)
        cluster._own(cluster.dir)
        return cluster

    @property
    def conninfo(self) -> str:
        """Finds whichever server is the primary."""
        hosts = ",".join(node.address for node in self.databases)
        return (f"host={hosts} port={self.db_port} user=postgres passfile={self.passfile} connect_timeout=2 "
                "target_session_attrs=read-write")

    @property
    def pooled_conninfo(self) -> str:
        return f"host={self.witness.address} port={self.pooler_port} user=postgres passfile={self.passfile}"

    def start_databases(self, guard: Path) -> None:
        shutil.copyfile(guard, self.dir / guard.name)
        (self.dir / guard.name).chmod(0o644)
        self.db_port = self._free_port()
        self._write(self.passfile, f"*:*:*:postgres:{self._password}\n")
        for node in self.nodes:
            node.dir.mkdir()
            self._own(node.dir)
        primary, *standbys = self.databases
        self.run(self.pg_bin / "initdb", "-D", primary.data, "--username=postgres", "--auth=scram-sha-256",
                 "--pwfile", self._write(self.dir / "password", self._password), "--data-checksums", "--no-sync")
        with open(primary.data / "pg_hba.conf", "a") as hba:
            hba.writelines(f"host {name} all 127.0.0.0/8 scram-sha-256\n" for name in ("all", "replication"))
        with open(primary.data / "postgresql.conf", "a") as conf:
            conf.write(f"shared_preload_libraries = '{self.dir / guard.name}'\n")
        self._start_server(primary)
        for node in standbys:
            self.run(self.pg_bin / "pg_basebackup", "-D", node.data, "--write-recovery-conf", "--checkpoint=fast",
                     "--no-sync", "-d", f"host={primary.address} port={self.db_port} application_name={node.name}")
            self._start_server(node)

    def start_pooler(self) -> None:
        """It runs beside the witness, whose agent keeps the included file pointing at the primary."""
        self.pooler_port = self._free_port()
        self._write(self.pooler_databases, f"postgres = host={self.databases[0].address} port={self.db_port}\n")
        users = self._write(self.witness.dir / "users.txt", f'"postgres" "{self._password}"\n')
        self._write(self.pooler_settings, (
            f"[databases]\n%include {self.pooler_databases}\n"
            f"[pgbouncer]\nlisten_addr = {self.witness.address}\nlisten_port = {self.pooler_port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = {users}\nadmin_users = postgres\npool_mode = transaction\n"))
        self.spawn(self.witness.dir / "pgbouncer.log", PGBOUNCER, self.pooler_settings)
        wait_until("PgBouncer runs", lambda: not self.psql("SELECT 1", check=False, pooled=True).returncode)

    def start_agents(self, programs: Path) -> None:
        # The owner of the cluster may not be able to read the checkout.
        for name in ("efm-agent", "efmctl"):
            shutil.copyfile(programs / name, self.dir / name)
            (self.dir / name).chmod(0o755)
        self.run(self.dir / "efmctl", "make-certs", self.dir / "tls", *(node.address for node in self.nodes))
        port = self._free_port()
        for node in self.nodes:
            self._write(node.properties, "".join(
                f"{name}={value}\n" for name, value in self._properties(node, port).items()))
            self._write(node.dir / "demo.nodes", "".join(f"{peer.address}:{port}\n" for peer in self.nodes))
            self.start_agent(node)

    def start_agent(self, node: Node) -> None:
        self.spawn(node.dir / "agent.log", self.dir / "efm-agent", node.properties)

    def power_off(self, node: Node) -> None:
        """Kills the node's agent and server at once, and drops what a boot would."""
        doomed = self._agent_pids(node) + self._server_pids(node)
        _send(doomed, signal.SIGSTOP)
        _send(doomed, signal.SIGKILL)
        wait_until(f"{node.name} is down", lambda: not self._agent_pids(node))
        shutil.rmtree(node.dir / "run")

    def remove(self) -> None:
        # Agents first, or they would start the servers again.
        for node in self.nodes:
            _send(self._agent_pids(node), signal.SIGKILL)
        _send(_pids_running(PGBOUNCER, self.pooler_settings), signal.SIGKILL)

        def all_stopped() -> bool:
            pids = [pid for node in self.databases for pid in self._server_pids(node)]
            _send(pids, signal.SIGQUIT)
            return not pids and not any(self._agent_pids(node) for node in self.nodes)

        wait_until("the servers have stopped", all_stopped)
        shutil.rmtree(self.dir)

    def efmctl(self, command: str, *options: str, check: bool = False) -> str:
        return self.run(self.dir / "efmctl", command, self.witness.properties, *options, check=check).stdout

    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = json.loads(self.efmctl("cluster-status-json") or "{}")
        return status

    def psql(self, statement: str, check: bool = True, pooled: bool = False) -> subprocess.CompletedProcess[str]:
        conninfo = self.pooled_conninfo if pooled else self.conninfo
        return self.run(self.pg_bin / "psql", "-XqAt", "-d", conninfo, "-c", statement, check=check)

    def spawn(self, log: Path, *argv: str | Path) -> subprocess.Popen[str]:
        with open(self._write(log, ""), "a") as out:
            child = subprocess.Popen(argv, stdout=out, stderr=out, **self._process_options())
        # PostgreSQL takes an unreaped server for a running one.
        threading.Thread(target=child.wait, daemon=True).start()
        return child

    def run(self, *argv: str | Path, check: bool = True) -> subprocess.CompletedProcess[str]:
        done: subprocess.CompletedProcess[str] = subprocess.run(
            argv, capture_output=True, text=True, timeout=PATIENCE_S, **self._process_options())
        if check and done.returncode:
            raise DemoError(f"{Path(argv[0]).name} failed: {done.stderr.strip()}")
        return done

    def _properties(self, node: Node, port: int) -> dict[str, object]:
        tls = self.dir / "tls"
        common = {
            "bind.address": f"{node.address}:{port}", "auto.allow.hosts": "true",
            "db.user": "postgres", "db.database": "postgres", "db.port": self.db_port, "db.passfile": self.passfile,
            "tls.ca.file": tls / "ca.crt", "tls.cert.file": tls / f"{node.address}.crt",
            "tls.key.file": tls / f"{node.address}.key",
            "state.dir": node.dir / "state", "lock.dir": node.dir / "run", "log.dir": node.dir / "log",
            "pgbouncer.consoles": f"{self.witness.address}:{self.pooler_port}",
        }
        if node is self.witness:
            return {**common, "is.witness": "true", "pgbouncer.include.file": self.pooler_databases}
        return {**common, "db.bin": self.pg_bin, "db.data.dir": node.data, "application.name": node.name,
                "auto.rewind": "true"}

    def _start_server(self, node: Node) -> None:
        with open(node.data / "postgresql.conf", "a") as conf:
            conf.write(f"listen_addresses = '{node.address}'\nport = {self.db_port}\n"
                       f"unix_socket_directories = '{node.dir}'\nshared_buffers = 16MB\n"
                       "dynamic_shared_memory_type = mmap\n")
        self.spawn(node.dir / "postgres.log", self.pg_bin / "postgres", "-D", node.data)
        wait_until(f"PostgreSQL runs on {node.name}", lambda: not self.run(
            self.pg_bin / "pg_isready", "-h", node.address, "-p", str(self.db_port), check=False).returncode)

    def _free_port(self) -> int:
        for port in PORTS:
            with contextlib.suppress(OSError):
                for node in self.nodes:
                    with socket.socket() as probe:
                        probe.bind((node.address, port))
                return port
        raise DemoError(f"no port from {PORTS[0]} to {PORTS[-1]} is free")

    def _agent_pids(self, node: Node) -> list[int]:
        return _pids_running(self.dir / "efm-agent", node.properties)

    def _server_pids(self, node: Node) -> list[int]:
        return _find_processes(lambda process: (process / "cwd").readlink() == node.data
                               and (process / "exe").readlink().name == "postgres")

    def _process_options(self) -> dict[str, Any]:
        identity = {"user": self._owner.pw_uid, "group": self._owner.pw_gid, "extra_groups": []} if self._owner else {}
        environment = {"PATH": "/usr/bin:/bin", "HOME": str(self.dir), "LANG": "C.UTF-8", "PGUSER": "postgres",
                       "PGPASSFILE": str(self.passfile)}
        return {**identity, "env": environment, "cwd": self.dir, "stdin": subprocess.DEVNULL, "start_new_session": True}

    def _write(self, path: Path, text: str) -> Path:
        path.touch(0o600)
        with open(path, "a") as file:
            file.write(text)
        self._own(path)
        return path

    def _own(self, path: Path) -> None:
        if self._owner:
            os.chown(path, self._owner.pw_uid, self._owner.pw_gid)


def _pids_running(*argv: str | Path) -> list[int]:
    command = "".join(f"{word}\0" for word in argv).encode()
    return _find_processes(lambda process: (process / "cmdline").read_bytes() == command)


def _find_processes(matches: Callable[[Path], bool]) -> list[int]:
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if matches(process):
                found.append(int(process.name))
    return found


def _send(pids: Iterable[int], number: signal.Signals) -> None:
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)
