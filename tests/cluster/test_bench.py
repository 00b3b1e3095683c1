"""The benchmark's own code: it measures a real failover, and reports stored figures truly."""

import json
import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from lab.installation import PROJECT

PAGE = "Before\n\n<!-- scripts/bench writes from here -->\n\nStale\n\n<!-- to here -->\n\nAfter\n"
MACHINE = {"cores": 2, "processor": "a processor", "os": "a system", "versions": {}}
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


def store(page, scenario, outages):
    runs = [{"case": {"system": system, "profile": profile, "scenario": scenario, "variant": "plain"},
             "figures": {"outage_s": outage, "overlap_s": 0, "lost_rows": 0, "steps_s": {}}}
            for (system, profile), values in outages.items() for outage in values]
    page.with_suffix(".json").write_text(json.dumps({"format": 1, "machine": MACHINE, "runs": runs}))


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
    page.with_suffix(".json").write_text('{"format": 1, "mach')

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
    assert sum(measured["steps_s"].values()) == pytest.approx(measured["outage_s"])
