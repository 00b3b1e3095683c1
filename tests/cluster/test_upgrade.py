"""From the last release to this build. scripts/build-released builds that release from the repository's history."""

import json
import re
import shutil

import pytest

from lab import LabError, wait_until
from lab.installation import PROJECT, Installation

RELEASED = PROJECT / "build/released"
GUARD_MODE_LEASED = "2"
FREEZE = [("freeze", "web"), ("freeze", "pooler")]
PAUSE = [("pause",)]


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


def write_services(lab, more=""):
    """The group `web` runs anywhere, and `pooler` beside the primary. Each notes its starts and stops."""
    groups = ""
    for name, attributes in (("web", ""), ("pooler", 'follow="primary" takeover="lease"')):
        script = lab.nodes[0].script(name, f"""case $1 in
            start) touch /run/{name};; stop) rm -f /run/{name};; *) test -e /run/{name} || exit 3; exit 0;; esac
            echo $(hostname) $1 {name} >>{lab.nodes[0].dir}/groups.log""")
        groups += f"""<service name="{name}" {attributes}><script name="{name}" file="{script}">
                      <action name="stop" timeout="3"/></script></service>"""
    file = lab.root / "cluster.conf"
    file.write_text(f"<rm>{groups}{more}</rm>")
    return file


def await_groups(primary):
    def are_started():
        done = primary.agent.efmctl("service-status-json", check=False)
        groups = json.loads(done.stdout)["groups"]
        return done.returncode == 0 and groups["pooler"]["incarnations"][0]["node"] == primary.address

    wait_until(f"every group runs, and the pooler on {primary}", are_started)


def upgrade(lab, node, primary, hold=FREEZE):
    """As the package does it, while the groups are held: the agent restarts, and no server or group does."""
    def starts():
        return [each.db.started_at() for each in lab.nodes], lab.nodes[0].read_log("groups")

    await_groups(primary)
    before = starts()
    for command, *arguments in hold:
        node.agent.efmctl(command, *arguments)
    node.agent.stop()
    node.agent.use_programs(lab.installation)
    node.agent.start()
    lab.await_voters(*lab.nodes)
    for command, *arguments in hold:
        node.agent.efmctl(f"un{command}", *arguments)
    await_health(lab, primary)
    await_groups(primary)
    assert starts() == before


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
        node.agent.user = "root"
    lab.run()
    await_health(lab, first)
    first.agent.efmctl("apply", write_services(lab), user="root")
    backup = '<service name="backup" follow="standby"><Dummy name="backup"/></service>'

    # An old coordinator moves the role from a new agent to an old one.
    upgrade(lab, first, primary=first)
    assert "Upgrade it first" in first.agent.refusal("apply", write_services(lab, backup), user="root")
    assert "Upgrade it first" in first.agent.refusal("db-restart", user="root")
    second, old_coordinator = switch_over(lab, first)

    # A new coordinator moves it from an old agent to a new one.
    upgrade(lab, old_coordinator, primary=second, hold=PAUSE)
    third, _ = switch_over(lab, second)

    upgrade(lab, second, primary=third)
    calls = first.read_log("groups")
    third.agent.efmctl("apply", write_services(lab, backup), user="root")
    await_groups(third)
    assert first.read_log("groups") == calls
    third.power_off()
    fourth = lab.await_primary(*set(lab.nodes) - {third})
    wait_until("the old primary is confirmed down",
               lambda: fourth.agent.efmctl("confirm-down", third.name, check=False).returncode == 0)
    await_groups(fourth)

    assert lab.client.writers() == [first.name, second.name, third.name, fourth.name]
    assert not lab.client.lost_writes(fourth)
    assert fourth.db.shows("shared_preload_libraries", str(released.guard))
    for node in lab.nodes:
        assert not re.search("Ignoring a message|Upgrade it", node.agent.log())
