"""efm-agent on one host, handled as its operator would: through its files, signals and efmctl."""

import json
import re
import signal
from pathlib import Path
from typing import NamedTuple

from lab.host import send
from lab.waiting import LabError, wait_until

PORT = 7800
NODE_TIMEOUT_S = 2
CLUSTER = "lab"
# What a service manager gives an agent that runs as the database's owner.
_CAPABILITIES = ("--init-groups", "--inh-caps=+net_admin,+net_raw", "--ambient-caps=+net_admin,+net_raw")


class Notification(NamedTuple):
    node: object
    kind: str
    subject: str
    body: str


def endpoint(address):
    return f"[{address}]:{PORT}" if ":" in address else f"{address}:{PORT}"


class Agent:
    def __init__(self, node, installation):
        self._node = node
        self._installation = installation
        self._properties = {}
        self._process = None
        self.user = "postgres"
        self.properties_file = node.dir / f"{CLUSTER}.properties"
        self.nodes_file = node.dir / f"{CLUSTER}.nodes"
        self.state_dir = node.dir / "state"
        recorder = node.script("record-notification", (
            f"printf '%s\\037%s\\037%s\\036\\n' \"$EFM_EVENT_KIND\" \"$1\" \"$2\" >>{node.dir}/notifications.log"))
        self.configure({"script.notification": recorder, "state.dir": self.state_dir, "log.dir": node.dir / "log"})

    def configure(self, properties):
        """Changes the properties file. None removes a property."""
        self._properties.update(properties)
        self._node.write(self.properties_file, "".join(
            f"{name}={str(value).lower() if isinstance(value, bool) else value}\n"
            for name, value in self._properties.items() if value is not None), 0o644)

    def list_peers(self, *peers):
        self._node.write(self.nodes_file, "".join(endpoint(peer.address) + "\n" for peer in peers), 0o644)

    def use_certificate(self, folder, address=None):
        name = address or self._node.address
        self.configure({"tls.ca.file": folder / "ca.crt", "tls.cert.file": folder / f"{name}.crt",
                        "tls.key.file": folder / f"{name}.key"})

    def use_programs(self, installation):
        """For efmctl from now on, and for the agent from its next start."""
        self._installation = installation

    def launch(self):
        self._process = self._node.spawn([self._installation.program("efm-agent"), self.properties_file], "agent",
                                         user=self.user, privileges=_CAPABILITIES)

    def start(self):
        self.launch()
        self.await_start()

    def await_start(self):
        def answers():
            if not self.is_running():
                raise LabError(f"the agent of {self._node} did not start:\n{self.log()[-2000:]}")
            return self.status()

        wait_until(f"the agent of {self._node} answers", answers)

    def stop(self):
        self.signal(signal.SIGTERM)
        if code := self.await_exit():
            raise LabError(f"the agent of {self._node} ended with status {code} on SIGTERM")

    def kill(self):
        self.signal(signal.SIGKILL)
        self.await_exit()

    def freeze(self):
        self.signal(signal.SIGSTOP)

    def thaw(self):
        self.signal(signal.SIGCONT)

    def signal(self, number):
        send([self._process.pid], number)

    def await_exit(self):
        """For an exit that the test expects. Returns the status."""
        wait_until(f"the agent of {self._node} exits", lambda: not self.is_running(), step=0.02)
        ended, self._process = self._process, None
        return ended.returncode

    def is_running(self):
        return self._process is not None and self._process.returncode is None

    def forget(self):
        """Its host is losing power."""
        self._process = None

    def unexpected_exit(self):
        return self._process and self._process.returncode

    @property
    def pid(self):
        return self._process.pid

    def resident_megabytes(self):
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024

    def efmctl_argv(self, command, *arguments):
        return [self._installation.program("efmctl"), command, self.properties_file, *arguments]

    def efmctl(self, command, *arguments, **options):
        return self._node.run(self.efmctl_argv(command, *arguments), **options)

    def output(self, command, *arguments):
        """What a command prints, whatever its exit status."""
        done = self.efmctl(command, *arguments, check=False)
        return done.stdout + done.stderr

    def refusal(self, command, *arguments, **options):
        """What a command that must fail prints."""
        done = self.efmctl(command, *arguments, check=False, **options)
        assert done.returncode > 0, f"efmctl {command} was not refused:\n{done.stdout}"
        return done.stdout + done.stderr

    def status(self):
        """Empty if the agent does not answer."""
        return json.loads(self.efmctl("cluster-status-json", check=False).stdout or "{}")

    def sees(self, node):
        """The node's type in this agent's status: Primary, Standby, Idle and so on."""
        return self.status().get("nodes", {}).get(node.address, {}).get("type")

    def priority_list(self):
        return self.status().get("failoverpriority", [])

    def await_type(self, node, expected):
        __tracebackhide__ = True
        wait_until(f"{self._node} sees {node} as {expected}", lambda: self.sees(node) == expected)

    def await_status(self, pattern):
        """Waits until cluster-status says something."""
        __tracebackhide__ = True
        wait_until(f"the status on {self._node} says {pattern!r}",
                   lambda: re.search(pattern, self.output("cluster-status")))

    def log(self):
        return self._node.read_log("agent")

    def await_log(self, pattern, **options):
        __tracebackhide__ = True
        return wait_until(f"the agent of {self._node} logs {pattern!r}", lambda: re.search(pattern, self.log()),
                          **options)

    def notifications(self):
        records = self._node.read_log("notifications").split("\x1e\n")[:-1]
        return [Notification(self._node, *record.split("\x1f")) for record in records]
