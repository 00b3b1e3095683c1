"""Gives each test a lab, checks the promises that every test shares, and keeps the logs of those that fail."""

import os
import re
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("lab")

from lab import Lab  # noqa: E402
from lab.installation import install  # noqa: E402


def pytest_configure():
    if os.geteuid():
        raise pytest.UsageError("the cluster tests make namespaces, which takes root: run scripts/test cluster")


def pytest_addoption(parser):
    parser.addoption("--keep-logs", action="store_true", help="keep the logs of passing tests too")


@pytest.fixture(scope="session")
def installation():
    with install() as installed:
        yield installed


@pytest.fixture
def lab(installation):
    with Lab(installation) as opened:
        yield opened


@pytest.hookimpl(trylast=True)
def pytest_runtest_call(item):
    """Runs after the body of a test that has passed so far."""
    if "lab" in item.funcargs:
        item.funcargs["lab"].check_promises()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    wanted = report.failed or (call.when == "call" and item.config.getoption("keep_logs"))
    if wanted and call.when != "teardown" and "lab" in item.funcargs:
        folder = Path(tempfile.mkdtemp(prefix="efm-" + re.sub(r"\W+", "-", item.name)[:60] + "-"))
        folder.chmod(0o755)
        report.sections.append(("agents", item.funcargs["lab"].save_logs(folder)))
        report.sections.append(("logs", f"kept in {folder}"))
