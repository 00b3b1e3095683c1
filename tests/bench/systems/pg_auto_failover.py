"""pg_auto_failover, with its monitor on a fourth host. It always replicates synchronously."""

import json
import shutil

from lab import wait_until
from lab.host import PG_BIN
from lab.session import PORT
from systems.system import System


class PgAutoFailover(System):
    TITLE = "pg_auto_failover"
    PACKAGE = "pg-auto-failover-cli"
    PROFILES = {
        "default": {"monitor": {}, "keeper": {}},
        "tuned": {
            "monitor": {"health_check_period": 1000, "health_check_timeout": 1000, "health_check_max_retries": 1,
                        "health_check_retry_delay": 500, "node_considered_unhealthy_timeout": 3000,
                        "primary_demote_timeout": 3000, "startup_grace_period": 1000},
            "keeper": {"network_partition_timeout": 3, "postgresql_restart_failure_timeout": 1,
                       "postgresql_restart_failure_max_retries": 1},
        },
    }
    LONG_WAITS = {"default": {"crash": 10, "node-death": 60}, "tuned": {"crash": 10, "node-death": 10}}
    IS_BUSY = True

    def start(self):
        *nodes, self._monitor = self.build(witnesses=1)
        self._start_monitor()
        for node in nodes:
            if node is not nodes[0]:
                shutil.rmtree(node.db.data)
            _create(node, "postgres", "--name", node.name, "--dbname", "postgres", "--monitor", self._monitor_uri())
            for name, value in self.settings["keeper"].items():
                _autoctl(node, "config", "set", f"timeout.{name}", value)
            node.spawn(["pg_autoctl", "run"], "pg_autoctl")

    def is_ready(self, primary):
        nodes = json.loads(_autoctl(self._monitor, "show", "state", "--json", check=False).stdout or "[]")
        settled = {node["nodename"]: node["current_group_state"] for node in nodes
                   if node["current_group_state"] == node["assigned_group_state"] and node["health"] == 1}
        return settled == {node.name: "primary" if node is primary else "secondary" for node in self.lab.databases}

    def switch_over(self, primary, target):
        _autoctl(target, "perform", "promotion", "--name", target.name)

    def cycle_s(self):
        return self.settings["monitor"].get("health_check_period", 5000) / 1000

    def _monitor_uri(self):
        return f"postgres://autoctl_node@{self._monitor.address}:{PORT}/pg_auto_failover?sslmode=prefer"

    def _start_monitor(self):
        monitor = self._monitor
        _create(monitor, "monitor")
        monitor.write("data/pg_hba.conf", (self.lab.nodes[0].db.data / "pg_hba.conf").read_text())
        with open(monitor.dir / "data/postgresql.auto.conf", "a") as conf:
            conf.writelines(f"pgautofailover.{name} = {value}\n" for name, value in self.settings["monitor"].items())
        monitor.spawn(["pg_autoctl", "run"], "pg_autoctl")
        wait_until("the monitor answers", lambda: monitor.run(["pg_isready"], check=False).returncode == 0)


def _create(host, *arguments):
    host.env |= {"XDG_RUNTIME_DIR": "/run/postgresql", "PGDATA": str(host.dir / "data")}
    # Without --hostname, pg_autoctl looks for its own address by routing to a public one.
    _autoctl(host, "create", *arguments, "--hostname", host.address, "--pgport", PORT, "--pgctl", PG_BIN / "pg_ctl",
             "--auth", "trust", "--no-ssl")


def _autoctl(host, *arguments, check=True):
    return host.run(["pg_autoctl", *arguments], check=check)
