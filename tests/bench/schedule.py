"""Runs the cases: short trials alone, long ones side by side, then the idle clusters."""

import contextlib
import itertools
import multiprocessing
import signal
import sys
import time
import traceback

import idle
from cluster import running
from lab import LabError
from load import with_tables
from plan import SCENARIOS, VARIANTS
from systems import SYSTEMS
from trial import Trials

_MOST_BUSY_LABS = 2
_INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# In a worker: where it puts each run's outcome, and None when a job is over.
_outcomes = None


def unwind_on_signals():
    """The first signal takes this process's labs down, and no later one gets in the way of that."""
    def unwind(received, _):
        for number in _INTERRUPTS:
            signal.signal(number, lambda *_: None)
        sys.exit(128 + received)

    for number in _INTERRUPTS:
        signal.signal(number, unwind)


class Schedule:
    def __init__(self, installation, results, machine, options):
        self._installation = installation
        self._results = results
        self._machine = machine
        self._options = options
        self._began = time.monotonic()
        self._replaced = set()
        self.failures = []

    def run(self, cases):
        for variant in VARIANTS:
            trials = [case for case in cases if case.scenario != "idle" and case.variant == variant]
            long = [case for case in trials if case.long_wait_s]
            busy = [case for case in long if SYSTEMS[case.system].IS_BUSY]
            if variant == "routes" and trials:
                # Labs that start side by side would each fill it.
                with_tables(self._installation, 1)
            self._run_lanes((self._short_jobs([case for case in trials if case not in long]), 1))
            self._run_lanes((self._long_jobs([case for case in long if case not in busy]), self._options.labs),
                            (self._long_jobs(busy), min(self._options.labs, _MOST_BUSY_LABS)))
        self._run_idle([case for case in cases if case.scenario == "idle"])

    def _trials(self, case):
        return [(case, run) for run in range(case.runs(self._options))]

    def _short_jobs(self, cases):
        """One job for all that a cluster with the same settings can go through."""
        return [[trial for case in sorted(alike, key=lambda case: SCENARIOS.index(case.scenario))
                 for trial in self._trials(case)]
                for _, alike in itertools.groupby(cases, lambda case: (case.system, case.profile))]

    def _long_jobs(self, cases):
        jobs = []
        for case in cases:
            trials = self._trials(case)
            jobs += [trials] if case.leaves_cluster_usable else [[trial] for trial in trials]
        return sorted(jobs, key=lambda job: -sum(case.long_wait_s for case, _ in job))

    def _run_lanes(self, *lanes):
        """Each lane is a list of jobs, and how many of them run at once. The lanes run side by side."""
        # Processes, so that one lab's client never waits for another's turn in the interpreter.
        context = multiprocessing.get_context("spawn")
        outcomes = context.SimpleQueue()
        with contextlib.ExitStack() as undo:
            pools = []
            for jobs, width in filter(all, lanes):
                pools.append(undo.enter_context(context.Pool(min(width, len(jobs)), _begin_worker, [outcomes])))
                for job in jobs:
                    pools[-1].apply_async(_run_job, (self._installation, self._options, job))
                pools[-1].close()
            for _ in range(sum(len(jobs) for jobs, _ in lanes)):
                for case, figures, trouble in iter(outcomes.get, None):
                    if trouble:
                        self._fail(case, trouble)
                    else:
                        self._record(case, figures)
            for pool in pools:
                pool.join()

    def _run_idle(self, cases):
        if not cases:
            return
        try:
            with running(self._installation, cases, self._options.keep_logs) as systems:
                for measured in idle.measure(systems, self._options.runs):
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
        self._results.add(case, self._machine, figures)
        self._say(case, _describe(figures))

    def _fail(self, case, trouble):
        self._replace(case)
        self.failures.append(str(case))
        self._say(case, f"FAILED: {trouble}")

    def _say(self, case, text):
        print(f"{time.monotonic() - self._began:4.0f} s  {case}: {text}", flush=True)


def _begin_worker(outcomes):
    global _outcomes
    _outcomes = outcomes
    unwind_on_signals()


def _run_job(installation, options, trials):
    """Each trial is a case and the number of a run. A case that fails is given up, and the rest get a new lab."""
    while trials:
        case, _ = trials[0]
        try:
            with (running(installation, [case], options.keep_logs) as [system],
                  contextlib.closing(Trials(system, is_sharing=bool(case.long_wait_s))) as subject):
                while trials:
                    case, run = trials.pop(0)
                    _outcomes.put((case, subject.measure(case, run, case.runs(options)), None))
                    if not case.leaves_cluster_usable:
                        break
        except Exception as trouble:
            _outcomes.put((case, None, _explain(trouble)))
            trials = [trial for trial in trials if trial[0] != case]
    _outcomes.put(None)


def _explain(trouble):
    """Whatever goes wrong in one case, the others are still measured."""
    return str(trouble) if isinstance(trouble, LabError) else "".join(traceback.format_exception(trouble))


def _describe(figures):
    return " ".join(f"{name}({_describe(value)})" if isinstance(value, dict) else f"{name}={round(value, 3):g}"
                    for name, value in figures.items())
