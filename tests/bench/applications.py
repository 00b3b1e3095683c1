"""Ordinary applications on every route at once, and what they notice of a change of primary."""

import contextlib
import itertools
import sys
import time
from pathlib import Path
from typing import NamedTuple

from lab import LabError, wait_until

DRIVERS = ("psycopg2", "jdbc")
_PROGRAMS = {
    "psycopg2": ([sys.executable], "client.py"),
    # The optimising compiler would take a core from the cluster now and then.
    "jdbc": (["java", "-XX:TieredStopAtLevel=1", "-cp", "/usr/share/java/postgresql.jar"], "Client.java"),
}
# A connection with such statements is nearly always waiting for a reply, which is when it can hang.
_LONG_STATEMENT_S = 0.3
_HUNG_AFTER_S = 20
_PGBENCH = ["pgbench", "--no-vacuum", "--client=4", "--rate=50", "--time=3600"]


class _Attempt(NamedTuple):
    began: float
    ended: float
    error: str


class Applications:
    """Each route and driver has a connection ROUTE/DRIVER/short, and one ROUTE/DRIVER/long."""

    def __init__(self, lab, routes, is_planned, with_pgbench):
        self._lab = lab
        self._host = lab.client.host
        self._routes = routes
        self._attempts = {}
        self._logs = []
        self._undo = contextlib.ExitStack()
        for driver in DRIVERS:
            self._start(driver, is_planned)
        self._pgbench = self._spawn([*_PGBENCH, routes["pgbouncer"].conninfo], "pgbench") if with_pgbench else None
        self._pgbench_aborts = self._count_pgbench_aborts()
        self._counted_until = None
        self.need_restart = False

    def close(self):
        self._undo.close()

    def await_ready(self):
        for name, route in self._routes.items():
            wait_until(f"{name} leads only to the primary", lambda: route.leads_only_to_a_primary(self._lab))
        now = time.monotonic()
        wait_until("every application commits", lambda: not self._silent_since(now), step=0.05)
        if self._pgbench and self._pgbench.poll() is not None:
            raise LabError(f"pgbench has ended: {self._host.read_log('pgbench')[-500:]}")
        self._counted_until = self._counted_until or time.monotonic()

    def figures(self, struck, restored):
        """`restored` is when the new primary was seen to take writes. Errors count from the previous call on."""
        with contextlib.suppress(LabError):
            wait_until("every application commits", lambda: not self._silent_since(restored), _HUNG_AFTER_S, 0.05)
        now = time.monotonic()
        hung = self._silent_since(restored)
        figures = {route: self._route_figures(route, struck, now, hung) for route in self._routes}
        self._counted_until = max(attempts[-1].ended for attempts in self._attempts.values())
        aborted = self._count_pgbench_aborts() - self._pgbench_aborts
        if self._pgbench:
            figures["pgbouncer"]["pgbench_aborts"] = aborted
        self.need_restart = bool(hung or aborted)
        return figures

    def _route_figures(self, route, struck, now, hung):
        def stall_s(name):
            commits = [attempt.ended for attempt in self._attempts[name] if not attempt.error]
            gaps = itertools.pairwise([*commits, now] if name in hung else commits)
            return max(end - start for start, end in gaps if end > struck)

        short = {driver: f"{route}/{driver}/short" for driver in DRIVERS}
        names = [name for name in self._attempts if name.startswith(f"{route}/")]
        errors = sum(bool(attempt.error) and attempt.ended > self._counted_until
                     for name in short.values() for attempt in self._attempts[name])
        return {f"{driver}_s": stall_s(name) for driver, name in short.items()} | {
            "errors": errors, "hung": len(hung.intersection(names)), "connections": len(names)}

    def _silent_since(self, moment):
        """The connections that have committed no transaction that began after it."""
        for log in self._logs:
            while (line := log.readline()).endswith(b"\n"):
                name, *fields = line.decode()[:-1].split("\t")
                if name in self._attempts:
                    self._attempts[name].append(_Attempt(float(fields[0]), float(fields[1]), fields[2]))
            log.seek(-len(line), 1)

        def has_committed(attempts):
            recent = itertools.takewhile(lambda attempt: attempt.began > moment, reversed(attempts))
            return any(not attempt.error for attempt in recent)

        return {name for name, attempts in self._attempts.items() if not has_committed(attempts)}

    def _count_pgbench_aborts(self):
        return self._host.read_log("pgbench").count("error: client")

    def _start(self, driver, is_planned):
        arguments = []
        for (label, route), (length, seconds) in itertools.product(
                self._routes.items(), {"short": 0, "long": _LONG_STATEMENT_S}.items()):
            # The pause would wait for a long transaction, and so would everybody else.
            if not (is_planned and label == "pgbouncer" and seconds):
                self._attempts[name := f"{label}/{driver}/{length}"] = []
                arguments += [name, seconds, route.jdbc_url if driver == "jdbc" else route.conninfo]
        runtime, source = _PROGRAMS[driver]
        program = self._host.write(source, (Path(__file__).parent / "clients" / source).read_text())
        log = self._undo.enter_context(open(self._host.dir / f"{driver}.log", "a+b"))
        self._logs.append(log)
        self._spawn([*runtime, program, *arguments], driver)

    def _spawn(self, argv, log):
        process = self._host.spawn(argv, log)
        self._undo.callback(process.wait)
        self._undo.callback(process.kill)
        return process
