"""Runs clusters of growing size that keep many service groups, and prints what they cost and how fast they recover."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import idle
from lab import Lab, LabError, wait_until
from lab.installation import install

_WINDOW_S = 20
_PATIENCE_S = 600
_STOP_TIMEOUT_S = 2
_DEFAULTS = dict.fromkeys(["db.user", "db.database", "db.port", "is.witness", "node.timeout", "local.timeout",
                           "local.period", "script.notification"])
# As cheap as a resource can be, so that the figures are the agents'.
_RESOURCE_AGENT = """#!/bin/sh
state=/run/$OCF_RESOURCE_INSTANCE
read -r host </proc/sys/kernel/hostname
note() { echo "$1 $OCF_RESOURCE_INSTANCE" >>"${0%/*}/$host.actions"; }
case $1 in
start) echo yes >"$state"; note start ;;
stop) : >"$state"; note stop ;;
monitor) [ -s "$state" ] || exit 7 ;;
*) exit 3 ;;
esac
"""


def _write_services(lab, groups):
    """Each node is the first choice of an equal share. Its groups go to the next two nodes."""
    agent = lab.root / "resource-agent"
    agent.write_text(_RESOURCE_AGENT)
    agent.chmod(0o755)
    nodes = lab.nodes
    domains = "".join(
        f'<failoverdomain name="d{first}" ordered="1" nofailback="1">' + "".join(
            f'<failoverdomainnode name="{nodes[(first + step) % len(nodes)].name}" priority="{min(step + 1, 2)}"/>'
            for step in range(3)) + "</failoverdomain>" for first in range(len(nodes)))
    services = "".join(
        f'<service name="g{number}" domain="d{number % len(nodes)}" takeover="lease">'
        f'<ocf name="r{number}" agent="{agent}"><action name="stop" timeout="{_STOP_TIMEOUT_S}"/>'
        '<action name="status" interval="30"/></ocf></service>' for number in range(groups))
    file = lab.root / "cluster.conf"
    file.write_text(f"<rm><failoverdomains>{domains}</failoverdomains>{services}</rm>")
    return file


def _actions(lab, verb, nodes):
    logs = [lab.root / f"{node.name}.actions" for node in nodes]
    return sum(log.read_text().count(f"{verb} ") for log in logs if log.exists())


def _seconds_until_all_run(lab, nodes, groups):
    began = time.monotonic()
    wait_until(f"all {groups} groups run", lambda: _actions(lab, "start", nodes) >= groups, _PATIENCE_S, step=0.05)
    return time.monotonic() - began


def _watch(lab):
    before = idle.counters(lab)
    time.sleep(_WINDOW_S)
    return idle.figures(lab, before)


def _measure(lab, agents, groups):
    nodes = lab.build(databases=0, witnesses=agents, vip=False, properties=_DEFAULTS)
    for node in nodes:
        node.agent.user = "root"
    lab.start_agents()
    wait_until("all have joined", lambda: len(nodes[0].agent.status().get("nodes", ())) == agents, _PATIENCE_S)

    nodes[0].agent.efmctl("apply", _write_services(lab, groups), user="root")
    first_start_s = _seconds_until_all_run(lab, nodes, groups)
    wait_until("the record says so", lambda: nodes[0].agent.output("service-status-json").count('"started"') >= groups)
    cost = _watch(lab)

    coordinator = nodes[0].agent.status()["membershipcoordinator"]
    victim = next(node for node in nodes if node.address != coordinator)
    survivors = [node for node in nodes if node is not victim]
    victim.power_off()
    takeover_s = _seconds_until_all_run(lab, survivors, groups)
    if stops := _actions(lab, "stop", nodes):
        raise LabError(f"{stops} groups were stopped on healthy nodes")
    return [f"{first_start_s:.0f} s", f"{cost['cpu_percent'] / agents:.1f}%",
            f"{cost['traffic_kb_per_s'] / agents:.1f} KB/s", f"{cost['pss_mb'] / agents:.0f} MB", f"{takeover_s:.1f} s"]


def main():
    parser = argparse.ArgumentParser(prog="scripts/bench-scale", description=__doc__)
    parser.add_argument("--agents", type=int, nargs="+", default=[3, 8, 16, 32], choices=range(3, 65), metavar="N")
    parser.add_argument("--groups", type=int, default=1000, metavar="N")
    options = parser.parse_args()

    print("| Agents | First start | CPU an agent | Traffic an agent | Memory an agent | Takeover |")
    print("|---" * 6 + "|")
    with install(in_memory=False) as installation:
        for agents in options.agents:
            with Lab(installation) as lab:
                try:
                    print(f"| {agents} | {' | '.join(_measure(lab, agents, options.groups))} |", flush=True)
                except LabError as error:
                    logs = Path(tempfile.mkdtemp(prefix="efm-scale-"))
                    lab.save_logs(logs)
                    sys.exit(f"scale: {error}; the logs are in {logs}")


if __name__ == "__main__":
    main()
