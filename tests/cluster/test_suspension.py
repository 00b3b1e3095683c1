"""The primary loses its lease while nobody can replace it. It has no commit guard, so its processes are suspended."""

import psycopg2
import pytest

from lab import wait_until
from lab.session import NoAnswer


def suspend_by_isolation(lab, primary):
    lab.network.partition(*([node] for node in lab.nodes))
    lab.await_notification("primary_isolated", primary)
    wait_until("the VIP is released", lambda: not lab.vip.holders())
    assert primary.db.is_suspended() and primary.db.is_marked()


@pytest.mark.parametrize("restarts_agent", [False, True], ids=["same agent", "restarted agent"])
def test_sessions_and_unlogged_tables_survive_a_blip(lab, restarts_agent):
    db1, db2, witness = lab.start(2, 1)
    with db1.db.session() as open_session:
        open_session.query("CREATE UNLOGGED TABLE carts AS SELECT 1")
        suspend_by_isolation(lab, db1)
        if restarts_agent:
            db1.agent.kill()
            db1.agent.start()

        lab.network.heal()

        lab.await_notification("primary_woken", db1)
        lab.await_primary(db1)
        assert open_session.query("SELECT count(*) FROM carts") == [(1,)]
    assert not db1.db.is_marked()
    lab.await_cluster(db1)
    assert lab.client.writers() == ["db1"]


def test_a_long_isolation_ends_the_sessions_and_the_primary_starts_again_after_it(lab):
    db1, db2, witness = lab.start(2, 1)
    with db1.db.session() as open_session:
        suspend_by_isolation(lab, db1)

        with pytest.raises(psycopg2.OperationalError) as failure:
            open_session.query("CREATE TABLE without_lease ()")

    assert failure.type is not NoAnswer
    wait_until("the server is gone", lambda: not db1.db.is_running())
    assert db1.db.is_marked() and db2.db.is_standby()
    lab.network.heal()
    lab.await_primary(db1)
    lab.await_cluster(db1)
    assert not db1.db.has_table("without_lease")
    assert not lab.client.lost_writes(db1)
