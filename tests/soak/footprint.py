"""What the agents hold, sampled whenever the cluster is whole. It must not grow with the number of faults."""

import contextlib
import os
import re
from pathlib import Path

from soak import saves
from soak.violation import Violation

MEMORY = "memory (kB)"
# How far the least of the last third of the samples may lie above the most of the first third.
_ALLOWANCES = {MEMORY: 1024, "descriptors": 2, "threads": 1, "state (kB)": 32}
# A single sample may catch a probe or a hook at work.
FEWEST_SAMPLES = 9


def _state_kilobytes(folder):
    total = 0
    for path in folder.rglob("*"):
        if path.relative_to(folder).parts[0] not in saves.FOLDERS:
            with contextlib.suppress(FileNotFoundError):
                total += path.stat().st_size
    return total // 1024


def measure(agent):
    status = Path(f"/proc/{agent.pid}/status").read_text()
    return {MEMORY: int(re.search(r"RssAnon:\s*(\d+)", status)[1]),
            "descriptors": len(os.listdir(f"/proc/{agent.pid}/fd")),
            "threads": int(re.search(r"Threads:\s*(\d+)", status)[1]),
            "state (kB)": _state_kilobytes(agent.state_dir)}


class Footprint:
    """Of one agent, which lives through the whole run."""

    def __init__(self, node, judges_memory):
        self._node = node
        # AddressSanitizer holds freed memory back, and reports leaks itself.
        self._series = {name: [] for name in _ALLOWANCES if judges_memory or name != MEMORY}

    def sample(self):
        measured = measure(self._node.agent)
        for name, values in self._series.items():
            values.append(measured[name])
        return measured

    def check(self):
        for name, (early, late) in self._thirds().items():
            if min(late) > max(early) + _ALLOWANCES[name]:
                raise Violation(f"growth: {name} on {self._node} went from {max(early)} to {min(late)}")

    def describe(self):
        changes = [f"{name} {min(early)} -> {min(late)}" for name, (early, late) in self._thirds().items()]
        return ", ".join(changes) or "too short to judge growth"

    def _thirds(self):
        return {name: (values[:len(values) // 3], values[-(len(values) // 3):])
                for name, values in self._series.items() if len(values) >= FEWEST_SAMPLES}
