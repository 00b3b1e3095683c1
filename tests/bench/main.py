"""Puts efm and its peers through the same faults, and writes the figures into a page. docs/performance.md has more."""

import argparse
import os
import platform
import re
import sys
from pathlib import Path

import plan
import report
from lab import LabError
from lab.host import PG_MAJOR
from lab.installation import BUILD, PROJECT, install
from lab.namespaces import admin
from results import Results
from schedule import Schedule, unwind_on_signals
from systems import SYSTEMS

_CHOICES = {"system": tuple(SYSTEMS), "profile": plan.PROFILES, "scenario": plan.SCENARIOS, "variant": plan.VARIANTS}


def _positive(text):
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _parse_options():
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    for field, choices in _CHOICES.items():
        parser.add_argument(f"--{field}", nargs="+", choices=choices, default=choices, metavar="NAME",
                            help=f"only these, of: {', '.join(choices)}")
    parser.add_argument("--runs", type=_positive, default=3, metavar="N", help="runs of each case (default: 3)")
    parser.add_argument("--labs", type=_positive, default=5, metavar="N",
                        help="long trials at once, beside up to two of pg_auto_failover (default: 5)")
    parser.add_argument("--resume", action="store_true", help="skip the cases that have all their runs")
    parser.add_argument("--report-only", action="store_true", help="measure nothing; write the page from the results")
    parser.add_argument("--keep-logs", action="store_true", help="keep the logs of trials that worked too")
    parser.add_argument("--results", type=Path, default=BUILD / "bench.json", metavar="FILE",
                        help="the raw figures; a case that is measured replaces its own (default: build/bench.json)")
    parser.add_argument("--page", type=Path, default=PROJECT / "docs/performance.md", metavar="FILE",
                        help="the page to update; the chart goes beside it (default: docs/performance.md)")
    return parser.parse_args()


def _describe_machine(measured, earlier):
    """A peer that is not measured now need not be installed, and keeps the version that its figures are of."""
    def version(package):
        return admin("dpkg-query", "--show", "--showformat=${source:Upstream-Version}", package)

    versions = {"PostgreSQL": version(f"postgresql-{PG_MAJOR}")} | {
        system.TITLE: version(system.PACKAGE)
        for name, system in SYSTEMS.items() if system.PACKAGE and name in measured}
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {"cores": len(os.sched_getaffinity(0)), "processor": model[1] if model else platform.machine(),
            "os": platform.freedesktop_os_release()["PRETTY_NAME"],
            "versions": (earlier or {}).get("versions", {}) | versions}


def _measure(options, results):
    """Returns what failed."""
    cases = [case for case in plan.all_cases()
             if all(getattr(case, field) in getattr(options, field) for field in _CHOICES)]
    if not cases:
        sys.exit("bench: no case matches all of these options")
    if options.resume:
        cases = [case for case in cases if len(results.runs(case)) < case.runs(options.runs)]
    results.machine = _describe_machine({case.system for case in cases}, results.machine)
    # A promotion copies a WAL segment, so the lab's small ones would flatter every system.
    with install(in_memory=False, wal_segment_megabytes=16) as installation:
        schedule = Schedule(installation, results, options)
        schedule.run(cases)
    return schedule.failures


def main():
    options = _parse_options()
    unwind_on_signals()
    try:
        results = Results(options.results)
    except (ValueError, KeyError, TypeError, OSError) as error:
        sys.exit(f"bench: cannot use {options.results}: {error}; remove it, or name another with --results")
    try:
        page = report.Page(options.page)
        failures = [] if options.report_only else _measure(options, results)
        page.write(results)
    except (LabError, report.ReportError, OSError) as error:
        sys.exit(f"bench: {error}")
    print(f"Wrote {options.page} from {options.results}")
    if failures:
        sys.exit(f"bench: failed: {', '.join(failures)}; --resume measures what is missing")


if __name__ == "__main__":
    main()
