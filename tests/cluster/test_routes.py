"""The routes of docs/applications.md, with its configurations and with clients that have no timeouts of their own."""

import contextlib
import itertools
import re
import socket

import psycopg2
import pytest

from lab import PATIENCE_S, wait_until
from lab.installation import PROJECT

OTHER_PORT = 8080
_numbers = itertools.count()


def documented(language, containing):
    """A block of the page."""
    blocks = re.findall(rf"^```{language}\n(.*?)^```", (PROJECT / "docs/applications.md").read_text(), re.M | re.S)
    [block] = [block for block in blocks if containing in block]
    return block


def with_addresses(text, *nodes):
    return re.sub(r"192\.0\.2\.1([12])\b", lambda match: nodes[int(match[1]) - 1].address, text)


def start_waiting(lab, primary, conninfo):
    """Returns a psql that waits for the primary's answer, and its port as the primary sees it."""
    name = f"waiter{next(_numbers)}"
    waiter = lab.client.host.spawn(["psql", f"{conninfo} application_name={name}", "-c", "SELECT pg_sleep(600)"], name)
    [port] = wait_until("the query runs", lambda: primary.db.ask(
        "SELECT client_port FROM pg_stat_activity WHERE application_name = %s AND wait_event = 'PgSleep'", name))
    return waiter, port


def await_error(waiter):
    wait_until("the waiting client has had an error", lambda: waiter.returncode)


def writer_behind(lab, conninfo):
    """The address of the server that takes a write, if any does."""
    with contextlib.suppress(psycopg2.Error), lab.client.host.sockets():
        with contextlib.closing(psycopg2.connect(f"user=postgres connect_timeout=10 {conninfo}")) as connection:
            cursor = connection.cursor()
            cursor.execute("SELECT host(inet_server_addr()), txid_current()")
            return cursor.fetchone()[0]


def await_writes(lab, primary, conninfo):
    wait_until(f"{conninfo} leads to {primary}", lambda: writer_behind(lab, conninfo) == primary.ip)


@pytest.mark.parametrize("addressing", ["ipv4", "ipv6"])
def test_no_client_of_the_vip_hangs_in_a_switchover_or_after_a_nodes_death(lab, addressing):
    db1, db2, witness = lab.start(2, 1, addressing=addressing, properties={"efm.loglevel": "DEBUG"})
    vip = lab.vip.address

    with contextlib.ExitStack() as undo:
        def use_other_service(node):
            with node.sockets():
                undo.enter_context(socket.create_server(("::", OTHER_PORT), family=socket.AF_INET6,
                                                        dualstack_ipv6=True))
            with lab.client.host.sockets():
                return undo.enter_context(socket.create_connection((vip, OTHER_PORT), PATIENCE_S))

        def await_reset(connection):
            with pytest.raises(ConnectionResetError):
                connection.recv(1)

        waiter, _ = start_waiting(lab, db1, f"host={vip}")
        other = use_other_service(db1)
        witness.agent.efmctl("promote", "-switchover")
        await_error(waiter)
        await_reset(other)
        lab.await_cluster(db2)

        # The successor learns of connections that are older than its agent.
        waiter, port = start_waiting(lab, db2, f"host={vip}")
        other = use_other_service(db2)
        listed = rf"connections of the virtual IP: (?=.* {port}\b).* {OTHER_PORT} {other.getsockname()[1]}\b"
        db1.agent.await_log(listed)
        db1.agent.kill()
        earlier = len(db1.agent.log())
        db1.agent.start()
        wait_until("db1 has the list again", lambda: re.search(listed, db1.agent.log()[earlier:]))
        lab.await_ready(db1)
        db2.power_off()
        await_error(waiter)
        await_reset(other)
    lab.await_primary(db1)


def test_haproxy_and_a_list_of_hosts_outlast_an_agent_and_leave_a_dead_node(lab):
    db1, db2, witness = lab.start(2, 1, vip=False, properties={"http.address": "0.0.0.0:8008"})
    proxy = lab.client.host
    sample = with_addresses((PROJECT / "conf/haproxy.cfg").read_text(), db1, db2)
    proxy.spawn(["haproxy", "-db", "-n", "100", "-f", proxy.write("haproxy.cfg", sample)], "haproxy")
    routes = ["host=127.0.0.1 port=5000", with_addresses(documented("text", "target_session_attrs"), db1, db2).strip()]
    await_writes(lab, db1, routes[0])
    proxied, _ = start_waiting(lab, db1, routes[0])

    db1.agent.kill()
    wait_until("HAProxy misses the agent", lambda: re.search("agents/db1 is DOWN.*Layer4", proxy.read_log("haproxy")))
    await_writes(lab, db1, routes[0])
    db1.agent.start()
    lab.await_cluster(db1)
    lab.await_ready(db2)
    assert proxied.returncode is None
    listed, _ = start_waiting(lab, db1, routes[1])

    db1.power_off()
    lab.await_primary(db2)
    for waiter, route in zip((proxied, listed), routes):
        await_error(waiter)
        await_writes(lab, db2, route)

    # The old primary comes back writable, and no agent says so or stops it.
    lab.client.stop()
    db1.power_on()
    db1.db.start()
    db2.agent.kill()
    await_writes(lab, db2, routes[0])
    assert {writer_behind(lab, routes[0]) for _ in range(10)} == {db2.ip}


def test_pgpool_at_its_defaults_follows_and_is_put_right(lab):
    pool = lab.client.host
    db1, db2, witness = lab.build(2, 1, vip=False)
    passwords = pool.write("pcppass", "*:*:efm:secret\n")
    for node in lab.nodes:
        node.agent.configure({"pgpool.enable": True, "pcp.user": "efm", "pcp.host": pool.ipv4, "pcp.port": 9898,
                              "pcp.pass.file": passwords, "pgpool.bin": "/usr/sbin"})
    lab.start_databases()
    configuration = pool.write("pgpool.conf", with_addresses(documented("ini", "backend_hostname0"), db1, db2) + (
        f"sr_check_user = 'postgres'\nnum_init_children = 4\npool_passwd = ''\nlogdir = '{pool.dir}'\n"
        f"pid_file_name = '{pool.dir}/pgpool.pid'\nsocket_dir = '{pool.dir}'\npcp_socket_dir = '{pool.dir}'\n"))
    logins = pool.write("pcp.conf", "efm:" + pool.run(["pg_md5", "secret"]).stdout)
    pool.spawn(["pgpool", "-n", "-f", configuration, "-F", logins], "pgpool")
    lab.run()

    def pcp(program, *arguments):
        return pool.run([program, "-w", "-h", pool.ipv4, "-U", "efm", *arguments], check=False,
                        env={"PCPPASSFILE": str(passwords)})

    def await_backends(*roles):
        def backends():
            return [(row[2] != "3", row[6]) for row in map(str.split, pcp("pcp_node_info").stdout.splitlines())]

        wait_until(f"Pgpool's backends are {roles}",
                   lambda: backends() == [(role != "down", role.replace("down", "standby")) for role in roles])

    await_backends("primary", "standby")
    db2.agent.await_log("found to be in order")
    db2.agent.await_log("search_primary_node_timeout")
    wait_until("db2 is detached behind the agents' backs", lambda: not pcp("pcp_detach_node", "-n", "1").returncode)
    db2.agent.await_log("The change was made and checked")
    await_backends("primary", "standby")

    witness.agent.efmctl("promote", "-switchover")
    await_backends("standby", "primary")
    lab.await_cluster(db2)
    lab.await_ready(db1)
    # Pgpool would hang on a primary that died while it was being asked for its role.
    wait_until("Pgpool has finished the attach", lambda: re.search(
        rf"failback done\. reconnect host {db1.address}\(", pool.read_log("pgpool")))
    db2.power_off()
    await_backends("primary", "down")
    await_writes(lab, db1, "host=127.0.0.1 port=9999")
