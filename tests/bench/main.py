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
from lab.installation import PROJECT, install
from lab.namespaces import admin
from results import Results
from schedule import Schedule, unwind_on_signals
from systems import SYSTEMS

_CHOICES = {"system": tuple(SYSTEMS), "profile": plan.PROFILES, "scenario": plan.SCENARIOS, "variant": plan.VARIANTS}
_ROUTE_PACKAGES = {"PgBouncer": "pgbouncer", "HAProxy": "haproxy", "psycopg2": "python3-psycopg2",
                   "JDBC driver": "libpostgresql-jdbc-java"}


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
    parser.add_argument("--switchovers", type=_positive, default=100, metavar="N",
                        help="runs of efm's switchover in the variant routes (default: 100)")
    parser.add_argument("--labs", type=_positive, default=5, metavar="N",
                        help="long trials at once, beside up to two of pg_auto_failover (default: 5)")
    parser.add_argument("--resume", action="store_true", help="skip the cases that have all their runs")
    parser.add_argument("--report-only", action="store_true", help="measure nothing; write the page from the results")
    parser.add_argument("--keep-logs", action="store_true", help="keep the logs of trials that worked too")
    parser.add_argument("--results", type=Path, default=PROJECT / "tests/bench/results.json", metavar="FILE",
                        help="every run's figures; a case that is measured replaces its own "
                             "(default: tests/bench/results.json)")
    parser.add_argument("--page", type=Path, metavar="FILE",
                        help="the page to update, with the chart beside it (default: docs/performance.md, and the "
                             "summary in README.md)")
    return parser.parse_args()


def _describe_machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (f"{len(os.sched_getaffinity(0))} cores ({model[1] if model else platform.machine()}) under "
            f"{platform.freedesktop_os_release()['PRETTY_NAME']}")


def _find_versions(cases):
    """What is not measured now need not be installed, and keeps the version that its figures are of."""
    packages = {"PostgreSQL": f"postgresql-{PG_MAJOR}"}
    packages |= {SYSTEMS[case.system].TITLE: SYSTEMS[case.system].PACKAGE for case in cases}
    if any(case.has_applications for case in cases):
        packages |= _ROUTE_PACKAGES
    return {title: admin("dpkg-query", "--show", "--showformat=${source:Upstream-Version}", package)
            for title, package in packages.items() if package}


def _measure(options, results):
    """Returns what failed."""
    cases = [case for case in plan.all_cases()
             if all(getattr(case, field) in getattr(options, field) for field in _CHOICES)]
    if not cases:
        sys.exit("bench: no case matches all of these options")
    if options.resume:
        cases = [case for case in cases if len(results.runs(case)) < case.runs(options)]
    results.versions |= _find_versions(cases)
    # A promotion copies a WAL segment, so the lab's small ones would flatter every system.
    with install(in_memory=False, wal_segment_megabytes=16) as installation:
        schedule = Schedule(installation, results, _describe_machine(), options)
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
        pages = [report.Page(options.page or PROJECT / "docs/performance.md", report.in_full)]
        if not options.page:
            pages.append(report.Page(PROJECT / "README.md", report.in_short))
        failures = [] if options.report_only else _measure(options, results)
        for page in pages:
            page.write(results)
    except (LabError, report.ReportError, OSError) as error:
        sys.exit(f"bench: {error}")
    print(f"Wrote {' and '.join(str(page.path) for page in pages)} from {options.results}")
    if failures:
        sys.exit(f"bench: failed: {', '.join(failures)}; --resume measures what is missing")


if __name__ == "__main__":
    main()
