"""The tables of what applications see."""

from applications import DRIVERS
from load import CROWD, LOADS
from plan import LOADED_OUTAGES, MEMORY, OUTAGES, SERIES, Case
from systems import SYSTEMS
from targets import LOADED_CRASH_ABOVE_FLOOR_S, LOADED_SWITCHOVER_S, MEMORY_GROWTH_PERCENT, STALL_TARGETS_S
from wording import MISSING, ROUTE_TITLES, SCENARIO_TITLES, number, table, verdict

_ROWS = (*(("efm", route) for route in ROUTE_TITLES), ("patroni", "haproxy"))
_SCENARIOS = [SCENARIO_TITLES[scenario] for scenario in OUTAGES]


def _cases(system):
    return [Case(system, "default", scenario, "routes") for scenario in OUTAGES]


def _title(system, route):
    return f"{SYSTEMS[system].TITLE}, {ROUTE_TITLES[route]}"


def _stalls(results, case, route):
    """Each driver's median; none if the case was not measured."""
    return [stall for driver in DRIVERS if (stall := results.median(case, route, f"{driver}_s")) is not None]


def _slower_stall(results, case, route):
    return max(_stalls(results, case, route), default=None)


def _polling_row(results, unit=""):
    return ["efm, a client that polls every host", *(number(results.median(case), unit) for case in _cases("efm"))]


def _series(results):
    if runs := results.values(SERIES, "pgbouncer"):
        errors, aborts = (sum(run[name] for run in runs) for name in ("errors", "pgbench_aborts"))
        pgbench = f"lost {aborts} of its clients" if aborts else "ran through"
        yield (f"In {len(runs)} switchovers in a row, the applications behind PgBouncer got {errors or 'no'} "
               f"{'errors' if errors > 1 else 'error'}, and an unmodified pgbench {pgbench}.")


def summary(results):
    yield table(["How long an application stalls", *_SCENARIOS], [
        *([_title(system, route), *(number(_slower_stall(results, case, route), " s") for case in _cases(system))]
          for system, route in _ROWS), _polling_row(results, " s")])
    yield from _series(results)


def stalls(results):
    def cell(case, route):
        medians = _stalls(results, case, route)
        text = " / ".join(map(number, medians)) or MISSING
        if not medians or case.system != "efm":
            return text
        target = STALL_TARGETS_S[route][case.scenario]
        return f"{text} (target {target}: {verdict(max(medians) <= target)})"

    def errors(case, route):
        counts = results.values(case, route, "errors")
        return f"{sum(counts)} in {len(counts)} runs" if counts else MISSING

    def hung(system, route):
        runs = [run for case in _cases(system) for run in results.values(case, route)]
        return f"{sum(run['hung'] for run in runs)} of {sum(run['connections'] for run in runs)}" if runs else MISSING

    yield ("## What applications see\n\nThe median stall in seconds, for psycopg2 / JDBC. The polling client of the "
           "same runs is the lower bound.")
    yield table(["Route", *_SCENARIOS], [
        *([_title(system, route), *(cell(case, route) for case in _cases(system))] for system, route in _ROWS),
        _polling_row(results)])
    yield from _series(results)
    yield "The errors that the two connections with short transactions got, and the connections of any kind that hung:"
    yield table(["Route", *_SCENARIOS, "Hung"], [
        [_title(system, route), *(errors(case, route) for case in _cases(system)), hung(system, route)]
        for system, route in _ROWS])


def loaded(results):
    def row(variant, scenario):
        case = Case("efm", "default", scenario, variant)
        floor = results.median(case._replace(system="floor"))
        routes = [_slower_stall(results, case, route) for route in ROUTE_TITLES]
        most_s = LOADED_SWITCHOVER_S if scenario == "switchover" else floor and floor + LOADED_CRASH_ABOVE_FLOOR_S
        judged = f"{number(most_s)}: {verdict(max(routes) <= most_s)}" if most_s and all(routes) else MISSING
        return [LOADS[variant].title, SCENARIO_TITLES[scenario], str(len(results.runs(case)) or MISSING),
                *map(number, [floor, results.median(case), *routes]), judged]

    yield (f"## On a loaded database\n\nThe median stall in seconds, for the slower driver. The target is "
           f"{LOADED_SWITCHOVER_S} s for a switchover and the floor plus {LOADED_CRASH_ABOVE_FLOOR_S} s for a crash, "
           "on every route.")
    yield table(["Database", "Fault", "Runs", "Floor", "Polling client", *ROUTE_TITLES.values(), "Target"],
                [row(variant, scenario) for variant in LOADS for scenario in LOADED_OUTAGES])


def memory(results):
    growth, idle = results.median(MEMORY, "growth_mb"), results.median(Case("efm", "default", "idle"), "pss_mb")
    if growth is not None and idle:
        percent = 100 * growth / idle
        yield (f"{CROWD:,} connections to the virtual IP add {number(growth)} MiB to the three agents together, which "
               f"is {percent:.0f}% (target {MEMORY_GROWTH_PERCENT}%: {verdict(percent <= MEMORY_GROWTH_PERCENT)}).")
