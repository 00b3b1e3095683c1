"""What the units rely on. No systemd runs here: the tests take its part. tests/systemd boots a real one."""

import signal
import socket
from pathlib import Path

from lab import Gate, wait_until
from lab.waiting import PATIENCE_S


def test_the_agent_reports_ready_and_feeds_the_watchdog(lab):
    [node] = lab.build(1, vip=False)
    lab.start_databases()
    path = node.dir / "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(path))
        systemd.settimeout(PATIENCE_S)
        path.chmod(0o666)
        node.env |= {"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "400000"}
        node.agent.launch()
        assert [systemd.recv(100) for _ in range(4)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        # Nobody reads the socket from here on, and the agent works all the same.
        node.agent.await_type(node, "Primary")


def test_a_stopping_agent_asks_for_the_time_that_a_reset_can_take(lab):
    [node] = lab.build(1, vip=False, properties={"reset.timeout": "100s"})
    # An agent that has nothing to finish may be gone before it has asked.
    last_words = Gate(node, "notify-slowly")
    node.agent.configure({"script.notification": last_words.script})
    lab.start_databases()
    path = node.dir / "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(path))
        systemd.settimeout(PATIENCE_S)
        path.chmod(0o666)
        node.env |= {"NOTIFY_SOCKET": str(path)}
        node.agent.launch()
        assert systemd.recv(100) == b"READY=1"
        node.agent.signal(signal.SIGTERM)
        stopping, extension = systemd.recv(100).decode().splitlines()
    last_words.open()
    assert node.agent.await_exit() == 0
    assert stopping == "STOPPING=1"
    assert int(extension.removeprefix("EXTEND_TIMEOUT_USEC=")) > 200e6


def test_the_gate_keeps_a_replaced_primary_from_starting(lab):
    primary, standby, _ = lab.build(2, 1)
    primary.agent.efmctl("start-gate")
    lab.run()
    lab.await_ready(standby)
    primary.agent.efmctl("start-gate")

    primary.power_off()
    lab.await_primary(standby)
    primary.power_on()
    assert not primary.db.is_marked()
    assert "Its agent is not running" in primary.agent.refusal("start-gate")
    assert "cannot" in primary.run([lab.installation.program("efmctl"), "start-gate", "/nowhere.properties"],
                                   check=False).stderr

    primary.agent.start()
    wait_until("the agent has marked the old primary", primary.db.is_marked)
    primary.agent.efmctl("start-gate")


def test_shutting_the_host_down_hands_the_role_over(lab):
    primary, standby, _ = lab.start(2, 1)
    lab.await_ready(standby)
    assert "nothing to hand over" in standby.agent.efmctl("hand-over").stdout
    primary.script("systemctl", "echo running")
    primary.agent.efmctl("hand-over", "-at-shutdown")
    assert primary.db.is_primary()

    primary.script("systemctl", "echo stopping; exit 1")
    primary.agent.efmctl("hand-over", "-at-shutdown", user="root")
    primary.agent.stop()
    primary.power_off()
    lab.await_primary(standby)
    assert not lab.client.lost_writes(standby)

    primary.boot()
    lab.await_streaming(standby, primary)
    postmaster = min(primary.pids("postgres"))
    assert "CapPrm:\t0000000000000000" in Path(f"/proc/{postmaster}/status").read_text()
