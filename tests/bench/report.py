"""Writes the tables and the chart, from the results alone."""

import statistics
import textwrap

import chart
from plan import OUTAGES, VARIANTS, Case, all_cases, setups
from systems import PEERS, SYSTEMS
from targets import IDLE_TARGETS, OUTAGE_TARGETS, VARIANT_ALLOWANCE_S
from wording import MISSING, SCENARIO_TITLES, number, setup_title

BEGIN = "<!-- scripts/bench writes from here -->"
END = "<!-- to here -->"
_LINE_WIDTH = 120
_STEPS = ("noticing", "checkpointing", "shutting down", "handing over", "deposing", "detaching", "catching up",
          "fencing", "promoting")
_TRIAL_MEASURES = {"outage_s": "outage", "overlap_s": "time with two writers", "lost_rows": "lost rows"}


class ReportError(Exception):
    pass


class Page:
    """A Markdown file with the two markers. It is checked at once, before any time goes into measuring."""

    def __init__(self, path):
        self._path = path
        self._split()

    def write(self, results):
        if not results.machine:
            raise ReportError("there are no results to report")
        before, after = self._split()
        picture = self._path.with_suffix(".svg")
        picture.write_text(chart.draw(results))
        parts = [_machine(results), f"![The median outages of the next table]({picture.name})",
                 *_outages(results), *_targets(results), *_variants(results), *_steps(results),
                 *_safety(results), *_idle(results), *_peers_wins(results)]
        self._path.write_text("\n\n".join([before + BEGIN, *map(_wrapped, parts), END + after]))

    def _split(self):
        before, _, rest = self._path.read_text().partition(BEGIN)
        if END not in rest:
            raise ReportError(f"{self._path} needs a line {BEGIN} and, after it, a line {END}")
        return before, rest.partition(END)[2]


def _wrapped(part):
    return "\n".join(line if line.startswith("|") else textwrap.fill(line, _LINE_WIDTH, break_on_hyphens=False)
                     for line in part.split("\n"))


def _table(header, rows):
    return "\n".join([f"| {' | '.join(header)} |", "|---" * len(header) + "|",
                      *(f"| {' | '.join(row)} |" for row in rows)])


def _verdict(is_met):
    return "met" if is_met else "**missed**"


def _machine(results):
    machine = results.machine
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    return f"Measured on {machine['cores']} cores ({machine['processor']}) under {machine['os']}, with {versions}."


def _outages(results):
    def cell(case):
        values = results.values(case, "outage_s")
        return f"{number(results.median(case))} ({number(min(values))} to {number(max(values))})" if values else MISSING

    counts = {len(results.runs(case)) for case in all_cases() if case.scenario in OUTAGES} - {0} or {0}
    runs = min(counts) if len(counts) == 1 else f"{min(counts)} to {max(counts)}"
    yield (f"## Outages\n\nSeconds without an acknowledged write: the median of {runs} runs, and their range. "
           "The tuned settings shorten failure detection, so a switchover is measured at the defaults only.")
    yield _table(["System", *(SCENARIO_TITLES[scenario] for scenario in OUTAGES)],
                 [[setup_title(*setup), *(cell(Case(*setup, scenario)) for scenario in OUTAGES)] for setup in setups()])


def _targets(results):
    def row(target):
        ours, rival = results.median(target.case), target.best_peer(results)
        cells = [target.title, number(ours, " s"),
                 f"{target.most_s} s" + (f": {_verdict(ours <= target.most_s)}" if ours else "")]
        if not (ours and rival):
            return [*cells, MISSING, MISSING, f"{target.least_ratio}"]
        ratio = results.median(rival) / ours
        return [*cells, f"{number(results.median(rival), ' s')} ({setup_title(rival.system, rival.profile)})",
                number(ratio), f"{target.least_ratio}: {_verdict(ratio >= target.least_ratio)}"]

    yield ("## Targets\n\nThe best peer is the best at any setting that was measured. For a node's death at default "
           "settings, it is the best at its defaults.")
    yield _table(["Fault", "efm", "Target", "Best peer", "Times shorter", "Target"], map(row, OUTAGE_TARGETS))


def _variants(results):
    def cell(target, variant):
        median = results.median(target.case._replace(variant=variant))
        has_target = median and variant != "load"
        return number(median, " s") + (
            f": {_verdict(median <= target.most_s + VARIANT_ALLOWANCE_S)}" if has_target else "")

    yield f"Through the virtual IP, and when the coordinator dies too, the target is {VARIANT_ALLOWANCE_S} s longer."
    yield _table(["Fault", "Through the virtual IP", "The coordinator dies too", "Under pgbench"],
                 [[target.title, *(cell(target, variant) for variant in VARIANTS[1:])] for target in OUTAGE_TARGETS])


def _steps(results):
    def cell(target, step):
        shares = [steps.get(step, 0) for steps in results.values(target.case, "steps_s")]
        return f"{1000 * statistics.median(shares):.0f}" if any(shares) else ""

    rows = [[step, *(cell(target, step) for target in OUTAGE_TARGETS)] for step in _STEPS]
    yield ("## Where the time goes\n\nMedian milliseconds of the outage in each "
           "[phase](architecture.md#changing-the-primary), from `efmctl history`. *Noticing* runs from the last "
           "acknowledged write to the first phase, and *promoting* ends with the first write of the new "
           "primary.")
    yield _table(["Step", *(target.title for target in OUTAGE_TARGETS)], [row for row in rows if any(row[1:])])


def _safety(results):
    def worst(cases):
        runs = [figures for case in cases for figures in results.runs(case)]
        if not runs:
            return [MISSING, MISSING]
        return [f"{max(run['overlap_s'] for run in runs):.1f} s", str(max(run["lost_rows"] for run in runs))]

    def row(system):
        timed = [case for case in all_cases()
                 if case.system == system and case.scenario in OUTAGES and case.variant == "plain"]
        return [SYSTEMS[system].TITLE, *worst(timed), *worst([Case(system, "tuned", "partition")])]

    yield ("## Two writers and lost rows\n\nThe worst run behind the table of outages, and one partition at tuned "
           "settings, in which the client still reaches the old primary. A lost row was acknowledged, and the new "
           "primary lacks it.")
    yield _table(["System", "Outages: two writers", "Outages: lost rows", "Partition: two writers",
                  "Partition: lost rows"], map(row, ("efm", *PEERS)))


def _idle(results):
    def median(system, target):
        return results.median(Case(system, "default", "idle"), target.figure)

    def ratio(target):
        ours, theirs = median("efm", target), median("patroni", target)
        if not (ours and theirs):
            return MISSING
        return f"{number(theirs / ours)} (target {target.least_ratio}: {_verdict(theirs / ours >= target.least_ratio)})"

    yield ("## Idle cost\n\nThe whole cluster at default settings, with no client. Patroni counts with etcd, and "
           "pg_auto_failover with its monitor. The floor is PostgreSQL alone.")
    yield _table(["System", *(target.title for target in IDLE_TARGETS)], [
        *([system.TITLE, *(number(median(name, target)) for target in IDLE_TARGETS)]
          for name, system in SYSTEMS.items()),
        ["Patroni over efm", *map(ratio, IDLE_TARGETS)]])


def _peers_wins(results):
    idle_measures = {target.figure: target.title for target in IDLE_TARGETS}
    rows = []
    for case in all_cases():
        if case.system not in PEERS:
            continue
        own_case = case._replace(system="efm", profile="default" if case.profile == "default" else "tuned")
        for figure, title in (idle_measures if case.scenario == "idle" else _TRIAL_MEASURES).items():
            ours, theirs = results.median(own_case, figure), results.median(case, figure)
            is_timed = (case.scenario, figure) != ("partition", "outage_s")
            if is_timed and None not in (ours, theirs) and theirs < ours:
                rows.append([setup_title(case.system, case.profile),
                             f"{SCENARIO_TITLES.get(case.scenario, case.scenario.capitalize())}: {title}",
                             f"{round(theirs, 2):g}", f"{round(ours, 2):g}"])
    yield "## Where a peer wins"
    yield _table(["Peer", "Measure", "The peer", "efm"], rows) if rows else "In none of the medians that were measured."
