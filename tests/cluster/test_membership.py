"""Founding a cluster, joining it and leaving it."""

import shutil

import pytest

from lab import wait_until
from lab.agent import PORT
from lab.installation import create_data_directory
from lab.namespaces import admin


@pytest.mark.parametrize("order", [(2, 1, 0), (1, 0, 2), (0, 2, 1)], ids=str)
def test_agents_that_list_each_other_found_one_cluster_in_any_order(lab, order):
    nodes = db1, db2, witness = lab.build(2, 1)
    lab.start_databases()

    for index in order:
        nodes[index].agent.start()

    lab.await_voters(*nodes)
    lab.await_cluster(db1)
    lab.await_ready(witness)
    assert not lab.notifications("foreign_agent")


def test_a_node_joins_only_once_it_is_allowed(lab):
    [db1] = lab.build(1, properties={"auto.allow.hosts": False})
    lab.run(ready=False)
    db2 = lab.add_node()
    db2.db.start()

    db2.agent.start()
    for node in (db1, db2):
        node.agent.await_log(f"{db2.address} is not on the allowed list")
    assert db2.address not in db1.agent.status()["nodes"]

    db1.agent.efmctl("allow-node", db2.address)
    lab.await_cluster(db1)
    assert db2.agent.status()["allowednodes"] == [db1.address, db2.address]
    wait_until("the nodes file lists the newcomer", lambda: f"{db2.address}:{PORT}" in db1.agent.nodes_file.read_text())


def test_a_disallowed_node_is_put_out_and_never_promoted(lab):
    db1, db2, db3, witness = lab.start(3, 1)
    assert "is the primary" in witness.agent.refusal("disallow-node", db1.address)

    witness.agent.efmctl("disallow-node", db2.address)

    lab.await_voters(db1, db3, witness)
    wait_until("db2 is no member", lambda: db2.address not in db1.agent.status()["nodes"])
    db1.db.crash()
    assert lab.await_primary(db2, db3) is db3


def test_a_database_of_another_cluster_is_named_and_left_alone(lab):
    db1, db2, witness = lab.start(2, 1, properties={"auto.rewind": True, "auto.basebackup": True})
    stranger = lab.add_node()
    settings = (stranger.db.data / "postgresql.conf").read_text()
    shutil.rmtree(stranger.db.data)
    create_data_directory(stranger.db.data)
    stranger.write("data/postgresql.conf", settings)
    stranger.db.start()
    identifier = stranger.db.value("SELECT system_identifier FROM pg_control_system()")

    db1.agent.efmctl("allow-node", stranger.address)
    stranger.agent.start()

    lab.await_notification("foreign_database", stranger, saying=str(identifier))
    assert "another cluster" in stranger.agent.refusal("resume")
    lab.observe("it is left alone", lambda: stranger.db.is_primary() and not stranger.db.is_marked())
    lab.await_cluster(db1, [db2])


def test_a_second_agent_under_a_members_name_is_refused(lab):
    db1, db2, witness = lab.start(2, 1)
    copy = witness.write("copy/lab.properties", witness.agent.properties_file.read_text() + (
        f"bind.address={witness.address}:{PORT + 1}\n"
        f"state.dir={witness.dir}/copy/state\nlock.dir={witness.dir}/copy/run\nlog.dir={witness.dir}/copy/log\n"))
    witness.write("copy/lab.nodes", witness.agent.nodes_file.read_text())

    witness.spawn([lab.installation.program("efm-agent"), copy], "copy")

    db1.agent.await_log(f"another agent, with a different state folder, was heard as {witness.address}")
    lab.observe("the real witness keeps its place", lambda: db1.agent.status()["failoverready"])


def test_a_copied_state_folder_is_refused(lab):
    db1, db2, witness = lab.start(2, 1)
    clone = lab.add_node(is_witness=True)
    db1.agent.efmctl("allow-node", clone.address)
    witness.agent.freeze()
    admin("cp", "--archive", witness.agent.state_dir, clone.agent.state_dir)
    witness.agent.thaw()

    clone.agent.launch()

    assert clone.agent.await_exit() > 0
    assert witness.address in clone.agent.log() and str(clone.agent.state_dir) in clone.agent.log()


def test_a_damaged_state_file_is_named_and_the_node_can_join_afresh(lab):
    nodes = db1, db2, witness = lab.start(2, 1)
    db2.agent.kill()
    record = db2.agent.state_dir / "record"
    damaged = bytearray(record.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    record.write_bytes(damaged)

    db2.agent.launch()

    assert db2.agent.await_exit() > 0
    assert f"{record} is damaged" in db2.agent.log()
    assert record.read_bytes() == damaged

    shutil.rmtree(db2.agent.state_dir)
    db2.agent.start()
    lab.await_cluster(db1)
    lab.await_voters(*nodes)
    lab.await_ready(db2)


@pytest.mark.parametrize("stopping, starting", [((0, 1, 2), (0, 2, 1)), ((2, 1, 0), (0, 1, 2)), ((1, 0, 2), (1, 2, 0))],
                         ids=str)
def test_stopping_all_agents_and_starting_them_in_any_order_never_stops_writes(lab, stopping, starting):
    nodes = db1, db2, witness = lab.start(2, 1)
    started = db1.db.started_at()

    for index in stopping:
        nodes[index].agent.stop()
        lab.await_primary(db1)
    first, *rest = (nodes[index] for index in starting)
    first.agent.start()
    lab.observe_undisturbed(db1)
    for node in rest:
        node.agent.start()

    lab.await_cluster(db1)
    lab.await_ready(db1)
    assert db1.db.started_at() == started
    db1.power_off()
    lab.await_primary(db2)


def test_stop_cluster_ends_all_agents_and_no_database(lab):
    nodes = db1, db2, witness = lab.start(2, 1)
    started = db1.db.started_at()

    db2.agent.efmctl("stop-cluster")

    assert [node.agent.await_exit() for node in nodes] == [0, 0, 0]
    db1.agent.start()
    lab.observe_undisturbed(db1)
    lab.start_agents(db2, witness)
    lab.await_ready(db1)
    assert db1.db.started_at() == started


def test_stop_cluster_can_be_switched_off(lab):
    db1, db2, witness = lab.start(2, 1, properties={"enable.stop.cluster": False})

    assert "enable.stop.cluster" in db1.agent.refusal("stop-cluster")


def test_reset_members_forgets_a_node_that_is_gone(lab):
    db1, db2, witness1, witness2 = lab.start(2, 2)
    witness2.power_off()
    lab.await_notification("witness_lost", witness2)
    assert db1.agent.status()["failoverready"] is False

    db2.agent.efmctl("reset-members")

    lab.await_voters(db1, db2, witness1)
    lab.await_ready(db1)
    assert witness2.address not in db1.agent.status()["allowednodes"]
    wait_until("the nodes file forgets it", lambda: witness2.address not in db1.agent.nodes_file.read_text())
    db1.power_off()
    lab.await_primary(db2)


def test_settings_that_must_match_and_do_not_are_reported(lab):
    db1, db2, witness = lab.build(2, 1)
    db2.agent.configure({"use.replay.tiebreaker": False})
    lab.run()

    lab.await_notification("settings_differ", saying="use.replay.tiebreaker")
    assert "use.replay.tiebreaker must be the same on every node" in db1.agent.output("cluster-status")
