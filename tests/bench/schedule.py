"""Runs the cases: short trials alone, long ones side by side, then the idle clusters."""

import contextlib
import multiprocessing
import queue
import signal
import sys
import time
import traceback

import idle
from cluster import running
from lab import LabError
from systems import SYSTEMS
from trial import Trials

_MOST_BUSY_LABS = 2
# Labs are quicker to set up together. Those that wait for their turn have no client, and cost little.
_RUNS_PER_SET_UP = 3
_INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def unwind_on_signals():
    """The first signal takes this process's labs down, and no later one gets in the way of that."""
    def unwind(received, _):
        for number in _INTERRUPTS:
            signal.signal(number, lambda *_: None)
        sys.exit(128 + received)

    for number in _INTERRUPTS:
        signal.signal(number, unwind)


class Schedule:
    def __init__(self, installation, results, options):
        self._installation = installation
        self._results = results
        self._options = options
        self._began = time.monotonic()
        self._replaced = set()
        self.failures = []

    def run(self, cases):
        """The variants come last, so that a run that is cut short has compared all systems."""
        trials = [case for case in cases if case.scenario != "idle" and case.variant == "plain"]
        long = [case for case in trials if case.long_wait_s]
        busy = [case for case in long if SYSTEMS[case.system].IS_BUSY]
        self._run_lanes(([case for case in trials if case not in long], 1))
        self._run_lanes(([case for case in long if case not in busy], self._options.labs),
                        (busy, min(self._options.labs, _MOST_BUSY_LABS)))
        self._run_idle([case for case in cases if case.scenario == "idle"])
        self._run_lanes(([case for case in cases if case.variant != "plain"], 1))

    def _run_lanes(self, *lanes):
        """Each lane is a list of cases, and how many of its jobs run at once. The lanes run side by side."""
        finished = queue.SimpleQueue()
        with contextlib.ExitStack() as undo:
            pools, jobs = [], 0
            for cases, width in filter(all, lanes):
                # Processes, so that one lab's client never waits for another's turn in the interpreter.
                pools.append(undo.enter_context(multiprocessing.get_context("spawn").Pool(width, unwind_on_signals)))
                for job in self._jobs(cases):
                    pools[-1].apply_async(_run_job, (self._installation, self._options, *job),
                                          callback=finished.put)
                    jobs += 1
                pools[-1].close()
            for _ in range(jobs):
                self._take(*finished.get())
            for pool in pools:
                pool.join()

    def _jobs(self, cases):
        for case in sorted(cases, key=lambda case: -case.long_wait_s):
            runs = range(case.runs(self._options.runs))
            size = 1 if case.long_wait_s else _RUNS_PER_SET_UP
            for first in runs[::size]:
                yield case, runs[first:first + size]

    def _take(self, case, measured, trouble):
        for figures in measured:
            self._record(case, figures)
        if trouble:
            self._fail(case, trouble)

    def _run_idle(self, cases):
        if not cases:
            return
        try:
            with running(self._installation, cases, self._options.keep_logs) as labs:
                for measured in idle.measure([system for system, _ in labs], self._options.runs):
                    for case, figures in zip(cases, measured):
                        self._record(case, figures)
        except Exception as trouble:
            for case in cases:
                self._fail(case, _explain(trouble))

    def _replace(self, case):
        """Also after a failure, so that an earlier run's figures do not pass for this one's."""
        if case not in self._replaced:
            self._replaced.add(case)
            self._results.forget(case)

    def _record(self, case, figures):
        self._replace(case)
        self._results.add(case, figures)
        self._say(case, _describe(figures))

    def _fail(self, case, trouble):
        self._replace(case)
        self.failures.append(str(case))
        self._say(case, f"FAILED: {trouble}")

    def _say(self, case, text):
        print(f"{time.monotonic() - self._began:4.0f} s  {case}: {text}", flush=True)


def _run_job(installation, options, case, runs):
    """Measures some runs of a case, one after another. Returns the case, their figures, and what stopped them."""
    # Only a switchover leaves the cluster fit for another run.
    runs_by_lab = [runs] if case.scenario == "switchover" else [[run] for run in runs]
    measured = []
    try:
        with running(installation, [case] * len(runs_by_lab), options.keep_logs) as labs:
            for (system, end_lab), its_runs in zip(labs, runs_by_lab):
                trials = Trials(system, case)
                for run in its_runs:
                    measured.append(trials.measure(run, case.runs(options.runs)))
                end_lab()
    except Exception as trouble:
        return case, measured, _explain(trouble)
    return case, measured, None


def _explain(trouble):
    """Whatever goes wrong in one case, the others are still measured."""
    return str(trouble) if isinstance(trouble, LabError) else "".join(traceback.format_exception(trouble))


def _describe(figures):
    return " ".join(f"({_describe(value)})" if isinstance(value, dict) else f"{name}={round(value, 3):g}"
                    for name, value in figures.items())
