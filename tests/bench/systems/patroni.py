"""Patroni, with an etcd member on each database host."""

import contextlib
import http.client
import json

import routes
from lab import wait_until
from lab.host import PG_BIN
from lab.session import PORT
from systems.system import System

_API_PORT = routes.HEALTH_PORT
_ETCD_PORT = 2379
_ETCD_PEER_PORT = 2380
# The settings of the sample in Patroni's source.
_HAPROXY = f"""
global
    maxconn 100
defaults
    mode tcp
    retries 2
    timeout connect 4s
    timeout check 5s
    timeout client 30m
    timeout server 30m
listen primary
    bind :5000
    option httpchk
    http-check expect status 200
    default-server inter 3s fall 3 rise 2 on-marked-down shutdown-sessions
    server name address maxconn 100 check port {_API_PORT}
"""


class Patroni(System):
    TITLE = "Patroni"
    PACKAGE = "patroni"
    PROFILES = {
        "default": {"ttl": 30, "loop_wait": 10, "retry_timeout": 10},
        "tuned": {"ttl": 20, "loop_wait": 2, "retry_timeout": 3, "primary_start_timeout": 0},
        "extreme": {"ttl": 5, "loop_wait": 1, "retry_timeout": 2, "primary_start_timeout": 0},
    }
    LONG_WAITS = {"default": {"crash": 15, "node-death": 30}, "tuned": {"node-death": 20}}
    BALANCER_WAIT_S = 9
    RECOVERS_FROM = {"default": ("switchover", "crash")}

    def start(self):
        primary, *standbys = nodes = self.build()
        for node in nodes:
            self._start_etcd(node)
        self.lab.start_databases()
        wait_until("etcd is healthy", lambda: all(_request(node, _ETCD_PORT, "/health") for node in nodes))
        self._start_patroni(primary)
        wait_until("Patroni has a leader", lambda: _request(primary, _API_PORT, "/primary"))
        for node in standbys:
            self._start_patroni(node)
        if self.case.has_applications:
            self.routes = {"haproxy": routes.start_haproxy(self.lab, _HAPROXY)}

    def is_ready(self, primary):
        members = _request(primary, _API_PORT, "/cluster").get("members", [])
        roles = sorted(member["role"] for member in members if member.get("state") == "running")
        if roles == ["leader", "replica", "replica"] and primary.db.ask(
                "SELECT count(*) FROM pg_replication_slots WHERE active") == [2]:
            return _request(primary, _API_PORT, "/config").items() >= self.settings.items()
        # A patch that changes nothing wakes Patroni's loop, which shortens the set-up.
        for node in self.lab.nodes:
            _request(node, _API_PORT, "/config", patch={"loop_wait": self.settings["loop_wait"]})
        return False

    def switch_over(self, primary, target):
        target.run(["patronictl", "-c", target.dir / "patroni.yml", "switchover", "lab",
                    "--leader", primary.name, "--candidate", target.name, "--force"])

    def cycle_s(self):
        return self.settings["loop_wait"]

    def _start_etcd(self, node):
        peer, client = f"http://{node.address}:{_ETCD_PEER_PORT}", f"http://{node.address}:{_ETCD_PORT}"
        members = ",".join(f"{member.name}=http://{member.address}:{_ETCD_PEER_PORT}" for member in self.lab.nodes)
        node.spawn(["etcd", "--name", node.name, "--data-dir", node.dir / "etcd", "--initial-cluster", members,
                    "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
                    "--listen-client-urls", client, "--advertise-client-urls", client], "etcd")

    def _start_patroni(self, node):
        configuration = {
            "scope": "lab",
            "name": node.name,
            "restapi": {"listen": f"{node.address}:{_API_PORT}", "connect_address": f"{node.address}:{_API_PORT}"},
            "etcd3": {"hosts": [f"{member.address}:{_ETCD_PORT}" for member in self.lab.nodes]},
            # A watchdog device would reset the machine that runs the lab, not the simulated host.
            "watchdog": {"mode": "off"},
            "bootstrap": {"dcs": {**self.settings, "postgresql": {"use_pg_rewind": True}}},
            "postgresql": {
                "listen": f"*:{PORT}",
                "connect_address": f"{node.address}:{PORT}",
                "data_dir": str(node.db.data),
                "bin_dir": str(PG_BIN),
                "pgpass": str(node.dir / "pgpass"),
                "authentication": {"superuser": {"username": "postgres"}, "replication": {"username": "postgres"}},
            },
        }
        node.spawn(["patroni", node.write("patroni.yml", json.dumps(configuration))], "patroni")


def _request(node, port, path, patch=None):
    """The JSON of a successful answer, or nothing."""
    with contextlib.closing(http.client.HTTPConnection(node.address, port, timeout=2)) as connection:
        try:
            with node.sockets():
                connection.request("PATCH" if patch else "GET", path, patch and json.dumps(patch))
            response = connection.getresponse()
            return json.load(response) if response.status == 200 else {}
        except (OSError, http.client.HTTPException):
            return {}
