"""The agent's HTTP ports, with the programs that use them."""

import contextlib
import http.client
import json
import os
import re
import signal
import socket
import ssl
from pathlib import Path

import psycopg2

from lab import session, wait_until
from lab.browser import Browser
from lab.host import send
from lab.installation import PROJECT
from lab.waiting import PATIENCE_S

PORT = 8008
EFM_PORT = 8009
HTTP = {"http.address": f"0.0.0.0:{PORT}", "primary.health.check.port": EFM_PORT}
CHECKS = ("/", "/primary", "/read-write", "/leader", "/master", "/standby-leader", "/replica", "/read-only", "/sync",
          "/synchronous", "/quorum", "/async", "/asynchronous", "/read-only-sync", "/read-only-quorum", "/health",
          "/liveness", "/readiness")


def connect(host, node, port=PORT):
    with host.sockets():
        return socket.create_connection((node.address, port), PATIENCE_S)


def exchange(connection, request):
    with connection:
        connection.sendall(request)
        response = http.client.HTTPResponse(connection)
        response.begin()
        return response.status, response.read().decode()


def get(node, path, method="GET", port=PORT):
    """Asks from the node itself, so that cuts do not get in the way."""
    return exchange(connect(node, node, port), f"{method} {path} HTTP/1.0\r\n\r\n".encode())


def passes(node, path):
    return {200: True, 503: False}[get(node, path, "OPTIONS")[0]]


def await_checks(node, *expected):
    wait_until(f"{node} passes {expected}", lambda: {path for path in CHECKS if passes(node, path)} == set(expected))


def test_health_checks_follow_the_roles_and_the_lease(lab):
    primary, sync, other = lab.start(properties=HTTP, settings={"synchronous_standby_names": "db2"})
    working = ("/read-only", "/health", "/liveness", "/readiness")
    await_checks(primary, *working, "/", "/primary", "/read-write", "/leader", "/master", "/read-only-sync",
                 "/read-only-quorum")
    await_checks(sync, *working, "/replica", "/sync", "/synchronous", "/read-only-sync")
    await_checks(other, *working, "/replica", "/async", "/asynchronous")
    assert [get(node, "/any", port=EFM_PORT)[0] for node in (primary, sync)] == [200, 404]
    assert json.loads(get(sync, "/patroni")[1])["role"] == "replica"

    other.db.sql("SELECT pg_wal_replay_pause()")
    primary.db.write_wal(2)
    wait_until("the standby lags", lambda: not passes(other, "/replica?lag=16kB"))
    assert passes(other, "/replica?lag=1.5%20GB&replication_state=streaming")
    assert get(other, "/replica?lag=soon")[0] == 400
    other.db.sql("SELECT pg_wal_replay_resume()")

    lab.await_ready(sync)
    lab.network.partition([primary], [sync, other])
    wait_until("a standby passes as the primary", lambda: passes(sync, "/primary") or passes(other, "/primary"))
    assert not passes(primary, "/primary")


def test_haproxy_and_pgbouncer_follow_a_failover(lab):
    primary, standby, _ = lab.start(2, 1, properties=HTTP)
    proxy = lab.client.host
    sample = (PROJECT / "conf/haproxy.cfg").read_text()
    proxy.spawn(["haproxy", "-db", "-f", proxy.write("haproxy.cfg", "global\n    maxconn 100\n" + sample.replace(
        "192.0.2.11", primary.address).replace("192.0.2.12", standby.address))], "haproxy")
    proxy.spawn(["pgbouncer", proxy.write("pgbouncer.ini", (
        f"[databases]\npostgres = host={lab.vip.address} user=app\n"
        "[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = 6432\nauth_type = any\nserver_login_retry = 1\n"))],
        "pgbouncer")

    def server_behind(port):
        with contextlib.suppress(psycopg2.Error), proxy.sockets():
            with contextlib.closing(psycopg2.connect(host="127.0.0.1", port=port, user="app", dbname="postgres",
                                                     connect_timeout=5)) as connection:
                cursor = connection.cursor()
                cursor.execute("SELECT pg_is_in_recovery(), pg_postmaster_start_time()")
                return cursor.fetchone()

    def await_route(port, node, is_standby=False):
        expected = (is_standby, node.db.started_at())
        wait_until(f"port {port} leads to {node}", lambda: server_behind(port) == expected)

    await_route(5000, primary)
    await_route(5001, standby, is_standby=True)
    await_route(6432, primary)
    lab.await_ready(standby)
    primary.db.crash()
    await_route(5000, standby)
    await_route(6432, standby)


def test_metrics_suit_prometheus_and_the_reference(lab):
    primary, standby = lab.start(2, properties=HTTP, ready=False)
    rules = (PROJECT / "conf/prometheus-alerts.yml").read_text()
    primary.run(["promtool", "check", "rules", primary.write("rules.yml", rules)])
    metrics = get(standby, "/metrics")[1]
    primary.run(["promtool", "check", "metrics"], stdin=metrics)
    assert 'efm_standby{cluster="lab"} 1\n' in metrics
    assert 'efm_primary{cluster="lab"} 1\n' in get(primary, "/metrics")[1]

    declared = dict(re.findall(r"^# HELP (\S+) (.*)", metrics, re.MULTILINE))
    reference = (PROJECT / "docs/monitoring.md").read_text()
    assert dict(re.findall(r"^\| `(efm_\w+)` \| (.*) \|$", reference, re.MULTILINE)) == declared
    assert set(re.findall(r"efm_\w+", rules)) <= set(declared)


def test_bad_requests_and_floods_are_bounded(lab):
    primary, _ = lab.start(2, properties=HTTP, ready=False)
    client = lab.client.host
    for request, status in ((b"\x00\xff nonsense\r\n\r\n", 400), (b"GET /" + b"x" * 100_000, 431),
                            (b"POST /switchover HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}", 405),
                            (b"GET /../etc/passwd HTTP/1.1\r\n\r\n", 404)):
        assert exchange(connect(client, primary), request)[0] == status

    with contextlib.ExitStack() as undo:
        idle = [undo.enter_context(connect(client, primary)) for _ in range(400)]
        idle[-1].sendall(b"GET /prim")
        assert passes(primary, "/primary")
        [agent] = primary.pids("efm-agent")
        assert len(os.listdir(f"/proc/{agent}/fd")) < 320
        assert idle[0].recv(1) == idle[-1].recv(1) == b""
    lab.observe_undisturbed(primary)


def test_https_takes_a_renewed_certificate(lab):
    [node] = lab.build(1, vip=False, properties=HTTP)
    folder = node.dir / "https"

    def issue():
        node.run(["rm", "-rf", folder])
        node.run([lab.installation.program("efmctl"), "make-certs", folder, node.address])
        return ssl.create_default_context(cafile=folder / "ca.crt")

    def is_served(trust):
        with contextlib.suppress(ssl.SSLCertVerificationError):
            connection = trust.wrap_socket(connect(node, node), server_hostname=node.address)
            return exchange(connection, b"GET /status.js HTTP/1.1\r\n\r\n")[1].endswith("refresh();\n")

    node.agent.configure({"http.cert.file": folder / f"{node.address}.crt"})
    refused = node.run([lab.installation.program("efm-agent"), node.agent.properties_file], check=False)
    assert "needs http.key.file" in refused.stderr
    node.agent.configure({"http.key.file": folder / f"{node.address}.key"})
    first = issue()
    node.agent.start()
    assert is_served(first)
    second = issue()
    node.agent.efmctl("reload")
    wait_until("the new certificate is served", lambda: is_served(second))


def test_the_page_shows_a_healthy_a_degraded_and_a_failed_over_cluster(lab):
    """With EFM_PICTURES set to a folder, it leaves a picture of each state there."""
    primary, standby, other = lab.start(properties=HTTP | {"auto.rewind": True})
    with Browser(lab.client.host, f"http://{standby.address}:{PORT}/status") as page:
        def await_state(name, selector, text):
            wait_until(f"the page is {name}", lambda: text in page.text(selector))
            if folder := os.environ.get("EFM_PICTURES"):
                Path(folder, f"{name}.png").write_bytes(page.picture())

        await_state("healthy", "#verdict .good", "would succeed")
        assert page.text(".link.good").count("behind") == 2

        lab.network.cut(primary, other, port=session.PORT)
        send(other.db.pids("walreceiver"), signal.SIGTERM)
        await_state("broken-link", ".link.bad", "not streaming")
        assert page.text(".link.bad + .tree b") == other.address
        lab.network.heal()

        other.db.alter_system("primary_conninfo", "host=<i>nowhere</i>")
        other.agent.configure({"auto.reconfigure": False})
        other.agent.efmctl("reload")
        await_state("degraded", ".node.warn", "from <i>nowhere</i>")
        assert not page.text("i")
        other.db.alter_system("primary_conninfo", f"host={primary.address} user=postgres password=hush")
        other.agent.configure({"auto.reconfigure": None})
        other.agent.efmctl("reload")
        lab.await_cluster(primary)
        assert not any("hush" in get(other, path)[1] for path in ("/", "/cluster", "/history", "/metrics"))

        lab.await_ready(standby)
        primary.power_off()
        lab.await_primary(standby, other)
        wait_until("the page shows the new stream", lambda: page.text(".link.good"))
        await_state("failed-over", "#history .good", "promoting")
        assert primary.address in page.text(".node.bad")

        standby.agent.stop()
        await_state("stale", "#stale:not([hidden])", "stale")
