"""Writes the tables and the chart, from the results alone."""

import statistics
import textwrap

import chart
import route_report
from plan import LOADED_OUTAGES, OUTAGES, Case, all_cases, setups
from systems import PEERS, SYSTEMS
from targets import COORDINATOR_ALLOWANCE_S, IDLE_TARGETS, OUTAGE_TARGETS
from wording import MISSING, SCENARIO_TITLES, number, setup_title, table, verdict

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

    def __init__(self, path, compose):
        self.path = path
        self._compose = compose
        self._split()

    def write(self, results):
        if not results.machines():
            raise ReportError("there are no results to report")
        before, after = self._split()
        parts = self._compose(results, self.path)
        self.path.write_text("\n\n".join([before + BEGIN, *map(_wrapped, parts), END + after]))

    def _split(self):
        before, _, rest = self.path.read_text().partition(BEGIN)
        if END not in rest:
            raise ReportError(f"{self.path} needs a line {BEGIN} and, after it, a line {END}")
        return before, rest.partition(END)[2]


def in_short(results, _):
    return route_report.summary(results)


def in_full(results, page):
    picture = page.with_suffix(".svg")
    picture.write_text(chart.draw(results))
    return [*route_report.stalls(results), *route_report.loaded(results),
            *_outages(results), f"![The medians of that table]({picture.name})", *_targets(results), *_steps(results),
            *_safety(results), *_idle(results), *route_report.memory(results), *_peers_wins(results),
            *_machines(results)]


def _wrapped(part):
    return "\n".join(line if line.startswith("|") else textwrap.fill(line, _LINE_WIDTH, break_on_hyphens=False)
                     for line in part.split("\n"))


def _machines(results):
    def part(case):
        if case.scenario in ("idle", "partition"):
            return {"idle": "the idle cost", "partition": "the partition"}[case.scenario]
        if case.variant == "coordinator":
            return "the coordinator's death"
        return "the applications' figures" if case.has_applications else "the polling client's outages"

    def listed(cases):
        systems = {}
        for case in sorted(cases):
            systems.setdefault(part(case), {})[SYSTEMS[case.system].TITLE] = None
        return "; ".join(f"{what} of {', '.join(titles)}" for what, titles in systems.items())

    (latest, _), *earlier = results.machines().items()
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    yield f"## The machine\n\nMeasured on {latest}, with {versions}."
    for machine, cases in earlier:
        yield f"These are from {machine} instead: {listed(cases)}."


def _outages(results):
    def cell(case):
        values = results.values(case, "outage_s")
        return f"{number(results.median(case))} ({number(min(values))} to {number(max(values))})" if values else MISSING

    counts = {len(results.runs(Case(*setup, scenario))) for setup in setups() for scenario in OUTAGES} - {0} or {0}
    runs = min(counts) if len(counts) == 1 else f"{min(counts)} to {max(counts)}"
    yield ("## The polling client, and the peers\n\nSeconds without an acknowledged write: the median of "
           f"{runs} runs, and their range. The tuned settings shorten failure detection, so a switchover is measured "
           "at the defaults only.")
    yield table(["System", *(SCENARIO_TITLES[scenario] for scenario in OUTAGES)],
                [[setup_title(*setup), *(cell(Case(*setup, scenario)) for scenario in OUTAGES)] for setup in setups()])


def _targets(results):
    def row(target):
        ours, rival = results.median(target.case), target.best_peer(results)
        cells = [target.title, number(ours, " s"),
                 f"{target.most_s} s" + (f": {verdict(ours <= target.most_s)}" if ours else "")]
        if not (ours and rival):
            return [*cells, MISSING, MISSING, f"{target.least_ratio}"]
        ratio = results.median(rival) / ours
        return [*cells, f"{number(results.median(rival), ' s')} ({setup_title(rival.system, rival.profile)})",
                number(ratio), f"{target.least_ratio}: {verdict(ratio >= target.least_ratio)}"]

    yield ("The best peer is the best at any setting that was measured. For a node's death at default settings, it is "
           "the best at its defaults.")
    yield table(["Fault", "efm", "Target", "Best peer", "Times shorter", "Target"], map(row, OUTAGE_TARGETS))
    for target in OUTAGE_TARGETS:
        if ours := results.median(target.case._replace(variant="coordinator")):
            most_s = target.most_s + COORDINATOR_ALLOWANCE_S
            yield (f"At {target.case.profile} settings, a node's death that takes the coordinator with it costs "
                   f"{number(ours, ' s')} (target {most_s:.1f} s: {verdict(ours <= most_s)}).")


def _steps(results):
    def cell(case, step):
        shares = [steps.get(step, 0) for steps in results.values(case, "steps_s")]
        return f"{1000 * statistics.median(shares):.0f}" if any(shares) else ""

    columns = {target.title: target.case for target in OUTAGE_TARGETS} | {
        f"{SCENARIO_TITLES[scenario]}, scale 30": Case("efm", "default", scenario, "scale-30")
        for scenario in LOADED_OUTAGES}
    rows = [[step, *(cell(case, step) for case in columns.values())] for step in _STEPS]
    yield ("## Where the time goes\n\nMedian milliseconds of the polling client's outage in each "
           "[phase](architecture.md#changing-the-primary), from `efmctl history`. *Noticing* runs from the last "
           "acknowledged write to the first phase, and *promoting* ends with the first write of the new "
           "primary.")
    yield table(["Step", *columns], [row for row in rows if any(row[1:])])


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

    yield ("## Two writers and lost rows\n\nThe polling client's worst run, and one partition at tuned "
           "settings, in which the client still reaches the old primary. A lost row was acknowledged, and the new "
           "primary lacks it.")
    yield table(["System", "Outages: two writers", "Outages: lost rows", "Partition: two writers",
                 "Partition: lost rows"], map(row, ("efm", *PEERS)))


def _idle(results):
    def median(system, target):
        return results.median(Case(system, "default", "idle"), target.figure)

    def ratio(target):
        ours, theirs = median("efm", target), median("patroni", target)
        if not (ours and theirs):
            return MISSING
        return f"{number(theirs / ours)} (target {target.least_ratio}: {verdict(theirs / ours >= target.least_ratio)})"

    yield ("## Idle cost\n\nThe whole cluster at default settings, with no client. Patroni counts with etcd, and "
           "pg_auto_failover with its monitor. The floor is PostgreSQL alone.")
    yield table(["System", *(target.title for target in IDLE_TARGETS)], [
        *([system.TITLE, *(number(median(name, target)) for target in IDLE_TARGETS)]
          for name, system in SYSTEMS.items()),
        ["Patroni over efm", *map(ratio, IDLE_TARGETS)]])


def _peers_wins(results):
    idle_measures = {target.figure: target.title for target in IDLE_TARGETS}
    rows = []
    for case in all_cases():
        if case.system not in PEERS or case.has_applications:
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
    yield table(["Peer", "Measure", "The peer", "efm"], rows) if rows else "In none of the medians that were measured."
