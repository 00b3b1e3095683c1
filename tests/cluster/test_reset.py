"""Two nodes that reset each other, and what else a tie-breaker, a reset device or a watchdog adds."""

import contextlib
import shutil

import pytest
from lab import wait_until
from lab.power import Power

RESET_PROPERTIES = {"reset.timeout": "4s", "auto.rewind": True, "auto.basebackup": True}
NO_DATABASE = dict.fromkeys(["db.user", "db.database", "db.port", "is.witness"])
PARTITIONS = 20
WIRINGS = {"ipmi": Power.wire_serial_lines, "agent": Power.wire_fence_agent}


@pytest.fixture
def power_of(lab):
    with contextlib.ExitStack() as undo:
        yield lambda: undo.enter_context(contextlib.closing(Power(lab)))


@pytest.fixture
def start_pair(lab, power_of):
    def start(wiring, properties=None):
        lab.start(databases=2, ready=False, properties=RESET_PROPERTIES | (properties or {}))
        power = power_of()
        WIRINGS[wiring](power)
        await_whole(lab, lab.nodes[0])
        # An agent that has only just started would skip its first turn in a tie.
        lab.observe_undisturbed(lab.nodes[0])
        return power, *lab.nodes

    return start


def await_whole(lab, primary):
    for node in lab.nodes:
        lab.await_ready(node)
    assert primary.db.is_primary()


def state(node, seen_by):
    return seen_by.agent.status().get("membership", {}).get(node.address)


@pytest.mark.parametrize("wiring", WIRINGS)
def test_the_standby_takes_over_from_a_dead_host_which_then_rejoins(lab, start_pair, wiring):
    power, db1, db2 = start_pair(wiring)
    status = db1.agent.efmctl("reset-status").stdout
    assert status.count("power is on") == 2 and f"{db1.address}: UP, tie-breaker" in status

    power.cut(db1)
    lab.await_primary(db2)
    lab.await_notification("tie_broken")
    lab.await_streaming(db2, db1)
    await_whole(lab, db2)
    assert power.boots == {db1: 1, db2: 0}
    assert not any("hunter2" in node.agent.log() + node.agent.output("cluster-status-json") for node in lab.nodes)


# The tie-breaker is the standby, so the first cut moves the primary and the later ones do not.
@pytest.mark.parametrize("wiring", WIRINGS)
def test_each_partition_leaves_exactly_one_survivor(lab, start_pair, wiring):
    power, db1, db2 = start_pair(wiring, {"tie.breaker": "198.51.100.12"})
    for cut in range(1, PARTITIONS + 1):
        lab.network.partition([db1], [db2])
        wait_until("db2 has declared db1 DOWN", lambda: state(db1, db2) == "DOWN" and power.boots[db1] == cut)
        lab.await_primary(db2)
        lab.network.heal()
        await_whole(lab, db2)
        assert power.boots == {db1: cut, db2: 0}


@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_tie_in_which_the_resets_fail_promotes_nobody(lab, start_pair, wiring):
    power, db1, db2 = start_pair(wiring, {"tie.breaker": "198.51.100.12"})
    for node in lab.nodes:
        power.set_broken(node)
    lab.network.partition([db1], [db2])
    lab.await_notification("reset_failed", about=db1)
    lab.observe_undisturbed(db1)
    assert state(db1, db2) == "UNKNOWN"


def test_a_dead_line_is_announced_and_opened_again(lab, start_pair):
    power, db1, db2 = start_pair("ipmi", {"reset.monitor.period": "500ms"})
    power.unplug_line(db1)
    assert lab.await_notification("reset_line_lost", about=db1).node is db2
    assert "FAILED db1" in db1.agent.refusal("reset-status")

    power.plug_line(db1)
    lab.await_notification("reset_line_restored", about=db1)
    db1.agent.efmctl("reset-status")
    assert len(lab.notifications("reset_line_lost", about=db1)) == 1 and not any(power.boots.values())


def test_the_tie_breaker_of_a_new_pair_resets_the_other_node_and_founds_the_cluster(lab, power_of):
    db1, db2 = lab.build(databases=2, properties=RESET_PROPERTIES | {"reset.join.delay": "2s"})
    power = power_of()
    power.wire_serial_lines()
    lab.start_databases()
    lab.network.partition([db1], [db2])
    lab.start_agents(db2)
    db2.agent.await_log("is in the other half")
    lab.start_agents(db1)
    lab.await_voters(db1)
    lab.start_client()
    wait_until("db2 has booted", lambda: power.boots[db2] == 1)

    lab.network.heal()
    db2.db.start()
    lab.await_voters(db1, db2)
    db2.agent.efmctl("resume")
    lab.await_cluster(db1)
    assert power.boots == {db1: 0, db2: 1}


def test_a_mute_device_leaves_the_next_method_its_time(lab, power_of):
    db1, _, witness = lab.start(databases=2, witnesses=1, properties=RESET_PROPERTIES)
    power = power_of()
    power.wire_fence_agent(after_mute_method=True)
    assert "switched off by pdu" in db1.agent.efmctl("reset-node", witness.name, "-yes").stdout
    wait_until("the witness has booted", lambda: power.boots[witness] == 1)


def test_force_quorum_rescues_a_pair_without_devices(lab):
    db1, db2 = lab.start(databases=2, ready=False, properties=RESET_PROPERTIES)
    db1.power_off()
    db2.agent.await_status("hears no majority")
    assert "there can be two primaries" in db2.agent.refusal("force-quorum", stdin="no\n")
    db2.agent.efmctl("force-quorum", "-yes")
    lab.await_primary(db2)

    shutil.rmtree(db1.agent.state_dir)
    db1.boot()
    wait_until("db1 has joined afresh", lambda: db1.agent.status().get("membershipcoordinator"))
    lab.observe_no_promotion(db1)


def test_groups_move_once_their_node_is_reset(lab, power_of):
    nodes = lab.build(databases=0, witnesses=3, vip=False, properties=NO_DATABASE | {"reset.timeout": "4s"})
    for node in nodes:
        node.agent.user = "root"
    lab.start_agents()
    wait_until("the agents have formed one cluster", lambda: len(nodes[0].agent.status().get("nodes", {})) == 3)
    script = lab.root / "service"
    script.write_text('#!/bin/sh\ncase $1 in start) touch /run/up ;; status) [ -e /run/up ] || exit 3 ;;\n'
                      'stop) [ ! -e /run/stuck ] && rm -f /run/up ;; esac\n')
    script.chmod(0o755)
    power = power_of()
    power.wire_fence_agent(f'<service name="job"><script name="job" file="{script}"/></service>')

    def await_runner(*candidates):
        def runs(node):
            with contextlib.suppress(AssertionError, OSError):
                return node.volatile("/run/up").exists()

        return wait_until(f"one of {candidates} runs the group", lambda: next(filter(runs, candidates), None))

    first = await_runner(*nodes)
    others = [node for node in nodes if node is not first]
    lab.network.partition([first], others)
    second = await_runner(*others)
    assert state(first, second) == "DOWN"
    lab.network.heal()
    wait_until("the first node is back", lambda: state(first, second) == "UP")

    second.volatile("/run/stuck").touch()
    first.agent.efmctl("drain", second.address)
    third = await_runner(*(node for node in nodes if node is not second))
    wait_until("the node that could not stop has booted", lambda: power.boots[second] == 1)
    wait_until("it is back", lambda: state(second, third) == "UP")

    third.agent.efmctl("disable-node", second.name, "-yes")
    assert "never reset" in third.agent.refusal("reset-node", second.name, "-yes")
    third.agent.efmctl("enable-node", second.name)
    assert "was reset" in third.agent.efmctl("reset-node", second.name, stdin="yes\n").stdout
    wait_until("it has booted again", lambda: power.boots[second] == 2)


def test_losing_one_of_two_networks_is_only_announced(lab):
    db1, db2, witness = lab.build(databases=2, witnesses=1)
    for node in lab.nodes:
        node.agent.configure({"heartbeat.addresses": node.add_second_network()})
    lab.run()
    lab.network.partition([db1], [db2, witness])
    lab.await_notification("network_lost", about=db1)
    lab.observe_undisturbed(db1)
    db1.agent.efmctl("set-priority", db2.address, "1")
    lab.network.heal()
    lab.await_notification("network_restored", about=db1)


def test_the_watchdog_is_fed_by_the_primary_alone_and_disarmed_by_a_clean_stop(lab, power_of):
    db1, db2 = lab.build(databases=2)
    power = power_of()
    watchdogs = {node: power.wire_watchdog(node, timeout_s=30) for node in lab.nodes}
    lab.run(ready=False)
    db2.agent.await_log("The watchdog works")
    wait_until("only the primary's runs", lambda: watchdogs[db1].seconds_left() and not watchdogs[db2].seconds_left())
    db1.agent.stop()
    wait_until("it is disarmed", lambda: watchdogs[db1].seconds_left() is None)


def test_a_failover_waits_for_a_watchdog_that_the_agents_death_has_fed(lab, power_of):
    db1, db2, witness = lab.build(databases=2, witnesses=1)
    watchdog = power_of().wire_watchdog(db1, timeout_s=7)
    lab.run()
    wait_until("the cluster counts on it", lambda: "watchdog of" in db2.agent.efmctl("reset-status").stdout)

    db1.agent.freeze()
    lab.network.partition([db1], [db2, witness])
    wait_until("the watchdog is about to fire", lambda: watchdog.seconds_left() < 2)
    db1.agent.kill()
    wait_until("db1 counts as DOWN", lambda: state(db1, db2) == "DOWN")
    assert not db1.is_on
    lab.await_primary(db2)


def test_failed_stops_on_every_node_leave_the_primary_its_majority(lab, power_of):
    db1, db2, db3 = lab.build(properties=RESET_PROPERTIES)
    for node in lab.nodes:
        node.agent.user = "root"
    lab.run()
    script = lab.root / "service"
    script.write_text("#!/bin/sh\ncase $1 in start) touch /run/up ;; status) [ -e /run/up ] || exit 3 ;;\n"
                      "stop) exit 1 ;; esac\n")
    script.chmod(0o755)
    power = power_of()
    power.wire_fence_agent(f'<service name="job" incarnations_max_global="3"><script name="job" file="{script}"/>'
                           "</service>", action="off")
    wait_until("each node runs the group", lambda: all(node.volatile("/run/up").exists() for node in lab.nodes))

    db1.agent.efmctl("disable", "job", check=False)
    db1.agent.await_status("its reset waits: the other voters would be no majority")
    lab.observe("the primary keeps its majority", lambda: db1.db.is_primary() and db2.is_on != db3.is_on)
