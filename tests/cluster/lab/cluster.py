"""One test's world: the nodes, the network between them, and a client."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

from lab import network, session
from lab.agent import NODE_TIMEOUT_S, endpoint
from lab.client import Client, find_second_writer
from lab.host import PG_BIN, Host
from lab.node import Node
from lab.vip import VipWatch
from lab.waiting import stays_true, wait_until

EFM_GID = 64123
# Long enough for an agent to have acted, if it were going to.
_OBSERVATION_S = 2 * NODE_TIMEOUT_S
_CLIENT_NUMBER = 99
_LOG_TAIL_LINES = 25
_PROPERTIES = {
    "db.user": "postgres", "db.database": "postgres", "db.port": session.PORT, "auto.allow.hosts": True,
    "node.timeout": f"{NODE_TIMEOUT_S}s", "local.timeout": f"{NODE_TIMEOUT_S}s", "local.period": "500ms",
}


class Lab:
    def __init__(self, installation):
        self.installation = installation
        self.nodes = []
        self.vip = None
        self._undo = contextlib.ExitStack()

    def __enter__(self):
        with self._undo as undo:
            self.root = Path(undo.enter_context(tempfile.TemporaryDirectory(dir=self.installation.dir)))
            self.root.chmod(0o755)
            (self.root / "hosts").write_text("127.0.0.1 localhost\n")
            groups = [line for line in Path("/etc/group").read_text().splitlines() if not line.startswith("efm:")]
            (self.root / "group").write_text("\n".join([*groups, f"efm:x:{EFM_GID}:postgres\n"]))
            self._hook_log = self.root / "hooks.log"
            self._hook_log.touch()
            self._hook_log.chmod(0o666)
            self.network = network.Network()
            undo.callback(self.network.close)
            self.client = Client(self._switch_on(Host("client", _CLIENT_NUMBER, self.network, self.root)))
            self.certificates = self.client.host.dir / "tls"
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_):
        self.client.stop()
        self._undo.close()

    @property
    def databases(self):
        return [node for node in self.nodes if node.db]

    # Setting up.

    def start(self, *arguments, ready=True, **options):
        """build(), then run()."""
        nodes = self.build(*arguments, **options)
        self.run(ready)
        return nodes

    def build(self, databases=3, witnesses=0, *, properties=None, settings=None, addressing="ipv4", vip=True):
        """Configures db1 as the primary, db2... as its standbys, and witness1...; starts nothing. Returns them.

        `properties` are for every agent and `settings` for every server. `addressing` is ipv4, ipv6 or names.
        """
        self._addressing = addressing
        self._properties = dict(_PROPERTIES)
        if vip:
            address, prefix = ((network.VIP6, network.IPV6_BITS) if addressing == "ipv6" else
                               (network.VIP, network.IPV4_BITS))
            self.vip = VipWatch(address, prefix, self.nodes)
            self._undo.callback(self.vip.stop)
            self._properties |= {"virtual.ip": address, "virtual.ip.prefix": prefix, "virtual.ip.interface": "eth0"}
        self._properties |= properties or {}
        self._settings = settings or {}
        for _ in range(databases):
            self.add_node()
        for _ in range(witnesses):
            self.add_node(is_witness=True)
        for node in self.nodes:
            node.agent.list_peers(*self.nodes)
        return list(self.nodes)

    def add_node(self, is_witness=False):
        """A configured host that knows the present nodes. A database is a stopped copy of the one they began with."""
        rank = 1 + sum(is_witness == (node.db is None) for node in self.nodes)
        name, number = (f"witness{rank}", 20 + rank) if is_witness else (f"db{rank}", 10 + rank)
        node = self._switch_on(
            Node(name, number, self.network, self.root, self.installation, is_witness, self._addressing))
        with open(self.root / "hosts", "a") as hosts:
            hosts.write(f"{node.ipv4} {name}\n")
        self.make_certificates(self.certificates, node.address)
        node.agent.use_certificate(self.certificates)
        node.agent.configure({"bind.address": endpoint(node.address), "is.witness": is_witness})
        if node.db:
            node.agent.configure({"db.bin": PG_BIN, "db.data.dir": node.db.data, "db.service.owner": "postgres",
                                  "application.name": name})
            node.db.create(self.installation.template, self._settings)
            if self.nodes:
                node.db.make_standby_of(self.nodes[0])
        node.agent.configure(self._properties)
        node.agent.list_peers(*self.nodes)
        self.nodes.append(node)
        return node

    def make_certificates(self, folder, *addresses):
        self.client.host.run([self.installation.program("efmctl"), "make-certs", folder, *addresses])
        return folder

    def run(self, ready=True, candidates=None):
        """Starts everything, and waits until the cluster has formed and, if `ready`, a failover would succeed."""
        primary = self.nodes[0]
        self.start_databases()
        self.start_agents()
        self.await_voters(*self.nodes)
        self.await_cluster(primary, candidates)
        if ready:
            self.await_ready(primary)
        self.start_client()

    def start_databases(self):
        for node in self.databases:
            if not node.db.is_running():
                node.db.start()

    def start_agents(self, *nodes):
        for node in nodes or self.nodes:
            node.agent.launch()
        for node in nodes or self.nodes:
            node.agent.await_start()

    def start_client(self):
        self.client.start(*(node.ip for node in self.databases), *([self.vip.address] if self.vip else []))
        self.await_primary(self.nodes[0])

    def record_hooks(self, hooks):
        """Has every agent record these hooks, such as {"fence": "%p %f"}, for hook_calls()."""
        for node in self.nodes:
            recorder = node.script("record-hook", f'echo "$(hostname) $*" >>{self._hook_log}')
            node.agent.configure({f"script.{name}": f"{recorder} {name} {arguments}".strip()
                                  for name, arguments in hooks.items()})

    # Acting.

    def rank(self, *standbys):
        for place, standby in enumerate(standbys, start=1):
            standby.agent.efmctl("set-priority", standby.address, place)

    def cut_replication(self, primary, *standbys):
        """The standbys fall behind: they lack the table `unsent`, and what is written from now on."""
        primary.db.replicate_to(*standbys)
        for standby in standbys:
            self.network.cut(primary, standby, port=session.PORT)
        primary.db.sql("CREATE TABLE unsent AS SELECT 1")

    def replace_with_divergence(self, old, new):
        """The primary loses power with commits that its successor lacks, and stays off."""
        self.cut_replication(old, new)
        old.power_off()
        self.await_primary(new)
        self.network.heal()

    # Waiting and looking.

    def await_voters(self, *voters):
        """Waits until each of these nodes knows that they, and no others, are the voters."""
        __tracebackhide__ = True
        expected = ", ".join(sorted(node.address for node in voters))
        for node in voters:
            wait_until(f"{node} knows that the voters are {voters}",
                       lambda: re.findall(r"The voters are (.*)\.", node.agent.log())[-1:] == [expected])

    def await_cluster(self, primary, candidates=None):
        """Waits until the primary has the VIP and these standbys, by default all, stream and could succeed it."""
        __tracebackhide__ = True
        if candidates is None:
            candidates = [node for node in self.databases if node is not primary]
        standbys = {standby.address for standby in candidates}
        roles = {primary.address: "Primary"} | dict.fromkeys(standbys, "Standby")

        def is_shown():
            status = primary.agent.status()
            shown = {address: node["type"] for address, node in status.get("nodes", {}).items()}
            return shown.items() >= roles.items() and set(status["failoverpriority"]) == standbys

        for standby in candidates:
            wait_until(f"{standby} streams", standby.db.is_streaming)
        wait_until(f"the status shows {primary} as the primary, and {candidates} on the priority list", is_shown)
        if self.vip:
            wait_until(f"only {primary} holds the VIP", lambda: self.vip.holders() == [primary])

    def await_coordinator(self, primary):
        """The coordinator's role moves off the primary's node when it can."""
        others = {node.address: node for node in self.nodes if node is not primary}
        return wait_until("another node than the primary coordinates",
                          lambda: others.get(primary.agent.status().get("membershipcoordinator")))

    def await_ready(self, node):
        __tracebackhide__ = True
        wait_until(f"{node} says that a failover would succeed", lambda: node.agent.status().get("failoverready"))

    def await_primary(self, *candidates):
        """Waits until one of the nodes takes the client's writes, through the VIP too, and returns it."""
        __tracebackhide__ = True
        primary = wait_until(f"one of {candidates} is the primary",
                             lambda: next((node for node in candidates if node.db.is_primary()), None))
        self.client.await_write(primary, via=self.vip and self.vip.address)
        return primary

    def await_streaming(self, primary, *standbys):
        __tracebackhide__ = True
        for standby in standbys:
            wait_until(f"{standby} streams from {primary}", lambda: standby.db.streams_from(primary))
        primary.db.replicate_to(*standbys)

    def notifications(self, kind, about=None):
        return [note for node in self.nodes for note in node.agent.notifications()
                if note.kind == kind and (not about or about.address in note.subject)]

    def await_notification(self, kind, about=None, saying=""):
        __tracebackhide__ = True
        return wait_until(f"an agent announces {kind} {saying}", lambda: next(
            (note for note in self.notifications(kind, about) if saying in note.body), None))

    def hook_calls(self):
        """In order, each as "HOST HOOK ARGUMENT..."."""
        return self._hook_log.read_text().splitlines()

    def await_hook(self, call):
        __tracebackhide__ = True
        wait_until(f"the hook call {call!r} is made", lambda: call in self.hook_calls())

    def observe(self, what, condition):
        __tracebackhide__ = True
        stays_true(what, condition, _OBSERVATION_S)

    def observe_no_promotion(self, *standbys):
        __tracebackhide__ = True
        self.observe(f"none of {standbys} is promoted", lambda: not any(node.db.is_primary() for node in standbys))

    def observe_undisturbed(self, primary):
        """The primary's server goes on without a restart, and nobody else has ever been promoted."""
        __tracebackhide__ = True
        with primary.db.session() as open_session:
            self.observe(f"{primary} serves", lambda: open_session.query("SELECT NOT pg_is_in_recovery()")[0][0])
        self.await_primary(primary)
        assert self.client.writers() == [primary.name]

    # After the test.

    def check_promises(self):
        self.client.stop()
        second_writer = find_second_writer(self.client.writes)
        assert not second_writer, "two hosts took writes at once"
        assert not (self.vip and self.vip.overlap), "two hosts held the VIP at once"
        for node in self.nodes:
            assert not node.agent.unexpected_exit(), f"the agent of {node} died"
            assert not re.search(r"SUMMARY: \w+Sanitizer", node.agent.log()), f"a sanitizer faults the agent of {node}"

    def save_logs(self, folder):
        """Returns the ends of the agents' logs."""
        for pattern in ("*.log", "*/*.log", "*/*.properties", "*/*.nodes", "*/data/postgresql.auto.conf"):
            for file in self.root.glob(pattern):
                copy = folder / file.relative_to(self.root)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
        (folder / "writes.log").write_text("".join(f"{write}\n" for write in list(self.client.writes)))
        return "\n".join(f"{node}: {line}" for node in self.nodes
                         for line in node.agent.log().splitlines()[-_LOG_TAIL_LINES:])

    def _switch_on(self, host):
        self._undo.callback(host.halt)
        host.power_on()
        return host
