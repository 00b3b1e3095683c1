"""Status, history, maintenance and reloading."""

import json
import re
import shutil
import signal

from lab import wait_until


def test_the_status_commands_keep_efms_layout_and_exit_codes(lab):
    db1, db2, witness = lab.start(2, 1)
    lab.client.stop()
    vip = lab.vip.address

    text = wait_until("the standby is in sync",
                      lambda: (done := witness.agent.efmctl("cluster-status", check=False)).returncode == 0
                      and done.stdout)
    rows = [line.split() for line in text.splitlines()]
    assert text.startswith("Cluster Status: lab\n")
    assert ["Primary", db1.address, "UP", f"{vip}*"] in rows
    assert ["Standby", db2.address, "UP", vip] in rows
    assert ["Witness", witness.address, "N/A", vip] in rows
    assert f"Standby priority host list:\n\t{db2.address}\n" in text
    assert "It is safe to promote." in text

    status = witness.agent.status()
    assert status["allowednodes"] == [node.address for node in lab.nodes]
    assert status["nodes"][db1.address].items() >= {"type": "Primary", "db": "UP", "vip_active": True}.items()
    assert json.loads(db1.agent.efmctl("node-status-json").stdout) == {
        "type": "Primary", "address": db1.address, "db": "UP", "vip": vip, "vip_active": "true"}
    replication = json.loads(witness.agent.efmctl("replication-status-json").stdout)
    assert replication["nodes"][db2.address].items() >= {
        "upstream": db1.address, "application_name": "db2", "sync_state": "async", "status": "streaming"}.items()
    assert "[none]" in witness.agent.efmctl("replication-status").stdout

    db2.db.stop()
    witness.agent.await_type(db2, "Idle")
    assert "no standby that can be promoted" in witness.agent.refusal("cluster-status")
    assert db2.address in witness.agent.refusal("replication-status")
    assert json.loads(db2.agent.refusal("node-status-json"))["type"] == "Idle"


def test_efmctl_says_so_if_the_agent_is_not_running(lab):
    [db1] = lab.build(1)

    assert "the agent is not running" in db1.agent.refusal("cluster-status")


def test_the_history_shows_each_step_and_outlives_the_agents(lab):
    db1, db2, witness = lab.start(2, 1)
    db1.power_off()
    lab.await_notification("promotion_finished")
    for node in (witness, db2):
        node.agent.stop()
    lab.start_agents(db2, witness)

    text = wait_until("the history is there", lambda: (shown := db2.agent.output("history")) and "succeeded" in shown
                      and shown)

    assert f"failover from {db1.address} to {db2.address}: succeeded" in text
    assert "has been silent" in text
    steps = re.findall(r"\d\d:\d\d:\d\d\.\d+Z +\+\d+\.\d+s +(\w+)", text)
    assert steps == ["deposing", "detaching", "fencing", "promoting", "succeeded"]


def test_nothing_fails_over_during_a_pause(lab):
    db1, db2, witness = lab.start(2, 1)

    witness.agent.efmctl("pause")
    db1.agent.await_status("The cluster is paused")
    db1.db.crash()

    assert "paused" in witness.agent.refusal("promote")
    lab.observe("the databases are left alone",
                lambda: db2.db.is_standby() and not db1.db.is_running() and not db1.db.is_marked())
    db1.db.start()
    witness.agent.efmctl("unpause")
    lab.await_ready(witness)
    lab.await_primary(db1)
    db1.db.crash()
    lab.await_primary(db2)


def test_a_switchover_made_by_hand_during_a_pause_is_adopted(lab):
    db1, db2, witness = lab.start(2, 1)
    witness.agent.efmctl("pause")
    for node in lab.databases:
        node.agent.await_status("The cluster is paused")

    db1.db.stop()
    db2.db.pg_ctl("promote")
    witness.agent.efmctl("unpause")

    lab.await_notification("primary_adopted", db2)
    lab.await_primary(db2)
    wait_until("the old primary is marked", db1.db.is_marked)
    db1.agent.await_type(db2, "Primary")
    db1.agent.efmctl("resume")
    lab.await_cluster(db2)


def test_a_reload_takes_a_good_file_and_keeps_the_old_settings_after_a_bad_one(lab):
    db1, db2, witness = lab.start(2, 1)

    db2.agent.configure({"notification.text.prefix": "first"})
    assert "notification.text.prefix" in db2.agent.efmctl("reload").stdout

    db2.agent.configure({"notification.text.prefix": "second", "promotable": "perhaps"})
    assert re.search(r"lab.properties:\d+:.*promotable", db2.agent.refusal("reload"))
    assert lab.await_notification("reload_refused", db2).subject.startswith("first ")

    db2.agent.configure({"promotable": False})
    db2.agent.signal(signal.SIGHUP)
    lab.await_cluster(db1, [])
    assert "delivered" in db2.agent.efmctl("test-notification").stdout
    assert any(note.subject.startswith("second ") for note in db2.agent.notifications())


def test_certificates_rotate_to_a_new_ca_without_a_failover(lab):
    nodes = db1, db2, witness = lab.start(2, 1)
    new = lab.make_certificates(lab.client.host.dir / "new-ca", *(node.address for node in nodes))
    old = lab.certificates

    def reload_all():
        for node in nodes:
            node.agent.efmctl("reload")

    (old / "ca.crt").write_text((old / "ca.crt").read_text() + (new / "ca.crt").read_text())
    reload_all()
    for node in nodes:
        for suffix in ("crt", "key"):
            shutil.copyfile(new / f"{node.address}.{suffix}", old / f"{node.address}.{suffix}")
    reload_all()
    shutil.copyfile(new / "ca.crt", old / "ca.crt")
    reload_all()

    # Only new connections show which certificates are in force.
    witness.agent.kill()
    witness.agent.start()
    lab.await_ready(witness)
    lab.observe_undisturbed(db1)
