"""What systems cost while nothing happens and no client is connected."""

import contextlib
import os
import time
from pathlib import Path

from lab import LabError

_SETTLE_S = 3
# A whole cycle of the slowest manager's checks.
_WINDOW_S = 10


def measure(systems, runs):
    """Watches all of them at once. Yields, for each run, the figures of each system."""
    time.sleep(_SETTLE_S)
    for _ in range(runs):
        before = [counters(system.lab) for system in systems]
        time.sleep(_WINDOW_S)
        costs = [figures(system.lab, earlier) for system, earlier in zip(systems, before)]
        for system in systems:
            if not system.has_both_standbys(system.lab.nodes[0]):
                raise LabError(f"{system.TITLE} did not keep its cluster whole while idle")
        yield costs


def figures(lab, earlier):
    seconds, cpu_s, sent = (late - early for early, late in zip(earlier, counters(lab)))
    return {"pss_mb": memory_mb(lab, "Pss"),
            "cpu_percent": 100 * cpu_s / seconds, "traffic_kb_per_s": sent / 1024 / seconds}


def memory_mb(lab, kind):
    """Of all the manager's processes. `kind` is a line of smaps_rollup."""
    lines = (line.split() for node in lab.nodes for pid in _manager_pids(node)
             for line in _read(pid, "smaps_rollup").splitlines())
    return sum(int(words[1]) for words in lines if words[0] == f"{kind}:") / 1024


def counters(lab):
    return (time.monotonic(), sum(_cpu_s(pid) for node in lab.nodes for pid in node.pids()),
            sum(_bytes_sent(node) for node in lab.nodes))


def _manager_pids(node):
    """All but the managed database, and the shell that is the host's first process."""
    return set(node.pids()) - set(node.pids("bash")) - set(node.pids("postgres") if node.db else [])


def _read(pid, name):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/{name}").read_text()
    return ""


def _cpu_s(pid):
    """User and system time of the process and of its finished children."""
    return sum(map(int, _read(pid, "stat").rpartition(")")[2].split()[11:15])) / os.sysconf("SC_CLK_TCK")


def _bytes_sent(node):
    with node.sockets():
        devices = _read("thread-self", "net/dev")
    return int(devices.partition("eth0:")[2].split()[8])
