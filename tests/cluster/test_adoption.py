"""Taking a host over from EFM. tests/systemd does the same with the package's unit."""

from lab import wait_until

OWNER = "daemon"  # Stands for enterprisedb, and for any owner but postgres.


def test_preflight_says_whether_the_agent_would_protect_the_database(lab):
    primary, standby, witness = lab.build(2, 1)
    lab.start_databases()
    wait_until("the standby streams", standby.db.is_streaming)
    for node, duty in ((primary, "protect this database"), (standby, "protect this database"), (witness, "take part")):
        assert f"user postgres, the agent would start and {duty}" in node.agent.efmctl("preflight", user="root").stdout
        assert not node.agent.state_dir.exists()

    closed = standby.dir / "closed"
    closed.mkdir()
    hook = standby.script("fence", "true")
    standby.run(["sh", "-ec", f"chown root {hook}; chmod 700 {hook}"], user="root")
    standby.script("systemctl", 'case "$*" in *BindsTo*) echo system.slice edb-efm-5.0.service;; esac')
    standby.agent.configure({"lock.dir": closed, "script.fence": hook, "db.service.name": "edb-as-15"})
    standby.agent.list_peers(standby, witness)
    report = standby.agent.refusal("preflight", user="root")
    for finding in (f"could not use its lock.dir {closed}", f"{hook} cannot run", "Eager Failover",
                    "0 of the databases that answer are primaries", "is not ready"):
        assert finding in report


def test_an_agent_of_the_wrong_user_says_so_and_has_a_pid_file_while_it_runs(lab):
    [node] = lab.build(1, vip=False)
    node.agent.configure({"db.service.owner": OWNER})
    node.run(["chown", "-R", OWNER, node.db.data], user="root")
    complaint = f"runs as the user postgres, but its database belongs to {OWNER}"
    assert complaint in node.agent.refusal("preflight")

    node.agent.start()

    node.agent.await_status(complaint)
    pid_file = node.volatile("/run/efm/lab.pid")
    wait_until("the pid file is there", pid_file.exists)
    assert node.run(["cat", f"/proc/{int(pid_file.read_text())}/comm"]).stdout == "efm-agent\n"
    node.agent.stop()
    assert not pid_file.exists()
