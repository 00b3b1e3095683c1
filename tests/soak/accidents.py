"""Faults of several steps, as they happen to real clusters. Each begins with a whole cluster, and strikes alone."""

import shutil
import signal
import time

from lab import wait_until
from lab.host import send
from lab.namespaces import admin

from soak.violation import demand

# An agent gives up restarting a primary that keeps crashing.
_MOST_RESTARTS = 3


def blip(site, _, random):
    """Every link between the nodes is down for longer than a lease."""
    site.note_cut()
    site.lab.network.partition(*([node] for node in site.lab.nodes))
    time.sleep(random.uniform(1, 1.5) * site.timeout_s)


def isolate_on_slow_disks(site, primary, _):
    for node in site.members:
        site.state_disks[node].slow_down()
    site.note_cut()
    site.lab.network.partition([primary], [node for node in site.lab.nodes if node is not primary])


def hold_replay(node):
    send(node.db.pids("startup"), signal.SIGSTOP)


def crash_ahead_of_replay(site, primary, _):
    """The standbys receive WAL, and replay none of it until the fault ends."""
    for standby in site.standbys:
        hold_replay(standby)
    primary.db.write_wal(2)
    site.commit_precious_row(primary)
    site.downed.add(primary)
    primary.db.crash()


def may_be_restarted(site, node):
    since_start = node.agent.log().rpartition("(agent_started)")[2]
    return node is site.primary and since_start.count("(primary_restarted)") < _MOST_RESTARTS


def crash_beyond_rescue(site, primary, _):
    """A commit is in a WAL file that no standby has got, and that cannot be read until the fault ends. The server
    needs only later files to start."""
    send(primary.db.pids("walsender"), signal.SIGSTOP)
    primary.db.write_wal(1)
    site.commit_precious_row(primary)
    segment = primary.db.data / "pg_wal" / primary.db.value("SELECT pg_walfile_name(pg_current_wal_lsn())")
    primary.db.write_wal(1)
    primary.db.sql("CHECKPOINT")
    segment.chmod(0)
    site.until_lifted.callback(lambda: segment.exists() and segment.chmod(0o600))
    site.expected_primary = primary
    primary.db.crash()
    demand(f"{primary} is started again", primary.db.is_primary)


def _take_snapshot_and_go_on(site, primary):
    """Returns a copy of the data directory that lacks commits which every standby has."""
    snapshot = site.lab.root / "snapshot"
    frozen = primary.db.freeze()
    admin("cp", "--archive", primary.db.data, snapshot)
    send(frozen, signal.SIGCONT)
    site.lab.client.await_write(primary)
    site.commit_precious_row(primary)
    # What only the lost disk held is beyond any promise.
    site.mute(primary.ip, site.lab.vip.address)
    primary.db.replicate_to(*site.standbys)
    return snapshot


def _restore(site, primary, snapshot):
    shutil.rmtree(primary.db.data)
    admin("mv", snapshot, primary.db.data)
    site.unmute()


def restore_disk(site, primary, random):
    """The primary's host loses power, and its data comes back from an older snapshot."""
    snapshot = _take_snapshot_and_go_on(site, primary)
    site.power_off(primary)
    _restore(site, primary, snapshot)
    if is_at_once := random.random() < 0.5:
        primary.power_on()
        site.launch_agent(primary)
    return "it boots at once" if is_at_once else "it stays off"


def restore_disk_under_agent(site, primary, _):
    """The same without a boot, while the agent does not look."""
    snapshot = _take_snapshot_and_go_on(site, primary)
    site.note_unattended(primary)
    primary.agent.freeze()
    primary.db.crash()
    _restore(site, primary, snapshot)
    primary.agent.thaw()


def _promote_by_hand(site, standby):
    # What a client wrote there would be the DBA's doing, and not the agents'.
    site.mute(standby.ip)
    site.promoted_by_hand = standby
    standby.db.pg_ctl("promote", "--no-wait")


def promote_beside_primary(site, standby, _):
    _promote_by_hand(site, standby)
    demand("the promotion by hand is announced", lambda: site.has_logged("(promoted_by_hand)"))


def move_role_by_hand(site, primary, random):
    """The DBA stops the primary and promotes a standby, with or without a pause."""
    standby = random.choice(site.standbys)
    if pauses := random.random() < 0.5:
        primary.agent.efmctl("pause")
    site.mute(standby.ip)
    site.downed.add(primary)
    site.shut_down.add(primary)
    primary.db.stop()
    _promote_by_hand(site, standby)
    if pauses:
        wait_until(f"{standby} is promoted", standby.db.is_primary)
        standby.agent.efmctl("unpause")
    if not site.has_logged(", deposing: "):
        site.expected_primary = standby
    return f"to {standby}, {'during' if pauses else 'without'} a pause"


def power_down(site, primary, random):
    """Everything is shut down cleanly, and a bare majority boots, with the primary among it."""
    for node in random.sample(site.members, len(site.members)):
        node.agent.stop()
    for node in (primary, *site.standbys):
        node.db.stop()
    for node in site.members:
        site.power_off(node)
    others = [node for node in site.members if node is not primary]
    booting = [primary, *random.sample(others, len(site.members) // 2)]
    for node in random.sample(booting, len(booting)):
        node.power_on()
        site.launch_agent(node)
    site.expected_primary = primary
    demand(f"{booting} start the primary", primary.db.is_primary)
    return f"{booting} have booted"
