"""The lab's own checks must be able to fail."""

import pytest

from lab import wait_until


@pytest.fixture
def unmanaged(lab):
    """Two servers and no agents."""
    db1, db2 = lab.build(databases=2)
    lab.start_databases()
    lab.vip.add_by_hand(db1)
    lab.start_client()
    return db1, db2


def test_a_second_writer_is_noticed(lab, unmanaged):
    db1, db2 = unmanaged
    db2.db.pg_ctl("promote")
    lab.client.await_write(db2)
    lab.client.await_write(db1)

    with pytest.raises(AssertionError, match="two hosts took writes"):
        lab.check_promises()
    assert lab.client.lost_writes(db2)
    lab.client.writes.clear()


def test_a_second_holder_of_the_vip_is_noticed(lab, unmanaged):
    db1, db2 = unmanaged
    lab.vip.add_by_hand(db2)
    wait_until("the watch has looked", lambda: lab.vip.overlap)

    with pytest.raises(AssertionError, match="two hosts held the VIP"):
        lab.check_promises()
    lab.vip.overlap = None


def test_a_host_that_loses_power_keeps_only_its_disk(lab, unmanaged):
    db1, db2 = unmanaged
    db1.power_off()
    db1.power_on()

    assert not db1.db.is_running()
    assert lab.vip.holders() == []
    db1.db.start()
    lab.await_streaming(db1, db2)
    assert not lab.client.lost_writes(db1)
