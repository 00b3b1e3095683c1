"""efmctl doctor, and the status that keeps itself up to date."""

from lab import wait_until
from lab.host import PG_MAJOR

GRANTS = """
GRANT pg_read_all_settings, pg_read_all_stats TO efm;
GRANT SELECT ON pg_hba_file_rules TO efm;
GRANT EXECUTE ON FUNCTION pg_hba_file_rules() TO efm"""


def test_the_doctor_passes_a_sound_cluster_and_names_each_fault(lab):
    primary, standby, witness = lab.start(2, 1)
    lab.await_ready(standby)
    assert "Guarantee: agent alone" in standby.agent.efmctl("doctor").stdout

    primary.db.sql("CREATE ROLE efm LOGIN;" + GRANTS)
    primary.db.replicate_to(standby)
    standby.db.configure({"max_connections": 150})
    standby.db.pg_ctl("restart")
    standby.db.write_hba(f"local all all trust\nhost all all {witness.address}/32 reject\nhost all all all trust\n")
    standby.db.pg_ctl("reload")
    standby.script("systemctl", "echo UnitFileState=enabled; echo ExecStartPre=")
    hook = standby.write("fence", "#!/bin/sh\n", 0o644)
    certificate = standby.dir / "short.crt"
    standby.run(["openssl", "req", "-x509", "-key", lab.certificates / f"{standby.address}.key", "-days", 3,
                 "-subj", "/CN=short", "-addext", f"subjectAltName=IP:{standby.address}", "-config", "/dev/null",
                 "-CA", lab.certificates / "ca.crt", "-CAkey", lab.certificates / "ca.key", "-out", certificate])
    standby.agent.configure({"db.user": "efm", "auto.rewind": True, "script.fence": hook, "tls.cert.file": certificate,
                             "virtual.ip.interface": "eth7", "db.service.name": "postgresql"})

    assert "no interface eth7" in standby.agent.refusal("doctor", user="root")
    standby.agent.stop()
    assert "has no gate" in standby.agent.refusal("doctor")
    standby.agent.start()
    for node in (primary, witness):
        node.agent.await_type(standby, "Standby")
    report = standby.agent.refusal("doctor", user="root")
    for finding in ("ALTER ROLE efm REPLICATION;", "GRANT EXECUTE ON FUNCTION pg_ls_dir",
                    f"max_connections is 100 on {primary.address} and 150 on {standby.address}",
                    f"on {standby.address} does not admit efm from {witness.address} to postgres",
                    f"on {standby.address} does not admit postgres from {primary.address} to replication",
                    f"{witness.address} cannot log in to the database on {standby.address}",
                    f"{hook} cannot run", "no interface eth7", "short.crt or its issuer expires", "has no gate"):
        assert finding in report
    assert f"on {primary.address} does not admit" not in report


def test_the_doctor_finds_too_few_voters_and_missing_privileges(lab):
    [node] = lab.build(1, settings={"wal_level": "logical", "max_wal_senders": 2})
    node.run(["pg_checksums", "--disable", node.db.data])
    lab.start_databases()
    node.db.sql("SELECT pg_create_logical_replication_slot('feed', 'pgoutput')")
    assert "Start the agent" in node.agent.refusal("doctor")
    node.spawn([lab.installation.program("efm-agent"), node.agent.properties_file], "agent")
    node.agent.await_type(node, "Primary")
    report = node.agent.refusal("doctor")
    for finding in ("too few voters (1)", "lacks CAP_NET_ADMIN", "logical slot feed on", "max_wal_senders is 2",
                    "Set wal_log_hints = on"):
        assert finding in report


def test_the_doctor_names_the_guard_and_what_weakens_it(lab):
    primary, standby, _ = lab.build(2, 1)
    primary.db.configure({"shared_preload_libraries": lab.installation.guard})
    lab.run()
    wait_until("the guard is armed", lambda: "Guarantee: commit guard" in standby.agent.output("doctor"))
    report = standby.agent.efmctl("doctor").stdout
    assert f"the one on {standby.address} does not" in report and "may not renew" not in report

    primary.db.alter_system("efm_guard.enabled", "off")
    primary.db.sql("CREATE ROLE efm LOGIN;" + GRANTS)
    standby.agent.configure({"db.user": "efm"})
    report = standby.agent.output("doctor")
    grant = "GRANT SET ON PARAMETER efm_guard.visit TO efm;" if int(PG_MAJOR) >= 15 else "ALTER ROLE efm SUPERUSER;"
    for finding in ("Guarantee: agent alone", f"switch of the commit guard on {primary.address} is thrown", grant):
        assert finding in report
    primary.db.sql(grant)
    assert "may not renew" not in standby.agent.output("doctor")


def test_a_watch_says_when_it_is_stale_and_recovers(lab):
    [node] = lab.start(1, vip=False, ready=False)
    node.spawn(node.agent.efmctl_argv("cluster-status", "-watch"), "watch")

    def latest():
        return node.read_log("watch").rpartition("saw it at")[2]

    wait_until("the watch shows the primary", lambda: "Primary" in latest())
    node.agent.stop()
    wait_until("the watch is stale", lambda: "STALE" in latest())
    node.agent.start()
    wait_until("the watch is fresh", lambda: "Primary" in latest() and "STALE" not in latest())
