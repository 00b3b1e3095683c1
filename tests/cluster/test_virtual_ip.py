"""The virtual IP. Every other test checks that it moves with the primary, and never has two holders."""

import pytest

from lab import wait_until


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
