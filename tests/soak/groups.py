"""Service groups whose resource agent keeps a ledger, so that even the briefest double run is seen."""

import json

from soak.violation import Violation

# A group is taken over by lease, on trust that a silent node has stopped it. The others wait for proof.
_TRUSTING = {"roamer", "follower"}
_ATTRIBUTES = {
    "roamer": 'domain="founders" takeover="lease"',
    "follower": 'follow="primary" takeover="lease"',
    "keeper": 'domain="founders" takeover="fenced"',
}
GROUPS = tuple(_ATTRIBUTES)
RELOCATABLE = ("roamer", "keeper")
_ACTIONS = '<action name="stop" timeout="3"/><action name="status" interval="2"/>'

_RESOURCE_AGENT = """#!/bin/sh
read -r host </proc/sys/kernel/hostname
case $1 in
    meta-data) echo '<resource-agent/>' ;;
    start) echo "start $host $OCF_RESKEY_group" >>{ledger}; : >"/run/$OCF_RESKEY_group.runs" ;;
    stop) rm -f "/run/$OCF_RESKEY_group.runs"; echo "stop $host $OCF_RESKEY_group" >>{ledger} ;;
    monitor) test -e "/run/$OCF_RESKEY_group.runs" || exit 7 ;;
    *) exit 3 ;;
esac
"""


def check_ledger(lines):
    """No group starts while it runs elsewhere, except a trusting one on a host that has no working agent."""
    running, unattended = set(), set()
    for number, line in enumerate(lines, start=1):
        match line.split():
            case "start", host, group:
                excused = unattended if group in _TRUSTING else set()
                if others := {other for other, its in running if its == group} - excused - {host}:
                    # A late start on a host whose agent was frozen is the same gap, seen from the other side.
                    if host not in excused:
                        raise Violation(f"a group runs twice: {group} started on {host} while it ran on "
                                        f"{', '.join(sorted(others))} (line {number} of groups.log)")
                running.add((host, group))
            case "stop", host, group:
                running.discard((host, group))
            case "off", host:
                running = {(other, group) for other, group in running if other != host}
            case "unattended", host:
                unattended.add(host)
            case ["healed"]:
                unattended.clear()
            case _:
                raise ValueError(f"line {number} of groups.log is not understood: {line!r}")


class Groups:
    def __init__(self, lab):
        self._lab = lab
        self._ledger = lab.root / "groups.log"
        self._ledger.touch()
        self.resource_agent = lab.root / "resource-agent"
        self.resource_agent.write_text(_RESOURCE_AGENT.format(ledger=self._ledger))
        self.resource_agent.chmod(0o755)

    def apply(self, nodes):
        members = "".join(f'<failoverdomainnode name="{node.name}"/>' for node in nodes)
        services = "".join(
            f'<service name="{group}" {attributes}>'
            f'<ocf name="{group}" agent="{self.resource_agent}" group="{group}">{_ACTIONS}</ocf></service>'
            for group, attributes in _ATTRIBUTES.items())
        file = self._lab.root / "cluster.conf"
        file.write_text('<rm><failoverdomains><failoverdomain name="founders" restricted="1">'
                        f"{members}</failoverdomain></failoverdomains>{services}</rm>")
        nodes[0].agent.efmctl("apply", file, user="root")

    def note(self, *words):
        with open(self._ledger, "a") as ledger:
            ledger.write(" ".join(map(str, words)) + "\n")

    def check(self):
        check_ledger(self._ledger.read_text().splitlines())

    def defect(self, asked):
        """Why not every group runs once, and where this node's agent says; or None."""
        status = json.loads(asked.agent.efmctl("service-status-json", check=False).stdout or "{}")
        for group in GROUPS:
            shown = status.get("groups", {}).get(group, {}).get("incarnations", [])
            hosts = [node.address for node in self._lab.nodes
                     if node.is_on and node.volatile(f"/run/{group}.runs").exists()]
            if len(hosts) != 1 or [(each["state"], each["node"]) for each in shown] != [("started", *hosts)]:
                return f"{group} runs on {hosts}, and {asked} shows {shown}"
        return None
