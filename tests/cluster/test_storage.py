"""The primary's data directory is on a small disk of its own, which fails while the server goes on answering."""

import pytest

from lab import wait_until


def start_on_own_disk(lab, holds_state=False, **properties):
    db1, db2, db3 = lab.build(properties={"storage.timeout": "6s", **properties})
    # Only db1 sees the mount, and the loop device goes with its namespace.
    db1.run(["sh", "-ec", """
        truncate --size 96M "$1.img"; mkfs.ext4 -q -m 0 "$1.img"; mv "$1" "$1.original"; mkdir "$1"
        mount -o loop "$1.img" "$1"; rmdir "$1/lost+found"; cp --archive "$1.original/." "$1"
        """, "sh", db1.db.data], user="root")
    if holds_state:
        db1.agent.configure({"state.dir": db1.db.data / "state"})
    lab.run(ready=False)
    return db1, db2, db3


def fill_disk(lab, node):
    # A write that needs a new block would crash the server, and that is another test.
    lab.client.stop()
    # The file system gives reserved blocks back only after a sync, and its last ones only to small writes.
    node.run(["sh", "-c", 'for size in 1M 1k 1k; do dd if=/dev/zero bs=$size >>"$1/filler"; sync -f "$1"; done',
              "sh", node.db.data], check=False)


@pytest.mark.parametrize("holds_state", [False, True])
def test_a_primary_whose_disk_hangs_is_replaced(lab, holds_state):
    db1, db2, db3 = start_on_own_disk(lab, holds_state)
    lab.await_ready(db1)

    db1.run(["fsfreeze", "--freeze", db1.db.data], user="root")
    try:
        lab.await_primary(db2, db3)
    finally:
        db1.run(["fsfreeze", "--unfreeze", db1.db.data], user="root")

    lab.await_notification("promotion_begun", saying="has not finished a write")
    wait_until("db1 is stopped", lambda: not db1.db.is_running())


@pytest.mark.parametrize("holds_state", [False, True])
def test_a_primary_whose_disk_is_full_is_replaced(lab, holds_state):
    db1, db2, db3 = start_on_own_disk(lab, holds_state)
    lab.await_ready(db1)

    fill_disk(lab, db1)

    lab.await_notification("promotion_begun", saying="No space left")
    lab.client.start(db2.address, db3.address, lab.vip.address)
    lab.await_primary(db2, db3)
    # An agent that cannot store the record does not learn that it was deposed, and only loses its lease.
    assert not db1.db.is_running() or (holds_state and db1.db.is_suspended())


def test_a_primary_with_a_full_disk_that_is_not_replaced_keeps_its_address(lab):
    db1, db2, db3 = start_on_own_disk(lab, **{"auto.failover": False})

    fill_disk(lab, db1)

    lab.await_notification("failover_declined")
    lab.observe("db1 serves", lambda: lab.vip.holders() == [db1] and db1.db.is_primary())
