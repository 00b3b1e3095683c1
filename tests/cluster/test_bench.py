"""The benchmark's own code: it measures a real failover, and reports stored figures truly."""

import json
import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from lab.installation import PROJECT

PAGE = "Before\n\n<!-- scripts/bench writes from here -->\n\nStale\n\n<!-- to here -->\n\nAfter\n"
PEER_SETUPS = [("patroni", "default"), ("patroni", "tuned"), ("patroni", "extreme"), ("repmgr", "default"),
               ("repmgr", "tuned"), ("pg_auto_failover", "default"), ("pg_auto_failover", "tuned")]


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    return tmp_path / "page.md"


def bench(page, *options):
    return subprocess.run(
        [sys.executable, "-B", PROJECT / "tests/bench/main.py", "--page", page, "--results", page.with_suffix(".json"),
         *options], env=os.environ | {"PYTHONPATH": str(PROJECT / "tests/cluster")}, capture_output=True, text=True,
        timeout=300)


def store_runs(page, runs):
    """Each run is the name of a case, and its figures."""
    page.with_suffix(".json").write_text(json.dumps({"format": 2, "versions": {}, "runs": [
        {"case": case, "machine": "another machine", "figures": figures} for case, figures in runs]}))


def store(page, scenario, outages):
    store_runs(page, [(f"{system} {profile} {scenario} plain", {"outage_s": outage, "overlap_s": 0, "lost_rows": 0})
                      for (system, profile), values in outages.items() for outage in values])


def seen(psycopg2_s, jdbc_s, **counts):
    """The figures of a run in which applications see the same on every route."""
    route = {"psycopg2_s": psycopg2_s, "jdbc_s": jdbc_s, "errors": 0, "hung": 0, "connections": 4, "pgbench_aborts": 0}
    return {"outage_s": 0.1} | dict.fromkeys(("pgbouncer", "vip", "haproxy"), route | counts)


def test_a_route_is_judged_by_its_slower_driver_and_one_bad_run_is_not_hidden(page):
    store_runs(page, [("efm default switchover routes", figures) for figures in (
        seen(0.2, 0.45), seen(0.3, 0.45), seen(9, 9, errors=2, hung=1, pgbench_aborts=3))])

    assert bench(page, "--report-only").returncode == 0

    text = " ".join(page.read_text().split())
    assert "| efm, PgBouncer | 0.30 / 0.45 (target 0.4: **missed**) | – | – |" in text
    assert "| efm, HAProxy | 0.30 / 0.45 (target 0.5: met) | – | – |" in text
    assert "| efm, Virtual IP | 2 in 3 runs | – | – | 1 of 12 |" in text
    assert "In 3 switchovers in a row, the applications behind PgBouncer got 2 errors" in text
    assert "pgbench lost 3 of its clients" in text


def test_a_crash_under_load_is_judged_against_the_floor_on_the_same_database(page):
    store_runs(page, [("efm default crash scale-30", seen(0.6, 0.5)),
                      ("floor default crash scale-30", {"outage_s": 0.3}),
                      ("efm default crash scale-300", seen(0.2, 0.2))])

    assert bench(page, "--report-only").returncode == 0

    assert "| Scale 30 | Database crash | 1 | 0.30 | 0.10 | 0.60 | 0.60 | 0.60 | 0.70: met |" in page.read_text()
    assert "| Scale 300 | Database crash | 1 | – | 0.10 | 0.20 | 0.20 | 0.20 | – |" in page.read_text()


def test_the_report_judges_medians_against_the_best_peer(page):
    store(page, "crash", dict.fromkeys(PEER_SETUPS, [9]) | {
        ("efm", "default"): [0.2, 0.3, 7], ("repmgr", "tuned"): [0.9], ("patroni", "extreme"): [2]})

    assert bench(page, "--report-only").returncode == 0

    text = page.read_text()
    assert "| Database crash | 0.30 s | 0.4 s: met | 0.90 s (repmgr, tuned) | 3.00 | 3.5: **missed** |" in text
    assert text.startswith("Before\n") and text.endswith("After\n") and "Stale" not in text
    assert "0.90" in ElementTree.parse(page.with_suffix(".svg")).getroot().itertext()


def test_the_report_shows_a_peers_win_and_no_ratio_while_a_peer_is_missing(page):
    store(page, "switchover", {("efm", "default"): [0.5], ("repmgr", "default"): [0.25]})

    assert bench(page, "--report-only").returncode == 0

    assert "| Switchover | 0.50 s | 0.4 s: **missed** | – | – | 3 |" in page.read_text()
    assert "| repmgr, default | Switchover: outage | 0.25 | 0.5 |" in page.read_text()


def test_damaged_results_leave_the_page_alone(page):
    page.with_suffix(".json").write_text('{"format": 2, "vers')

    done = bench(page, "--report-only")

    assert done.returncode == 1 and "page.json" in done.stderr
    assert page.read_text() == PAGE


def test_a_measured_case_replaces_only_its_own_runs(page):
    store(page, "crash", {("efm", "default"): [1000, 1000], ("repmgr", "tuned"): [3]})

    done = bench(page, "--system=efm", "--profile=default", "--scenario=crash", "--variant=plain", "--runs=1")

    assert done.returncode == 0, done.stdout + done.stderr
    kept, measured = (run["figures"] for run in json.loads(page.with_suffix(".json").read_text())["runs"])
    assert kept["outage_s"] == 3
    assert measured["overlap_s"] == 0 and measured["steps_s"]["promoting"] > 0
    assert sum(measured["steps_s"].values()) == pytest.approx(measured["outage_s"], abs=0.001)
    assert "from another machine instead: the polling client's outages of repmgr." in " ".join(page.read_text().split())
