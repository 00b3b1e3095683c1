"""PostgreSQL on one host, handled as its DBA would."""

import contextlib
import signal
from pathlib import Path

import psycopg2

from lab.host import PG_MAJOR, send
from lab.namespaces import admin
from lab.session import PORT, Session
from lab.waiting import PATIENCE_S, LabError, wait_until

# Small and quick to start, so that several clusters fit on two cores.
_SETTINGS = {
    "listen_addresses": "*", "unix_socket_directories": "/run/postgresql",
    "shared_buffers": "8MB", "min_wal_size": "4MB", "max_wal_size": "64MB", "autovacuum": "off", "jit": "off",
    "logging_collector": "on", "log_directory": "..", "log_filename": "postgres.log",
}
_TRUST = "".join(f"local {database} all trust\nhost {database} all all trust\n" for database in ("all", "replication"))
_GLANCE_S = 3


class Database:
    def __init__(self, node):
        self._node = node
        self.data = node.dir / "data"
        self.config = self.data

    def create(self, template, settings):
        admin("cp", "--archive", template, self.data)
        self.write_hba(_TRUST)
        self._node.write("data/postgresql.conf", "")
        self.configure({**_SETTINGS, **settings})

    def configure(self, settings):
        """Appends to postgresql.conf, for the next start or reload."""
        with open(self.config / "postgresql.conf", "a") as conf:
            conf.writelines(f"{name} = {_quoted(value)}\n" for name, value in settings.items())

    def move_to(self, folder):
        """Moves a stopped server's data, and tells its agent. The log stays where it is."""
        admin("mv", self.data, folder)
        self.data = self.config = folder
        self.configure({"log_directory": self._node.dir})
        self._node.agent.configure({"db.data.dir": folder})

    def move_to_a_volume(self, name, size):
        """Makes a folder of the stopped server's data the top of a file system, with root's lost+found in it. Only the
        host sees it, until it loses power."""
        self._node.run(["sh", "-ec", """
            mv "$1" "$1.original"; mkdir "$1"
            mount -t tmpfs -o "size=$2,mode=0700,uid=postgres,gid=postgres" tmpfs "$1"
            cp --archive "$1.original/." "$1"; rm -r "$1.original"; mkdir -m 0700 "$1/lost+found"
            """, "sh", self.data / name, size], user="root")

    def write_hba(self, text):
        self._node.write(self.config / "pg_hba.conf", text)

    def make_standby_of(self, upstream, options="user=postgres"):
        """Sets up a stopped server the way pg_basebackup -R does."""
        conninfo = f"host={upstream.address} port={PORT} application_name={self._node.name} {options}"
        self._node.write("data/standby.signal", "")
        with open(self.data / "postgresql.auto.conf", "a") as conf:
            conf.write(f"primary_conninfo = {_quoted(conninfo)}\n")

    def adopt_debian_layout(self):
        """Has Debian's own tool move a stopped server's configuration out of the data directory."""
        root = self._node.write("etc/README", "").parent
        self._node.run(["pg_createcluster", PG_MAJOR, "main", "--datadir", self.data, "--port", PORT,
                        "--logfile", self._node.dir / "pg_ctl.log"], env={"PG_CLUSTER_CONF_ROOT": str(root)})
        self.config = root / PG_MAJOR / "main"

    def pg_ctl(self, *arguments, check=True):
        return self._node.run(["pg_ctl", "-D", self.config, "-l", self._node.dir / "pg_ctl.log", *arguments],
                              check=check)

    def start(self, check=True):
        """Returns whether the server started."""
        if not self.is_running():
            # After a boot its process id is likely to be another program's, and PostgreSQL would refuse.
            (self.data / "postmaster.pid").unlink(missing_ok=True)
        # From version 18 on, pg_ctl reports success if a standby that was shut down fails to start.
        return self.pg_ctl("start", check=check).returncode == 0 and self.is_running()

    def stop(self):
        self.pg_ctl("stop", "-m", "fast")

    def crash(self):
        """Kills the postmaster and its children, none of which gets to react to the others' death."""
        doomed = self.freeze()
        send(doomed, signal.SIGKILL)
        wait_until("the killed server is gone", lambda: not doomed & set(self._node.pids("postgres")), step=0.01)

    def freeze(self):
        return self._node.freeze("postgres")

    def pids(self, title):
        """The server's processes whose title, as ps shows it, contains this text."""
        found = []
        for pid in self._node.pids("postgres"):
            with contextlib.suppress(OSError):
                if title in Path(f"/proc/{pid}/cmdline").read_text():
                    found.append(pid)
        return found

    def session(self, seconds=PATIENCE_S):
        """A superuser's connection over the host's Unix socket, so that cuts do not get in the way."""
        return Session(str(self._node.volatile("/run/postgresql")), "postgres", seconds)

    def sql(self, statement, *arguments, seconds=PATIENCE_S):
        with self.session(seconds) as session:
            return session.query(statement, *arguments, seconds=seconds)

    def value(self, statement, *arguments):
        return self.sql(statement, *arguments)[0][0]

    def ask(self, statement, *arguments):
        """For conditions to wait on: the first column, or no rows from a server that cannot answer."""
        try:
            return [row[0] for row in self.sql(statement, *arguments, seconds=_GLANCE_S)]
        except (psycopg2.Error, LabError):
            return []

    def alter_system(self, name, value):
        self.sql(f"ALTER SYSTEM SET {name} = %s", value)
        self.sql("SELECT pg_reload_conf()")
        wait_until(f"{name} is in force", lambda: self.shows(name, value))

    def shows(self, name, value):
        return self.ask("SELECT current_setting(%s)", name) == [value]

    def is_running(self):
        return self._node.is_on and bool(self._node.pids("postgres"))

    def is_suspended(self):
        """It has processes, and a signal has stopped them all."""
        states = set()
        for pid in self._node.pids("postgres"):
            with contextlib.suppress(OSError):
                states.add(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0])
        return states == {"T"}

    def is_primary(self):
        return self.ask("SELECT pg_is_in_recovery()") == [False]

    def is_standby(self):
        return self.ask("SELECT pg_is_in_recovery()") == [True]

    def is_marked(self):
        return (self.data / "standby.signal").exists()

    def is_streaming(self):
        return self.ask("SELECT status FROM pg_stat_wal_receiver") == ["streaming"]

    def streams_from(self, upstream):
        return self.ask("SELECT sender_host FROM pg_stat_wal_receiver WHERE status = 'streaming'") == [upstream.address]

    def started_at(self):
        return self.value("SELECT pg_postmaster_start_time()")

    def has_table(self, name):
        return self.ask("SELECT to_regclass(%s) IS NOT NULL", name) == [True]

    def write_wal(self, megabytes):
        """Fills whole segments, which are of one megabyte."""
        with self.session() as session:
            for _ in range(megabytes):
                session.query("SELECT pg_logical_emit_message(false, 'lab', 'filler'), pg_switch_wal()")

    def replicate_to(self, *standbys):
        """Waits until the standbys have replayed all that this primary has written so far."""
        position = self.value("SELECT pg_current_wal_flush_lsn()")
        for standby in standbys:
            wait_until(f"{standby} has replayed {position}",
                       lambda: standby.db.ask("SELECT pg_last_wal_replay_lsn() >= %s", position) == [True])


def _quoted(value):
    return "'" + str(value).replace("'", "''") + "'"
