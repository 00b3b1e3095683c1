"""The virtual IP. Every other test checks that it moves with the primary, and never has two holders."""

import pytest

from lab import wait_until
from lab.network import IPV4_BITS, IPV4_PREFIX


def neighbour(host, address):
    return host.run(["ip", "neighbour", "show", address], user="root").stdout


@pytest.mark.parametrize("addressing", ["ipv4", "ipv6"])
def test_a_move_is_announced_to_a_client_that_does_not_ask(lab, addressing):
    db1, db2, db3 = lab.start(addressing=addressing)
    lab.client.stop()
    assert db1.mac in neighbour(lab.client.host, lab.vip.address)
    for standby in (db2, db3):
        lab.network.cut(standby, lab.client.host)

    db1.power_off()
    [successor] = wait_until("the VIP has moved", lab.vip.holders)
    lab.network.heal()

    wait_until("a repeated announcement arrives", lambda: successor.mac in neighbour(lab.client.host, lab.vip.address))
    lab.client.start(lab.vip.address)
    lab.await_primary(successor)
    lab.await_streaming(successor, db3 if successor is db2 else db2)


def test_the_vip_is_restored_on_the_primary_and_removed_elsewhere(lab):
    db1, db2, witness = lab.start(2, 1)

    lab.vip.remove_by_hand(db1)
    wait_until("db1 has the VIP again", lambda: lab.vip.holders() == [db1])

    with lab.vip.unwatched():
        lab.vip.add_by_hand(db2)
        wait_until("db2 has dropped the VIP", lambda: lab.vip.holders() == [db1])
    lab.await_primary(db1)


def test_nodes_with_their_own_vips_wait_for_the_old_primarys_to_fall_silent(lab):
    db1, db2, witness = lab.build(2, 1, vip=False, properties={"virtual.ip.single": False})
    vips = {db1: IPV4_PREFIX + "101", db2: IPV4_PREFIX + "102"}
    for node, vip in vips.items():
        node.agent.configure({"virtual.ip": vip, "virtual.ip.prefix": IPV4_BITS, "virtual.ip.interface": "eth0"})
    lab.run()
    lab.client.start(*vips.values())
    lab.client.await_write(db1, via=vips[db1])
    assert not db2.has_address(vips[db2])

    db1.agent.efmctl("promote", "-switchover")
    lab.client.await_write(db2, via=vips[db2])
    assert not db1.has_address(vips[db1])
    lab.await_cluster(db2)
    lab.await_ready(db1)

    db2.agent.kill()
    db2.db.crash()
    lab.await_notification("failover_declined", saying="The virtual IP still answers")
    db2.power_off()
    lab.client.await_write(db1, via=vips[db1])
    assert not lab.notifications("settings_differ")


def test_a_single_vip_that_differs_between_nodes_is_reported(lab):
    db1, db2 = lab.build(2)
    db2.agent.configure({"virtual.ip": IPV4_PREFIX + "102"})
    lab.run(ready=False)

    db1.agent.await_status("virtual.ip must be the same on every node")


def test_a_vip_that_another_host_has_is_not_taken_until_it_is_free(lab):
    db1, db2, witness = lab.build(2, 1)
    lab.vip.add_by_hand(lab.client.host)
    lab.start_databases()
    lab.start_agents()

    lab.await_notification("vip_failed", saying=f"another host ({lab.client.host.mac})")
    witness.agent.await_status(r"(?s)would not succeed now.*is in use")
    assert not lab.vip.holders()

    lab.vip.remove_by_hand(lab.client.host)
    lab.await_cluster(db1)
    lab.await_ready(witness)


def test_a_primary_that_has_lost_its_clients_link_is_replaced_unless_the_standby_has_too(lab):
    db1, db2, witness = lab.build(2, 1)
    for node in lab.nodes:
        node.agent.configure({"heartbeat.addresses": node.add_second_network()})
    lab.run()
    started = db1.db.started_at()

    for node in (db2, db1):
        lab.network.set_carrier(node, False)
    lab.await_notification("check_failed", about=db1, saying="eth0 is down or has no link")
    lab.observe("the primary runs on", lambda: db1.db.started_at() == started)

    lab.network.set_carrier(db2, True)
    lab.await_primary(db2)
    assert not lab.client.lost_writes(db2)
