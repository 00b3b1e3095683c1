"""From the last release to this build. scripts/build-released builds that release from the repository's history."""

import re
import shutil

import pytest

from lab import LabError, wait_until
from lab.installation import PROJECT, Installation

RELEASED = PROJECT / "build/released"
GUARD_MODE_LEASED = "2"


@pytest.fixture
def released(lab):
    installation = Installation(lab.root / "released")
    installation.dir.mkdir()
    for name in ("bin/efm-agent", "bin/efmctl", "lib/efm_guard.so"):
        if not (RELEASED / name).is_file():
            raise LabError(f"{RELEASED / name} is missing: run scripts/build-released")
        shutil.copy(RELEASED / name, installation.dir)
    return installation


def await_health(lab, primary):
    """Every agent, whatever its release, expects a failover to succeed, and the other two visit the primary's guard."""
    lab.await_primary(primary)
    lab.await_cluster(primary)
    for node in lab.nodes:
        lab.await_ready(node)
    lab.await_voters(*lab.nodes)
    wait_until("both other voters visit the guard", lambda: primary.db.ask(
        "SELECT count(DISTINCT client_addr) FROM pg_stat_activity WHERE query LIKE '%efm_guard.visit%'") == [2])
    wait_until("the guard is under a lease", lambda: primary.db.ask(
        "SELECT split_part(current_setting('efm_guard.state'), ' ', 5)") == [GUARD_MODE_LEASED])


def upgrade(lab, node, primary):
    """As the package does it: the agent restarts, and no server does."""
    started_at = [each.db.started_at() for each in lab.nodes]
    node.agent.stop()
    node.agent.use_programs(lab.installation)
    node.agent.start()
    await_health(lab, primary)
    assert [each.db.started_at() for each in lab.nodes] == started_at


def switch_over(lab, primary):
    """To the standby that is not the coordinator, which thus keeps its role. Returns the two."""
    coordinator = lab.await_coordinator(primary)
    [target] = set(lab.nodes) - {primary, coordinator}
    primary.agent.efmctl("promote", "-switchover", "-target", target.address)
    assert lab.await_notification("promotion_finished", about=target).node is coordinator
    await_health(lab, target)
    return target, coordinator


def test_a_cluster_is_upgraded_node_by_node_with_switchovers_between_and_then_fails_over(lab, released):
    first, *_ = lab.build(properties={"synchronous.mode": "on"}, settings={"shared_preload_libraries": released.guard})
    for node in lab.nodes:
        node.agent.use_programs(released)
    lab.run()
    await_health(lab, first)

    # An old coordinator moves the role from a new agent to an old one.
    upgrade(lab, first, primary=first)
    second, old_coordinator = switch_over(lab, first)

    # A new coordinator moves it from an old agent to a new one.
    upgrade(lab, old_coordinator, primary=second)
    third, _ = switch_over(lab, second)

    upgrade(lab, second, primary=third)
    third.power_off()
    fourth = lab.await_primary(*set(lab.nodes) - {third})

    assert lab.client.writers() == [first.name, second.name, third.name, fourth.name]
    assert not lab.client.lost_writes(fourth)
    assert fourth.db.shows("shared_preload_libraries", str(released.guard))
    for node in lab.nodes:
        assert not re.search("Ignoring a message|Upgrade it", node.agent.log())
