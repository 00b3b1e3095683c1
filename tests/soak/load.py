"""No false failover: a cluster at its default settings, on an overloaded machine, must be left alone."""

import contextlib
import itertools
import os
import re
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from soak import footprint, sanitizers
from soak.priority import set_session_niceness
from soak.violation import Violation

_DEFAULTS = dict.fromkeys(["node.timeout", "local.timeout", "local.period"])
_UPSETS = {"promotion_begun", "primary_database_failed", "standby_database_failed", "primary_isolated", "commits_held",
           "primary_restarted", "second_primary_stopped", "vip_released", "rebuild_begun", "internal_error"}
_PGBENCH_SCALE, _PGBENCH_CLIENTS, _PGBENCH_RATE = 4, 4, 100
_SAMPLE_EVERY_S = 5

# Each burner ends when its standard input closes, even because this process was killed.
_BURNER = "{work} & read -r; kill -- -$$"
_BURN_PROCESSOR = "while :; do :; done"
_DISK_WRITERS = 6
_BURN_DISK = 'while dd if=/dev/zero of="$1" bs=16M count=4 oflag=direct,dsync conv=notrunc status=none; do :; done'


@contextlib.contextmanager
def saturated(folder, niceness):
    """Keeps every core busy, and the disk under this folder, on which it takes 384 MB."""
    def start(work, *arguments):
        return undo.enter_context(subprocess.Popen(["bash", "-c", _BURNER.format(work=work), "burner", *arguments],
                                                   stdin=subprocess.PIPE, start_new_session=True))

    with contextlib.ExitStack() as undo:
        for _ in os.sched_getaffinity(0):
            burner = start(_BURN_PROCESSOR)
            os.setpriority(os.PRIO_PGRP, burner.pid, niceness)
            set_session_niceness(burner.pid, niceness)
        for number in range(_DISK_WRITERS):
            start(_BURN_DISK, folder / f"burner-{number}")
        yield


class Counters(NamedTuple):
    at: float
    idle_ticks: int
    all_ticks: int
    disk_busy_ms: int
    sectors_written: int

    @classmethod
    def read(cls, folder):
        ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
        idle, iowait = ticks[3:5]
        device = folder.stat().st_dev
        for major, minor, _, *fields in map(str.split, Path("/proc/diskstats").read_text().splitlines()):
            if os.makedev(int(major), int(minor)) == device:
                return cls(time.monotonic(), idle + iowait, sum(ticks), int(fields[9]), int(fields[6]))
        raise OSError(f"{folder} is on no disk that /proc/diskstats lists")


def _describe_utilisation(samples):
    def processors(earlier, later):
        return 1 - (later.idle_ticks - earlier.idle_ticks) / (later.all_ticks - earlier.all_ticks)

    def disk(earlier, later):
        return (later.disk_busy_ms - earlier.disk_busy_ms) / 1000 / (later.at - earlier.at)

    first, last = samples[0], samples[-1]
    shares = [f"{share.__name__} {share(first, last):.1%} busy "
              f"(least {min(itertools.starmap(share, itertools.pairwise(samples))):.1%})"
              for share in (processors, disk)]
    megabytes = (last.sectors_written - first.sectors_written) * 512 / 1e6
    return f"{', '.join(shares)}, {megabytes / (last.at - first.at):.0f} MB/s written"


class Calm:
    """Three databases at the default settings, and the proof that nothing has happened to them."""

    def __init__(self, lab):
        self._lab = lab
        self.primary, *_ = lab.build(3, properties=_DEFAULTS, settings={"autovacuum": "on"})
        for node in lab.nodes:
            sanitizers.direct_reports(node)
        lab.run()
        self._checkpointers = self._find_checkpointers()

    def check(self):
        for node in self._lab.nodes:
            if upset := next((note for note in node.agent.notifications() if note.kind in _UPSETS), None):
                raise Violation(f"{node} announces {upset.kind}: {upset.subject}")
            if not node.agent.is_running():
                raise Violation(f"the agent of {node} has ended")
            sanitizers.check_reports(node, node.agent.log())
        if self._find_checkpointers() != self._checkpointers:
            raise Violation("a database has stopped or restarted")

    def _find_checkpointers(self):
        """Any restart replaces this process, also one that the postmaster survives."""
        return [node.db.pids("checkpointer") for node in self._lab.nodes]


def endure(lab, seconds, loss_percent, burner_niceness, report):
    """Returns a line on the load. With no niceness, the machine is left as busy as it is."""
    calm = Calm(lab)
    client = lab.client.host
    pgbench = ["pgbench", "--host", lab.vip.address, "--username", "postgres"]
    client.run([*pgbench, "--initialize", "--scale", _PGBENCH_SCALE, "postgres"])
    lab.await_streaming(*lab.nodes)
    usage = footprint.Footprint(calm.primary, not sanitizers.is_sanitized(lab.installation))
    if loss_percent:
        lab.network.lose(loss_percent)
    with contextlib.nullcontext() if burner_niceness is None else saturated(lab.root, burner_niceness):
        samples = [Counters.read(lab.root)]
        load = client.spawn([*pgbench, "--client", _PGBENCH_CLIENTS, "--rate", _PGBENCH_RATE, "--time", seconds,
                             "postgres"], "pgbench")
        while load.returncode is None:
            time.sleep(_SAMPLE_EVERY_S)
            samples.append(Counters.read(lab.root))
            calm.check()
            report(f"{_describe_utilisation(samples[-2:])}; {calm.primary} holds {usage.sample()}")
    if load.returncode:
        raise Violation(f"pgbench failed: {client.read_log('pgbench')}")
    lab.observe_undisturbed(calm.primary)
    calm.check()
    lab.check_promises()
    usage.check()
    rate = float(re.search(r"tps = ([\d.]+)", client.read_log("pgbench"))[1])
    return (f"{seconds} s undisturbed; pgbench {rate:.0f} tps; {lab.network.lost_packets()} packets dropped; "
            f"{_describe_utilisation(samples)}; {usage.describe()}")
