"""Groups of real resources, under Debian's resource agents, as a client and an operator see them."""

import contextlib
import http.client
import json
import os
import signal
import time
from pathlib import Path

import pytest
from lab import wait_until
from lab.browser import Browser
from lab.host import PG_BIN, send
from lab.network import IPV4_BITS, VIP
from lab.vip import VipWatch

# Generous, for a busy machine. A takeover by lease waits for it once for each resource.
STOP_TIMEOUT_S = 6
ACTIONS = f'<action name="stop" timeout="{STOP_TIMEOUT_S}"/><action name="status" interval="1"/>'
NO_DATABASE = dict.fromkeys(["db.user", "db.database", "db.port", "is.witness"])
PYTHON = Path("/usr/bin/python3").resolve().name
HTTP_SERVER = """#!/usr/bin/python3 -IS
import socket
with socket.create_server(("", 80)) as server:
    while True:
        with server.accept()[0] as client:
            client.recv(4096)
            client.sendall(b"HTTP/1.0 200 OK\\r\\n\\r\\n" + socket.gethostname().encode())
"""


@pytest.fixture
def nodes(lab):
    """A cluster without a database."""
    lab.build(databases=0, witnesses=3, vip=False, properties=NO_DATABASE)
    for node in lab.nodes:
        node.agent.user = "root"
    lab.start_agents()
    lab.await_voters(*lab.nodes)
    return lab.nodes


@pytest.fixture
def address(lab):
    """The group's address, which two hosts must never have at once."""
    watch = VipWatch(VIP, IPV4_BITS, lab.nodes)
    yield watch
    watch.stop()
    assert not watch.overlap


def write_services(lab, groups):
    """The domain `all` ranks the nodes, under their host names, in order."""
    members = "".join(f'<failoverdomainnode name="{node.name}" priority="{rank}"/>'
                      for rank, node in enumerate(lab.nodes, 1))
    file = lab.root / "cluster.conf"
    file.write_text(f"""<rm><failoverdomains><failoverdomain name="all" ordered="1" nofailback="1">{members}
                        </failoverdomain></failoverdomains>{groups}</rm>""")
    return file


def apply(lab, groups):
    return lab.nodes[0].agent.efmctl("apply", write_services(lab, groups), user="root").stdout


def web_group(lab, attributes):
    server = lab.root / "http-server"
    server.write_text(HTTP_SERVER)
    server.chmod(0o755)
    return f"""<service name="web" domain="all" {attributes}><ip address="{VIP}/{IPV4_BITS}">{ACTIONS}
               <anything name="http" binfile="{server}" pidfile="/run/http.pid">{ACTIONS}</anything></ip></service>"""


def answering_host(lab):
    with contextlib.suppress(OSError, http.client.HTTPException), lab.client.host.sockets():
        with contextlib.closing(http.client.HTTPConnection(VIP, timeout=0.2)) as connection:
            connection.request("GET", "/")
            return connection.getresponse().read().decode()
    return None


def await_answer(lab, *nodes, after=None):
    began = time.monotonic()
    names = {node.name: node for node in nodes}
    node = wait_until(f"one of {nodes} answers the client", lambda: names.get(answering_host(lab)), step=0.02)
    if after:
        print(f"after {after}, the client waited {time.monotonic() - began:.2f} s")
    return node


def incarnations(node, group):
    status = json.loads(node.agent.efmctl("service-status-json", check=False).stdout)
    return [(each["state"], each["node"]) for each in status["groups"][group]["incarnations"]]


def await_state(node, group, state, owner):
    wait_until(f"{group} is {state} on {owner}", lambda: incarnations(node, group) == [(state, owner.address)])


def test_a_lease_group_survives_a_killed_process_a_dead_node_and_a_partition(lab, nodes, address):
    first, second, third = nodes
    assert f"web starts on {first.address}" in apply(lab, web_group(lab, 'takeover="lease"'))
    await_answer(lab, first)
    await_state(third, "web", "started", first)

    send(first.pids(PYTHON), signal.SIGKILL)
    await_answer(lab, first, after="a killed process")
    lab.await_notification("group_failed", about=first)

    first.power_off()
    await_answer(lab, second, after="a dead node")

    first.boot()
    await_state(first, "web", "started", second)
    lab.network.partition([second], [first, third])
    await_answer(lab, first, third, after="a partition")
    assert not second.pids(PYTHON)


def test_a_fenced_group_waits_for_confirm_down(lab, nodes, address):
    first, second, third = nodes
    apply(lab, web_group(lab, ""))
    await_answer(lab, first)
    assert "is not down" in third.agent.refusal("confirm-down", first.name)

    first.power_off()
    await_state(third, "web", "recovering", first)
    assert f"waits for efmctl confirm-down {first.address}" in third.agent.output("service-status")
    lab.observe("nobody takes the address", lambda: not address.holders())

    third.agent.efmctl("confirm-down", first.name)
    await_answer(lab, second)


def test_five_incarnations_are_spread_again_after_a_node_dies(lab, nodes):
    def spread():
        folders = [node.volatile("/run/efm/lab.resources") for node in nodes if node.is_on]
        return [len(list(folder.glob("Dummy-*.state"))) for folder in folders]

    apply(lab, f"""<service name="workers" takeover="lease" incarnations_max_global="5" incarnations_max_node="3">
                   <Dummy name="worker">{ACTIONS}</Dummy></service>""")
    wait_until("five run", lambda: sorted(spread()) == [1, 2, 2])
    nodes[0].power_off()
    wait_until("five run on the two that are left", lambda: sorted(spread()) == [2, 3])
    wait_until("all are started", lambda: {state for state, _ in incarnations(nodes[1], "workers")} == {"started"})


def test_a_policy_script_ranks_the_nodes_and_an_agent_is_told_of_its_siblings(lab, nodes):
    first, second, third = nodes
    policy = first.script("policy", f'sed -n 6p "$1" | grep -q {first.name} && echo {third.name} {second.name} >"$2"')
    agent = first.script("agent", f"""case $1 in
        meta-data) echo '<resource-agent><actions><action name="notify"/></actions></resource-agent>';;
        start) touch /run/$OCF_RESOURCE_INSTANCE;;
        stop) rm -f /run/$OCF_RESOURCE_INSTANCE;;
        monitor) test -e /run/$OCF_RESOURCE_INSTANCE || exit 7;;
        notify) echo $(hostname) $OCF_RESKEY_target_notify_type $OCF_RESKEY_target_action \\
                     $OCF_RESKEY_target_incarnation >>{first.dir}/notices.log;;
        esac""")
    apply(lab, f"""<failoverdomains><failoverdomain name="own" policy="{policy}" attributes="Controlled_Failback">
                   <failoverdomainnode name="{first.name}"/><failoverdomainnode name="{second.name}"/>
                   <failoverdomainnode name="{third.name}"/></failoverdomain></failoverdomains>
                   <service name="pair" domain="own" incarnations_max_global="2"><ocf name="r" agent="{agent}"/>
                   </service>""")
    wait_until("both run where the script said",
               lambda: incarnations(first, "pair") == [("started", third.address), ("started", second.address)])
    expected = [f"{third} pre start 2", f"{second} post start 1", f"{third} post start 2"]
    wait_until("each has been told of the other", lambda: first.read_log("notices").splitlines()[:3] == expected)


def test_what_runs_goes_on_through_bad_input_and_an_agents_restart_and_obeys_the_operator(lab, nodes, address):
    first, second, third = nodes
    apply(lab, web_group(lab, ""))
    await_state(third, "web", "started", first)
    await_answer(lab, first)
    server = first.pids(PYTHON)

    assert "Only root" in first.agent.refusal("apply", write_services(lab, ""))
    broken = write_services(lab, '<service name="web"><ip ref="192.0.2.1"/></service>')
    assert "cluster.conf:2: unknown reference" in first.agent.refusal("apply", broken, user="root")
    first.agent.efmctl("freeze", "web")
    first.agent.stop()
    first.agent.start()
    first.agent.efmctl("unfreeze", "web")
    first.agent.kill()
    first.agent.start()
    lab.observe("the same server answers", lambda: first.pids(PYTHON) == server)

    first.agent.efmctl("relocate", "web", "-target", third.name)
    await_answer(lab, third)
    first.agent.efmctl("drain", first.name)
    third.agent.stop()
    await_answer(lab, second)
    first.agent.efmctl("disable", "web")
    wait_until("the address is gone", lambda: not address.holders())


def test_an_rgmanager_service_on_its_own_disk_starts_is_edited_in_place_and_leaves_a_dead_link(lab, nodes):
    first, second, third = nodes
    image, content, mountpoint = lab.root / "disk.img", lab.root / "content", lab.root / "mnt"
    content.mkdir()
    (content / "ctl").write_text("""#!/bin/sh
        case $1 in
        start) while sleep 0.1; do echo working && echo >>/run/app.lines; done & echo $! >/run/app.pid;;
        stop) kill $(cat /run/app.pid) && rm /run/app.pid;;
        status) test -e /run/app.pid || exit 3;;
        esac""")
    (content / "ctl").chmod(0o755)
    first.run(["mkfs.ext4", "-q", "-d", content, image, "16M"], user="root")
    init = first.script("init", f'{mountpoint}/ctl "$1" || exit 1')
    for node in nodes:
        node.script("modprobe", "exit 1")  # The Filesystem agent insists on one, and needs no module.
        node.run(["ip", "link", "add", "front", "type", "veth", "peer", "name", "switch"], user="root")
        for link in ("front", "switch"):
            node.run(["ip", "link", "set", link, "up"], user="root")

    def group(more):
        return f"""<service name="app" domain="all"><script name="init" file="{init}"/>
                   <fs name="disk" device="{image}" mountpoint="{mountpoint}" options="loop" force_unmount="1"/>{more}
                   </service>"""

    apply(lab, group(""))
    await_state(third, "app", "started", first)
    daemon = first.volatile("/run/app.pid").read_text()

    address = f'<ip address="192.0.2.10/24" prefer_interface="front">{ACTIONS}</ip>'
    assert f"app stays on {first.address}, where it starts ip:192.0.2.10." in apply(lab, group(address))
    wait_until("the edit is done", lambda: first.agent.efmctl("service-status", check=False).returncode == 0)
    assert first.has_address("192.0.2.10")
    lines = first.volatile("/run/app.lines")
    before = lines.stat().st_size
    wait_until("the daemon goes on writing", lambda: lines.stat().st_size > before + 2)
    assert first.volatile("/run/app.pid").read_text() == daemon

    first.run(["ip", "link", "set", "switch", "down"], user="root")
    await_state(third, "app", "started", second)
    assert "front has no carrier" in third.agent.output("service-status")


def test_groups_follow_the_database_through_a_failover_a_failback_and_a_drain(lab):
    first, second, third = lab.build(vip=False, properties={"auto.rewind": True})
    for node in lab.nodes:
        node.agent.user = "root"
    lab.run()
    lab.rank(second, third)
    writes = f"{PG_BIN}/psql -h 127.0.0.1 -U postgres -qc 'CREATE TEMP TABLE t ()'"
    app = first.script("app", f"""{writes}; code=$?
        [ $1 = status ] || echo $(hostname) $1 $code >>{first.dir}/app.log
        case $1 in start) touch /run/app;; stop) rm -f /run/app; exit 0;; *) test -e /run/app || exit 3;; esac
        exit $code""")
    apply(lab, f"""<failoverdomains><failoverdomain name="db" ordered="1" restricted="1">
                   <failoverdomainnode name="{first.name}"/><failoverdomainnode name="{third.name}"/>
                   </failoverdomain></failoverdomains><primary domain="db" failback_delay="2"/>
                   <service name="app" follow="primary" recovery="disable">
                   <script name="app" file="{app}">{ACTIONS}</script></service>
                   <service name="backup" follow="standby" domain="db"><Dummy name="backup"/></service>""")
    await_state(second, "app", "started", first)
    await_state(second, "backup", "started", third)

    # The member of the domain gets the commits that only the other standby has.
    lab.cut_replication(first, third)
    wait_until("the other standby has the commit", lambda: second.db.has_table("unsent"))
    first.db.crash()
    lab.network.heal()
    lab.await_notification("promotion_finished", about=third)
    assert third.db.has_table("unsent")

    lab.await_notification("promotion_finished", about=first)
    await_state(second, "app", "started", first)
    await_state(second, "backup", "started", third)
    lab.await_ready(second)

    second.agent.efmctl("drain", first.name, "-switchover")
    await_state(second, "app", "started", third)
    assert incarnations(second, "backup") == [("stopped", None)]
    assert first.read_log("app").splitlines()[-4:] == [
        f"{third} stop 0", f"{first} start 0", f"{first} stop 0", f"{third} start 0"]
    assert not lab.notifications("group_failed")


def test_the_status_page_shows_the_groups_by_node(lab):
    first, second, third = lab.build(databases=2, witnesses=1, properties={"http.address": "0.0.0.0:8008"})
    for node in lab.nodes:
        node.agent.user = "root"
    lab.run()
    apply(lab, '<service name="pooler" domain="all"><Dummy name="pooler"/></service>'
               '<service name="spare" autostart="0"><Dummy name="spare"/></service>')

    with Browser(lab.client.host, f"http://{third.address}:8008/status") as page:
        wait_until("the page shows the group", lambda: "pooler started" in page.text("#groups"))
        assert page.text("#groups .card:has(.good) b") == first.address
        assert page.text("#groups .card:has(p.plain) b") == "Nowhere"
        if folder := os.environ.get("EFM_PICTURES"):
            Path(folder, "groups.png").write_bytes(page.picture())
