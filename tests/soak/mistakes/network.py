"""Mistakes in firewalls, addresses and links."""

from lab.agent import PORT as AGENT_PORT
from lab.session import PORT as DATABASE_PORT

from soak.mistakes.catalogue import mistake, nodes, one_standby, other_nodes, primary, standbys


def _peers(scene, node):
    """The nodes that a firewall's author forgets, since today nothing of the database's passes between them."""
    return [other for other in scene.members if other not in (node, scene.primary)]


def _filter_input(scene, host, rule):
    host.run(["nft", "-f", "-"], user="root",
             stdin=f"table inet firewall {{ chain input {{ type filter hook input priority 0; {rule}; }}; }}\n")
    scene.undo.callback(lambda: host.is_on and host.run(["nft", "flush", "ruleset"], user="root"))


@mistake(one_standby)
def database_port_closed_between_standbys(scene, node):
    for peer in _peers(scene, node):
        scene.lab.network.cut(node, peer, port=DATABASE_PORT)


@mistake(one_standby, ripens_s=6)
def agent_port_closed_between_standbys(scene, node):
    for peer in _peers(scene, node):
        scene.lab.network.cut(node, peer, port=AGENT_PORT)


@mistake(standbys)
def firewall_rejects_new_database_connections(scene, node):
    _filter_input(scene, node, f'iifname "eth0" tcp dport {DATABASE_PORT} tcp flags syn reject with tcp reset')


@mistake(standbys)
def firewall_drops_the_primarys_connections(scene, node):
    _filter_input(scene, node, f"ip saddr {scene.primary.ipv4} tcp dport {DATABASE_PORT} drop")


@mistake(standbys, ripens_s=8)
def replication_silently_cut(scene, node):
    scene.lab.network.cut(node, scene.primary, port=DATABASE_PORT)


@mistake(standbys, is_unknowable=True)
def firewall_shuts_clients_out(scene, node):
    scene.lab.network.cut(node, scene.lab.client.host)


@mistake(nodes)
def firewall_drops_pings(scene, node):
    _filter_input(scene, node, "ip protocol icmp drop")


@mistake(primary)
def ping_server_ignores_pings(scene, _):
    _filter_input(scene, scene.stranger, "ip protocol icmp drop")


@mistake(primary)
def virtual_ip_given_to_another_host(scene, _):
    address = f"{scene.lab.vip.address}/{scene.lab.vip.prefix} dev eth0"
    for host in (scene.lab.client.host, *scene.members):
        scene.undo.callback(lambda host=host: host.is_on and host.run(["ip", "neigh", "flush", "all"], user="root"))
    scene.ip(scene.stranger, f"address add {address}", f"address delete {address}")


@mistake(other_nodes)
def link_down(scene, node):
    scene.ip(node, "link set eth0 down", "link set eth0 up")


@mistake(other_nodes)
def smaller_mtu(scene, node):
    scene.ip(node, "link set eth0 mtu 1400", "link set eth0 mtu 1500")


@mistake(one_standby, ripens_s=6)
def route_to_other_standbys_missing(scene, node):
    for peer in _peers(scene, node):
        scene.ip(node, f"route add unreachable {peer.ipv4}", f"route delete unreachable {peer.ipv4}")


@mistake(primary)
def lossy_network(scene, _):
    scene.lab.network.lose(2)
