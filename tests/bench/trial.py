"""One fault against one running system, as a client sees it."""

import random
import time

from figures import longest_gap, overlap_s, split_by_step
from lab import LabError, client, wait_until

_WRITE_EVERY_S = 0.01
# Labs that share the machine write less often, which costs an outage of many seconds no precision.
_WRITE_EVERY_S_WHEN_SHARING = 0.05
_WARM_UP_S = 0.3
_LOAD_WARM_UP_S = 2
_LONGEST_OUTAGE_S = 150
# How long the client goes on after writes have resumed. A second writer needs the time to show itself.
_AFTERMATH_S = {"partition": 5}
_SHORTEST_AFTERMATH_S = 0.2
_PGBENCH_SCALE = 4
# pgbench ends when it loses its server, so it is started again, as an application would reconnect.
_PGBENCH_LOOP = 'for _ in $(seq 1000); do pgbench --no-vacuum --client=8 --time=600 "$1"; sleep 0.1; done'


class _Client(client.Client):
    def __init__(self, lab):
        super().__init__(lab.client.host)
        self._vip = lab.vip and lab.vip.address

    def connect(self, address, **options):
        # At the first 100 ms of silence it tries the VIP anew. Otherwise TCP's back-off would be what is measured.
        return super().connect(address, **({"give_up": lambda: True} if address == self._vip else options))


def _crash(system, primary):
    primary.db.crash()
    system.primary_failed()
    return system.lab.databases


def _switch_over(system, primary):
    db1, db2, _ = system.lab.databases
    target = db2 if primary is db1 else db1
    system.switch_over(primary, target)
    return [target]


def _kill_node(system, primary):
    victims = system.victims(primary)
    for victim in victims:
        system.lab.network.silence(victim)
    system.primary_failed()
    for victim in victims:
        victim.halt()
    return [node for node in system.lab.databases if node not in victims]


def _partition(system, primary):
    others = [node for node in system.lab.nodes if node is not primary]
    system.lab.network.partition([primary], others)
    return others


# Each returns the nodes whose writes would show that the outage is over.
_FAULTS = {"crash": _crash, "switchover": _switch_over, "node-death": _kill_node, "partition": _partition}


class Trials:
    """The trials of one case in one lab."""

    def __init__(self, system, case):
        self._system = system
        self._case = case
        self._lab = lab = system.lab
        self._primary = lab.nodes[0]
        client.WRITE_EVERY_S = _WRITE_EVERY_S_WHEN_SHARING if case.long_wait_s else _WRITE_EVERY_S
        if case.variant == "load":
            self._start_load()
        lab.client = _Client(lab)
        lab.client.start(*([lab.vip.address] if lab.vip else (node.address for node in lab.databases)))

    def measure(self, run, runs):
        system, writer, scenario = self._system, self._lab.client, self._case.scenario
        system.await_ready(self._primary)
        writer.await_write(self._primary)
        # The runs strike in different parts of the manager's cycle of checks, so that a few give a fair median.
        cycle_s = 0 if scenario == "switchover" else system.cycle_s()
        time.sleep(_WARM_UP_S + cycle_s * (run + random.random()) / runs)
        if not self._primary.db.is_primary():
            raise LabError(f"{self._primary} lost its role before the fault")

        first_write, struck = len(writer.writes) - 1, time.monotonic()
        successors = _FAULTS[scenario](system, self._primary)
        injected = time.monotonic()
        self._primary = wait_until(
            "writes resume", lambda: next((node for node in successors if writer.wrote_since(injected, node)), None),
            seconds=_LONGEST_OUTAGE_S)
        time.sleep(_AFTERMATH_S.get(scenario, _SHORTEST_AFTERMATH_S))
        return self._figures(writer.writes[first_write:], struck)

    def _figures(self, writes, struck):
        start, end = gap = longest_gap(writes, struck)
        figures = {"outage_s": end - start, "overlap_s": overlap_s(writes),
                   "lost_rows": len(self._lab.client.lost_writes(self._primary))}
        wall_clock_lead = time.time() - time.monotonic()
        if steps := self._system.steps(self._primary):
            figures["steps_s"] = split_by_step(gap, [(name, began - wall_clock_lead) for name, began in steps])
        return figures

    def _start_load(self):
        lab = self._lab
        servers = (f"host={','.join(node.address for node in lab.databases)} user=postgres connect_timeout=2 "
                   "target_session_attrs=primary")
        lab.client.host.run(["pgbench", "--initialize", f"--scale={_PGBENCH_SCALE}", servers])
        self._primary.db.sql("CHECKPOINT")
        self._primary.db.replicate_to(*lab.databases[1:])
        lab.client.host.spawn(["sh", "-c", _PGBENCH_LOOP, "load", servers], "pgbench")
        wait_until("pgbench commits", lambda: self._primary.db.ask("SELECT 1 FROM pgbench_history LIMIT 1"))
        time.sleep(_LOAD_WARM_UP_S)
