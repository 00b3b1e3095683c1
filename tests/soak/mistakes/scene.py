"""A cluster that is installed as the manual says, the ways of spoiling it, and the DBA who puts it right again."""

import contextlib
import re
import shutil
import time

import psycopg2
from lab import NODE_TIMEOUT_S, LabError, wait_until
from lab.host import PG_MAJOR, Host, give_to_postgres
from lab.network import IPV4_BITS, IPV4_PREFIX

from soak.cluster import Cluster
from soak.healing import DBA_PATIENCE_S

SUBNET = f"{IPV4_PREFIX}0/{IPV4_BITS}"
PASSWORD = "of-the-lab"
# A connection string is copied from node to node, so the path is the same on each.
PASSFILE = "/run/pgpass"
VERSION = int(PG_MAJOR)
_STRANGER_NUMBER = 98
_HBA = f"""local all postgres trust
local all efm scram-sha-256
host postgres app {SUBNET} trust
host postgres efm {SUBNET} scram-sha-256
host replication efm {SUBNET} scram-sha-256
host replication replicator {SUBNET} scram-sha-256
"""
GRANTS = """
GRANT pg_read_all_settings, pg_read_all_stats TO efm;
GRANT EXECUTE ON FUNCTION pg_ls_dir(text, boolean, boolean), pg_stat_file(text, boolean), pg_read_binary_file(text),
    pg_read_binary_file(text, bigint, bigint, boolean) TO efm;
""" + ("GRANT pg_checkpoint TO efm;" if VERSION >= 15 else "")
_SCHEMA = f"""
CREATE ROLE efm LOGIN REPLICATION PASSWORD '{PASSWORD}';
CREATE ROLE replicator LOGIN REPLICATION PASSWORD '{PASSWORD}';
CREATE TABLE report (line int);
""" + GRANTS
_SETTINGS = {"archive_mode": "on", "archive_command": "true", "password_encryption": "scram-sha-256",
             "wal_retrieve_retry_interval": "500ms"}
_FIRST_LIMITS = {"max_connections": 100, "max_worker_processes": 8, "max_locks_per_transaction": 64,
                 "max_prepared_transactions": 2}


class Scene(Cluster):
    def __init__(self, lab, shape, timeout_s=NODE_TIMEOUT_S):
        super().__init__(lab, timeout_s)
        self.undo = contextlib.ExitStack()
        self.victims = []  # Of the mistake that is being made.
        self.excused = set()  # Standbys that were told not to follow a new primary.
        self._shape = shape
        self._limits = dict(_FIRST_LIMITS)
        self._sound_files = {}  # By node and path: the text.
        self._cures = []
        self._edits = []  # Of postgresql.auto.conf, which the agents write too, and copy from each other.
        self._agents_to_reload, self._agents_to_restart = set(), set()
        self._down_since = {}

    # Making mistakes.

    def set(self, node, reload=True, **settings):
        node.db.configure(settings)
        if reload:
            self.reload(node)

    def append(self, node, name, line, reload=True):
        self.rewrite(node, name, lambda text: f"{text}{line}\n", reload)

    def rewrite(self, node, name, change, reload=True):
        """For a file that the DBA keeps a sound copy of."""
        path = node.db.data / name
        path.write_text(change(path.read_text()))
        if reload:
            self.reload(node)

    def reload(self, node):
        node.db.pg_ctl("reload", check=False)

    def restart(self, node):
        node.db.pg_ctl("stop", "--mode=fast", check=False)
        node.db.start(check=False)

    def raise_limit(self, node, name):
        """The cure is to raise it on the others too."""
        self._limits[name] += 1
        self.set(node, **{name: self._limits[name]})
        self.restart(node)

    def edit_auto_conf(self, node, change, pattern, cure=""):
        """The DBA will put `cure` in the place of `pattern`, wherever it has spread to."""
        self._edits.append((pattern, cure))
        self.rewrite(node, "postgresql.auto.conf", change)

    def sql(self, node, statement, cure, is_local=False):
        """The cure is run on whichever node is then the primary, unless it `is_local`."""
        self.cure_by_sql(cure, node if is_local else None)
        node.db.sql(statement)

    def cure_by_sql(self, statement, node=None):
        def cure(primary):
            with contextlib.suppress(psycopg2.Error, LabError):
                (node or primary).db.sql(statement, seconds=DBA_PATIENCE_S)
                return True
            return False

        self.later(cure)

    def later(self, cure):
        """Once there is a primary, the cure is called with it until it returns true."""
        self._cures.append(cure)

    def session(self, node):
        return self.undo.enter_context(node.db.session())

    def spawn(self, host, *argv):
        child = host.spawn(argv, "workload")
        self.undo.callback(child.kill)
        return child

    def create(self, path, text=""):
        self.undo.callback(path.unlink, missing_ok=True)
        path.write_text(text)
        return give_to_postgres(path)

    def chmod(self, path, mode, owner="postgres"):
        def restore(mode_before):
            with contextlib.suppress(FileNotFoundError):
                give_to_postgres(path).chmod(mode_before)

        self.undo.callback(restore, path.stat().st_mode)
        shutil.chown(path, owner, owner)
        path.chmod(mode)

    def hanging_script(self, node):
        """It hangs until the mistake is undone, and then fails."""
        return node.script("hang", f"while [ -e {self.create(node.dir / 'hanging')} ]; do sleep 0.5; done; exit 1")

    def ip(self, host, command, cure):
        """Powering the host off cures it too."""
        host.run(["ip", *command.split()], user="root")
        self.undo.callback(lambda: host.is_on and host.run(["ip", *cure.split()], user="root", check=False))

    def configure_agent(self, node, properties, restart=False):
        before = dict(line.split("=", 1) for line in node.agent.properties_file.read_text().splitlines())
        self.undo.callback(node.agent.configure, {name: before.get(name) for name in properties})
        node.agent.configure(properties)
        if restart:
            self._agents_to_restart.add(node)
            self._restart_agent(node)
        else:
            self.reload_agent(node)

    def reload_agent(self, node):
        self._agents_to_reload.add(node)
        node.agent.efmctl("reload", check=False)

    def _restart_agent(self, node):
        if node.agent.is_running():
            node.agent.stop()
        self.launch_agent(node)
        wait_until(f"the agent of {node} answers or ends", lambda: not node.agent.is_running() or node.agent.status())
        if not node.agent.is_running():
            node.agent.await_exit()

    # Undoing them.

    def undo_mistakes(self):
        """What needs a running server is left to make_round()."""
        self.mend_disks()
        self.lab.network.heal()
        self.undo.close()
        for node in self.members:
            self._restore_files(node)
        for node in self.members:
            if not node.is_on:
                self._power_on(node)
            elif node.db:
                self.reload(node)
            if node in self._agents_to_restart or not (node.agent.is_running() or node.agent.unexpected_exit()):
                self._restart_agent(node)
            elif node in self._agents_to_reload:
                node.agent.efmctl("reload", check=False)
        self._agents_to_restart.clear()
        self._agents_to_reload.clear()

    def make_round(self, primaries):
        """A rejoin may bring a spoilt file back, so the DBA looks again and again."""
        for node in self.lab.databases:
            self._restore_files(node)
        if len(primaries) == 1:
            self._cures = [cure for cure in self._cures if not cure(primaries[0])]
        for node in self.lab.databases:
            self._bring_back(node, primaries)
        # Limits only rise, so the standbys come first.
        pending = sorted(filter(self._awaits_restart, self.lab.databases), key=lambda node: node in primaries)
        if pending:
            self.restart(pending[0])

    def unfinished_work(self, primary):
        if self._cures:
            return f"the DBA has {len(self._cures)} cures to apply"
        for node in self.lab.databases:
            if self._spoilt_files(node) or self._awaits_restart(node):
                return f"the DBA has yet to restore the settings of {node}"
        return None

    def note_healed(self, primary):
        self.primary = primary
        self.excused.clear()
        self._edits.clear()
        self._down_since.clear()
        for node in self.lab.databases:
            shutil.rmtree(node.agent.state_dir / "diverged-wal", ignore_errors=True)
            shutil.rmtree(node.agent.state_dir / "unarchived-wal", ignore_errors=True)
            shutil.rmtree(node.db.data.with_suffix(".before-clone"), ignore_errors=True)

    def _spoilt_files(self, node):
        """With the text that each should have."""
        files = dict(self._sound_files[node])
        if node.db:
            if _is_being_rebuilt(node):
                return {}
            files[node.db.data / "postgresql.conf"] += "".join(
                f"{name} = {value}\n" for name, value in self._limits.items())
            auto_conf = node.db.data / "postgresql.auto.conf"
            files[auto_conf] = _read(auto_conf)
            for pattern, cure in self._edits:
                files[auto_conf] = re.sub(pattern, cure, files[auto_conf])
        return {path: text for path, text in files.items() if _read(path) != text}

    def _restore_files(self, node):
        for path, text in (spoilt := self._spoilt_files(node)).items():
            with contextlib.suppress(FileNotFoundError):
                node.write(path, text, 0o755 if path.parent.name == "bin" else 0o600)
        if spoilt and node.db and node.is_on:
            self.reload(node)

    @staticmethod
    def _awaits_restart(node):
        return not _is_being_rebuilt(node) and node.db.ask(
            "SELECT name FROM pg_file_settings WHERE error IS NOT NULL UNION "
            "SELECT name FROM pg_settings WHERE pending_restart")

    def _bring_back(self, node, primaries):
        now = time.monotonic()
        if node.db.is_running() or _is_being_rebuilt(node):
            self._down_since.pop(node, None)
        elif now > self._down_since.setdefault(node, now) + DBA_PATIENCE_S:
            del self._down_since[node]
            if primaries or node.db.is_marked():
                node.agent.efmctl("resume", check=False)
            else:
                node.db.start(check=False)

    # Installing.

    def _start(self):
        lab = self.lab
        self._undo.callback(self.undo.close)
        self.stranger = Host("stranger", _STRANGER_NUMBER, lab.network, lab.root)
        self._undo.callback(self.stranger.halt)
        self.stranger.power_on()
        self.stranger.env["PGPASSWORD"] = PASSWORD
        timeout, long_timeout = f"{self.timeout_s:g}s", f"{5 * self.timeout_s:g}s"
        first, *_ = lab.build(*self._shape, settings=_SETTINGS, properties={
            "db.user": "efm", "auto.rewind": True, "auto.basebackup": True, "ping.server.ip": self.stranger.ipv4,
            "node.timeout": timeout, "local.timeout": timeout,
            "switchover.timeout": long_timeout, "restart.connection.timeout": long_timeout})
        for node in lab.nodes:
            self._equip(node)
            self._install(node)
            self._power_on(node)
        first.db.start()
        first.db.sql(_SCHEMA)
        lab.start_databases()
        for node in lab.nodes:
            self.launch_agent(node)
        lab.await_voters(*lab.nodes)
        lab.start_client()

    @staticmethod
    def _power_on(node):
        node.power_on()
        node.volatile(PASSFILE).symlink_to(node.dir / ".pgpass")

    def _install(self, node):
        files = [node.write(".pgpass", f"*:*:*:efm:{PASSWORD}\n*:*:*:replicator:{PASSWORD}\n"),
                 node.script("fence", "exit 0"), node.script("post-promotion", "exit 0")]
        node.agent.configure(dict(zip(("db.passfile", "script.fence", "script.post.promotion"), files)))
        if node.db:
            node.db.write_hba(_HBA)
            files += [node.db.data / name for name in ("postgresql.conf", "pg_hba.conf", "pg_ident.conf")]
            auto_conf = node.db.data / "postgresql.auto.conf"
            login = f"user=replicator passfile={PASSFILE}"
            auto_conf.write_text(auto_conf.read_text().replace("user=postgres", login))
        self._sound_files[node] = {path: path.read_text() for path in files}
        self._restore_files(node)


def _is_being_rebuilt(node):
    return (node.agent.state_dir / "rebuilding.conf").exists()


def _read(path):
    try:
        return path.read_bytes().decode()
    except FileNotFoundError:
        return ""
