"""Gives each test three booted machines with the package installed, and keeps the journals of those that fail."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from deployment import Deployment, install
from lab.client import Client, find_second_writer
from lab.host import Host
from lab.installation import SCHEMA
from lab.namespaces import admin, leave_real_machine
from lab.network import IPV4_BITS, Network
from lab.vip import VipWatch
from machine import Machine


def pytest_configure():
    if os.geteuid() or "EFM_TREE" not in os.environ:
        raise pytest.UsageError("these tests need root and a Debian tree: run scripts/test-systemd")
    leave_real_machine()
    os.umask(0o022)
    os.environ["PATH"] += ":/usr/sbin:/sbin"


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory("", "efm-systemd-", "/var/tmp") as name:
        admin("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", name)
        for file in ("hosts", "group"):
            shutil.copy(f"/etc/{file}", name)
        yield Path(name)
        admin("umount", "--lazy", name)


@pytest.fixture
def network():
    with contextlib.closing(Network()) as opened:
        yield opened


@pytest.fixture
def machines(folder, network):
    with contextlib.ExitStack() as undo:
        built = [undo.enter_context(Machine(name, number, network, folder).built_on(os.environ["EFM_TREE"]))
                 for name, number in (("db1", 11), ("db2", 12), ("witness", 21))]
        for machine in built:
            machine.switch_on()
        for machine in built:
            machine.await_boot()
        install(built)
        yield built


@pytest.fixture
def sales(machines, request):
    """Parametrize it with False for a cluster without db.service.name."""
    deployment = Deployment(machines)
    deployment.set_up(as_service=getattr(request, "param", True))
    return deployment


@pytest.fixture
def client(sales, folder, network):
    """It writes to both databases and through the VIP. In the end no two hosts must have had the role at once."""
    primary, standby, _ = sales.machines
    for statement in SCHEMA.strip().splitlines():
        primary.db.sql(statement)
    vip = VipWatch(sales.vip, IPV4_BITS, sales.machines)
    writing = Client(Host("client", 50, network, folder))
    writing.host.power_on()
    writing.start(primary.address, standby.address, sales.vip)
    try:
        writing.await_write(primary, via=sales.vip)
        yield writing
    finally:
        writing.stop()
        writing.host.halt()
        vip.stop()
    assert not find_second_writer(writing.writes) and not vip.overlap


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if report.failed and call.when != "teardown" and "machines" in item.funcargs:
        kept = Path(tempfile.mkdtemp(prefix="efm-systemd-"))
        for machine in item.funcargs["machines"]:
            (kept / f"{machine}.journal").write_text(machine.journal())
            for log in (*machine.disk.glob("var/log/efm/*.log"), *machine.disk.glob("var/log/postgresql/*.log")):
                shutil.copyfile(log, kept / f"{machine}-{log.name}")
        report.sections.append(("logs", f"kept in {kept}"))
