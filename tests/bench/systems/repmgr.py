"""repmgr with repmgrd on each database host, no witness and no fencing script."""

from lab import wait_until
from lab.host import PG_BIN
from systems.remote_shell import remote_shell
from systems.system import System


class Repmgr(System):
    TITLE = "repmgr"
    PACKAGE = "repmgr-common"
    PROFILES = {
        "default": {"monitor_interval_secs": 2, "reconnect_attempts": 6, "reconnect_interval": 10},
        "tuned": {"monitor_interval_secs": 1, "reconnect_attempts": 2, "reconnect_interval": 1},
    }
    LONG_WAITS = {"default": {"crash": 55, "node-death": 65}, "tuned": {"node-death": 10}}

    def start(self):
        nodes = self.build({"shared_preload_libraries": "repmgr"})
        self.lab.start_databases()
        wait_until("both standbys stream", lambda: self.has_both_standbys(nodes[0]))
        for number, node in enumerate(nodes, start=1):
            self._configure(node, number)
            _repmgr(node, "primary" if node is nodes[0] else "standby", "register")
            nodes[0].db.replicate_to(*nodes[1:])
        for node in nodes:
            node.spawn(["repmgrd", "-f", node.dir / "repmgr.conf", "--daemonize=false",
                        "--pid-file=/run/postgresql/repmgrd.pid"], "repmgrd")

    def is_ready(self, primary):
        return all(node.db.ask("SELECT repmgr.repmgrd_is_running() AND NOT repmgr.repmgrd_is_paused()") == [True]
                   for node in self.lab.nodes)

    def switch_over(self, primary, target):
        with remote_shell(target, self.lab.nodes):
            _repmgr(target, "standby", "switchover", "--siblings-follow")

    def cycle_s(self):
        return self.settings["monitor_interval_secs"]

    def _configure(self, node, number):
        command = f"{PG_BIN}/repmgr -f {node.dir}/repmgr.conf"
        settings = {
            "node_id": number,
            "node_name": node.name,
            "conninfo": f"host={node.address} user=postgres dbname=postgres connect_timeout=2",
            "data_directory": node.db.data,
            "pg_bindir": PG_BIN,
            "pg_ctl_options": f"-l {node.dir}/pg_ctl.log",
            "failover": "automatic",
            "promote_command": f"{command} standby promote",
            "follow_command": f"{command} standby follow --upstream-node-id=%n",
            **self.settings,
        }
        node.write("repmgr.conf", "".join(f"{name}='{value}'\n" for name, value in settings.items()))


def _repmgr(node, *arguments):
    node.run(["repmgr", "-f", node.dir / "repmgr.conf", *arguments])
