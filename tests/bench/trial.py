"""Faults against one running system, as its clients see them."""

import contextlib
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import idle
import load
from applications import Applications
from figures import longest_gap, overlap_s, split_by_step
from lab import LabError, client, wait_until
from lab.host import send

_WRITE_EVERY_S = 0.01
# Labs that share the machine write less often, which costs an outage of many seconds no precision.
_WRITE_EVERY_S_WHEN_SHARING = 0.05
_WARM_UP_S = 0.1
_LONGEST_OUTAGE_S = 150
# How long the client goes on after writes have resumed. A second writer needs the time to show itself.
_AFTERMATH_S = {"partition": 5}
_SHORTEST_AFTERMATH_S = 0.2
# For the primary's agent to notice new connections, and tell the others of them.
_TRACKING_S = 4


def _crash(system, primary):
    """The postmaster dies first, so that it restarts nothing."""
    children = primary.db.pids("postgres: ")
    send(set(primary.pids("postgres")) - set(children), signal.SIGKILL)
    # It takes a while to kill a thousand, and the floor must not wait for that.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(send, children, signal.SIGKILL)
        system.primary_failed(primary)
    return system.lab.databases


def _switch_over(system, primary):
    target = system.successor(primary)
    system.switch_over(primary, target)
    return [target]


def _kill_node(system, primary):
    victims = system.victims(primary)
    for victim in victims:
        system.lab.network.silence(victim)
    system.primary_failed(primary)
    for victim in victims:
        victim.power_off()
    return [node for node in system.lab.databases if node not in victims]


def _partition(system, primary):
    others = [node for node in system.lab.nodes if node is not primary]
    system.lab.network.partition([primary], others)
    return others


# Each returns the nodes whose writes would show that the outage is over.
_FAULTS = {"crash": _crash, "switchover": _switch_over, "node-death": _kill_node, "partition": _partition}


class Trials:
    """The trials of one lab, one after another."""

    def __init__(self, system, is_sharing):
        self._system = system
        self._lab = lab = system.lab
        self._primary = lab.nodes[0]
        self._case = None
        self._applications = None
        client.WRITE_EVERY_S = _WRITE_EVERY_S_WHEN_SHARING if is_sharing else _WRITE_EVERY_S
        lab.client.start(*(node.address for node in lab.databases))

    def measure(self, case, run, runs):
        self._prepare(case)
        if case.scenario == "memory":
            return self._weigh_crowd()
        with load.applied(case.load, self._lab, self._primary) if case.load else contextlib.nullcontext():
            self._lab.client.await_write(self._primary)
            # The runs strike in different parts of the manager's cycle of checks, so that a few give a fair median.
            cycle_s = 0 if case.scenario == "switchover" else self._system.cycle_s()
            time.sleep(_WARM_UP_S + cycle_s * (run + random.random()) / runs)
            return self._strike(case.scenario)

    def close(self):
        if self._applications:
            self._applications.close()
        self._applications = None

    def _prepare(self, case):
        for node in self._lab.nodes:
            if not node.is_on:
                node.boot()
        if case != self._case or (self._applications and self._applications.need_restart):
            self.close()
        self._case = case
        self._system.await_ready(self._primary)
        if case.scenario != "switchover":
            # Before version 16, pg_rewind cannot repair a primary that dies before its timeline's first checkpoint.
            self._primary.db.sql("CHECKPOINT")
        if self._system.routes and case.scenario != "memory":
            is_planned = case.scenario == "switchover"
            with_pgbench = is_planned and "pgbouncer" in self._system.routes and not case.load
            self._applications = self._applications or Applications(
                self._lab, self._system.routes, is_planned, with_pgbench)
            self._applications.await_ready()

    def _strike(self, scenario):
        writer = self._lab.client
        if not self._primary.db.is_primary():
            raise LabError(f"{self._primary} lost its role before the fault")
        first_write, struck = len(writer.writes) - 1, time.monotonic()
        successors = _FAULTS[scenario](self._system, self._primary)
        injected = time.monotonic()
        self._primary = wait_until(
            "writes resume", lambda: next((node for node in successors if writer.wrote_since(injected, node)), None),
            seconds=_LONGEST_OUTAGE_S)
        restored = time.monotonic()
        time.sleep(_AFTERMATH_S.get(scenario, _SHORTEST_AFTERMATH_S))
        routes = self._applications.figures(struck, restored) if self._applications else {}
        return self._figures(writer.writes[first_write:], struck) | routes

    def _figures(self, writes, struck):
        start, end = gap = longest_gap(writes, struck)
        lost = self._lab.client.lost_writes(self._primary) & {write.id for write in writes}
        figures = {"outage_s": end - start, "overlap_s": overlap_s(writes), "lost_rows": len(lost)}
        wall_clock_lead = time.time() - time.monotonic()
        if steps := self._system.steps(self._primary):
            figures["steps_s"] = split_by_step(gap, [(name, began - wall_clock_lead) for name, began in steps])
        return figures

    def _weigh_crowd(self):
        time.sleep(_TRACKING_S)
        # Only their own memory, because each new backend lessens the agents' share of the libraries.
        before = idle.memory_mb(self._lab, "Anonymous")
        with load.crowd(self._lab, self._primary):
            time.sleep(_TRACKING_S)
            return {"growth_mb": idle.memory_mb(self._lab, "Anonymous") - before}
