"""Soaks real clusters in seeded faults, or in load without faults. docs/soak.md has the method."""

import argparse
import collections
import contextlib
import datetime
import functools
import math
import multiprocessing
import signal
import sys
import tempfile
import traceback
from pathlib import Path

from lab import NODE_TIMEOUT_S, Lab
from lab.installation import BUILD, install

from soak import load
from soak.faults import FAULTS
from soak.profiles import PROFILES
from soak.run import Run
from soak.site import Site


def parse_arguments():
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--build", type=Path, default=BUILD, help="the build folder whose programs are run")
    common.add_argument("--logs", type=Path, help="where the logs are kept (default: a new temporary folder)")
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    modes = parser.add_subparsers(required=True)
    add_mode = functools.partial(modes.add_parser, parents=[common],
                                 formatter_class=argparse.ArgumentDefaultsHelpFormatter)

    faults = add_mode("faults", help="seeded random faults, with every promise checked after each")
    faults.set_defaults(mode=soak_in_faults)
    faults.add_argument("--profile", choices=PROFILES, nargs="+", default=list(PROFILES), help="what to run")
    faults.add_argument("--seed", type=int, nargs="+", default=[1, 2, 3], help="each gets a cluster in each profile")
    faults.add_argument("--faults", type=int, default=100, help="for each cluster")
    faults.add_argument("--only", choices=FAULTS, nargs="+", default=[], metavar="FAULT", help="these, each alone")
    faults.add_argument("--minutes", type=float, default=math.inf, help="ends a cluster's run sooner")
    faults.add_argument("--timeout", type=float, default=NODE_TIMEOUT_S, help="node.timeout, in seconds")
    faults.add_argument("--labs", type=int, default=3, help="clusters at once")

    calm = add_mode("load", help="default settings on an overloaded machine, where nothing may fail over")
    calm.set_defaults(mode=soak_in_load)
    calm.add_argument("--minutes", type=float, default=30, help="how long pgbench runs")
    calm.add_argument("--loss", type=int, default=0, choices=range(100), metavar="PERCENT", help="packets to drop")
    calm.add_argument("--nice", type=int, default=0, choices=range(20), metavar="N", help="of the processor burners")
    calm.add_argument("--no-burners", action="store_true", help="when another run saturates the machine already")
    return parser.parse_args()


@contextlib.contextmanager
def journal_in(folder):
    """Yields a function that notes a line, timed as the agents' logs are."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "soak.log", "w", buffering=1) as journal:
        yield lambda line: print(datetime.datetime.utcnow().isoformat(timespec="milliseconds"), line, file=journal)


@contextlib.contextmanager
def keeping_logs(lab, folder):
    try:
        yield
    finally:
        lab.save_logs(folder)


def soak_one_seed(options, job):
    """Runs in a process of its own. Returns whether it passed, the faults that struck, and a line for the user."""
    name, seed = job
    profile, folder, run = PROFILES[name], options.logs / f"{name}-{seed}", None
    with journal_in(folder) as report:
        try:
            with (install(build=options.build) as installation, Lab(installation) as lab, keeping_logs(lab, folder),
                  Site(lab, profile, profile.shape(seed), options.timeout) as site):
                run = Run(site, seed, report)
                run.soak(options.faults, options.minutes * 60, options.only)
        except Exception as error:
            report(traceback.format_exc())
            struck = run.struck if run else collections.Counter()
            return False, struck, f"{name}, seed {seed}: FAILED at fault {struck.total()}: {error}"
    return True, run.struck, (
        f"{name}, seed {seed}: {run.struck.total()} faults, {run.second_faults} of them during a change of primary; "
        f"{len(run.promotions)} promotions; {run.commits.acknowledged} commits, {run.commits.lost} lost and reported; "
        f"{run.footprint.describe()}")


def soak_in_faults(options):
    jobs = [(name, seed) for seed in options.seed for name in options.profile]
    failures, total = 0, collections.Counter()
    # An interrupt reaches the labs once, as the pool's SIGTERM, so that nothing breaks into their clearing up.
    ignore_interrupts = functools.partial(signal.signal, signal.SIGINT, lambda *_: None)
    with multiprocessing.Pool(options.labs, ignore_interrupts, maxtasksperchild=1) as pool:
        for has_passed, struck, line in pool.imap_unordered(functools.partial(soak_one_seed, options), jobs):
            print(line, flush=True)
            failures += not has_passed
            total += struck
    print(f"{total.total()} faults:", ", ".join(f"{name} {count}" for name, count in total.most_common()))
    return f"{failures} of {len(jobs)} clusters failed" if failures else None


def soak_in_load(options):
    with (journal_in(options.logs) as report, install(in_memory=False, build=options.build) as installation,
          Lab(installation) as lab, keeping_logs(lab, options.logs)):
        niceness = None if options.no_burners else options.nice
        print(load.endure(lab, round(options.minutes * 60), options.loss, niceness, report))


def main():
    options = parse_arguments()
    # A host that is frozen would not end with this process.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    options.logs = options.logs or Path(tempfile.mkdtemp(prefix="efm-soak-"))
    print(f"The logs are in {options.logs}", flush=True)
    sys.exit(options.mode(options))


if __name__ == "__main__":
    main()
