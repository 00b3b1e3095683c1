"""Soaks real clusters in seeded faults, in deliberate mistakes, or in load. docs/soak.md has the method."""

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
from soak.mistakes import CATALOGUE, trial
from soak.mistakes.scene import Scene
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

    slips = add_mode("mistakes", help="deliberate mistakes, after which the status must tell the truth")
    slips.set_defaults(mode=soak_in_mistakes)
    slips.add_argument("--seed", type=int, nargs="+", default=[1, 2], help="each gets a cluster")
    slips.add_argument("--rounds", type=int, default=150, help="for each cluster")
    slips.add_argument("--each", choices=CATALOGUE, nargs="*", metavar="MISTAKE",
                       help="one round for each of these mistakes, or of all, dealt out among the clusters")
    slips.add_argument("--strike", choices=trial.STRIKES, nargs="+", default=list(trial.STRIKES), help="to draw from")
    slips.add_argument("--unprompted", type=float, metavar="SECONDS",
                       help="leaves the agents so long to notice by themselves, in place of running efmctl doctor")
    slips.add_argument("--timeout", type=float, default=NODE_TIMEOUT_S, help="node.timeout, in seconds")
    slips.add_argument("--labs", type=int, default=2, help="clusters at once")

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


def pool_of(labs):
    # An interrupt reaches the labs once, as the pool's SIGTERM, so that nothing breaks into their clearing up.
    ignore_interrupts = functools.partial(signal.signal, signal.SIGINT, lambda *_: None)
    return multiprocessing.Pool(labs, ignore_interrupts, maxtasksperchild=1)


def soak_in_faults(options):
    jobs = [(name, seed) for seed in options.seed for name in options.profile]
    failures, total = 0, collections.Counter()
    with pool_of(options.labs) as pool:
        for has_passed, struck, line in pool.imap_unordered(functools.partial(soak_one_seed, options), jobs):
            print(line, flush=True)
            failures += not has_passed
            total += struck
    print(f"{total.total()} faults:", ", ".join(f"{name} {count}" for name, count in total.most_common()))
    return f"{failures} of {len(jobs)} clusters failed" if failures else None


def try_mistakes(options, job):
    """Runs in a process of its own. A cluster that does not heal is replaced. Returns a verdict for each round."""
    seed, rounds = job
    folder, verdicts = options.logs / f"seed-{seed}", []
    with journal_in(folder) as report, install(build=options.build) as installation:
        while len(verdicts) < len(rounds):
            with Lab(installation) as lab, Scene(lab, trial.shape_for(seed), options.timeout) as scene:
                trials = trial.Trials(scene, report, unprompted_s=options.unprompted)
                while trials.is_whole and len(verdicts) < len(rounds):
                    name = f"seed {seed}, round {len(verdicts) + 1}"
                    report(name)
                    verdicts.append(verdict := trials.play(rounds[len(verdicts)]))
                    print(f"{name}: {verdict}", flush=True)
                    if verdict.failures:
                        lab.save_logs(folder / f"round-{len(verdicts)}")
    return [(seed, number, verdict) for number, verdict in enumerate(verdicts, start=1)]


def soak_in_mistakes(options):
    if options.each is None:
        jobs = [(seed, trial.draw_rounds(seed, options.rounds, options.strike)) for seed in options.seed]
    else:
        names = options.each or list(CATALOGUE)
        jobs = [(seed, trial.one_round_each(seed, names[place::len(options.seed)], options.strike))
                for place, seed in enumerate(options.seed)]
    with pool_of(options.labs) as pool:
        results = sum(pool.map(functools.partial(try_mistakes, options), jobs, chunksize=1), [])
    outcomes = collections.Counter(verdict.outcome for *_, verdict in results)
    print(f"{len(results)} rounds:", "; ".join(f"{outcome} {count}" for outcome, count in outcomes.most_common()))
    failed = [f"seed-{seed}/round-{number}: {verdict}" for seed, number, verdict in results if verdict.failures]
    return "\n".join([f"{len(failed)} rounds failed:", *failed]) if failed else None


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
