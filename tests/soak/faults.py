"""Each way in which a node is hurt. healing.py undoes them all."""

import enum
from collections.abc import Callable
from typing import NamedTuple

from lab import wait_until

from soak import accidents
from soak.groups import RELOCATABLE


class Effect(enum.Enum):
    """What is promised when this fault alone strikes the primary."""
    HARMLESS = enum.auto()  # It stays the primary, and takes writes.
    PAUSE = enum.auto()  # It stays the primary, and takes writes once the fault ends.
    FATAL = enum.auto()  # Another takes over.
    SERVED = enum.auto()  # It or another takes writes.
    OPEN = enum.auto()  # Nothing, until the fault ends. Nor if it strikes another node.


class Fault(NamedTuple):
    strike: Callable  # Takes the site, the victim and a random generator. May return details for the log.
    effect: Effect
    weight: int
    can_strike: Callable = lambda site, node: site.is_attended(node)
    may_come_second: bool = True
    strikes_alone: bool = False
    ends_server: bool = False  # On its victim. Otherwise only a change of primary may end the primary's sessions.
    is_lossless: bool = False  # Alone, it loses no commit even with asynchronous replication.

    @property
    def name(self):
        return self.strike.__name__


def _others(site, node):
    return [other for other in site.lab.nodes if other is not node]


def _runs_database(site, node):
    return node.db and node not in site.frozen and node.db.is_running()


def _is_primary(site, node):
    return node is site.primary


def _is_standby(site, node):
    return node is not site.primary and _runs_database(site, node)


def _is_not_primary(site, node):
    return site.is_attended(node) and node is not site.primary


# The agent.

def kill_agent(site, node, _):
    site.note_unattended(node)
    node.agent.kill()


def freeze_agent(site, node, _):
    site.note_unattended(node)
    site.frozen.add(node)
    node.agent.freeze()


def stop_agent(site, node, _):
    node.agent.stop()


def lose_state(site, node, random):
    kill_agent(site, node, random)
    site.wipe_state(node)


# The database.

def crash_database(site, node, _):
    site.downed.add(node)
    node.db.crash()


def freeze_database(site, node, _):
    site.downed.add(node)
    node.db.freeze()


def stop_database(site, node, _):
    site.downed.add(node)
    site.shut_down.add(node)
    node.db.pg_ctl("stop", "--mode=fast", "--no-wait", check=False)


def lag_replay(site, node, _):
    accidents.hold_replay(node)


# The host.

def power_off(site, node, _):
    site.power_off(node)


def pause_host(site, node, _):
    """As a hypervisor does, except that the clock runs on."""
    site.note_unattended(node)
    site.note_cut()
    site.frozen.add(node)
    site.lab.network.partition([node], [*_others(site, node), site.lab.client.host])
    node.freeze()


def fill_data_disk(site, node, _):
    site.downed.add(node)
    site.data_disks[node].fill()


def fill_state_disk(site, node, _):
    site.state_disks[node].fill()


def slow_state_disk(site, node, _):
    site.state_disks[node].slow_down()


def black_out(site, *_):
    for node in site.members:
        site.power_off(node)


# The network. The client still reaches every host, so that a second writer would show.

def isolate(site, node, _):
    site.note_cut()
    site.lab.network.partition([node], _others(site, node))


def isolate_without_agent(site, node, random):
    disable = random.choice([kill_agent, freeze_agent])
    disable(site, node, random)
    isolate(site, node, random)
    return disable.__name__


def split(site, node, random):
    """Into two or three groups of any size."""
    site.note_cut()
    groups = [[node], [], []]
    for other in _others(site, node):
        random.choices(groups, weights=(2, 3, 1))[0].append(other)
    if len(groups[0]) == len(site.lab.nodes):
        groups[1].append(groups[0].pop(0))
    site.lab.network.partition(*groups)
    return groups


def cut_link(site, node, random):
    site.note_cut()
    peer = random.choice([other for other in site.founders if other is not node])
    site.lab.network.cut(node, peer)
    return f"to {peer}"


def cut_one_way(site, node, random):
    site.note_cut()
    peers = [other for other in site.members if other is not node]
    is_deaf = random.random() < 0.5
    peers = random.sample(peers, random.randint(1, len(peers)))
    for peer in peers:
        site.lab.network.cut_one_way(*((peer, node) if is_deaf else (node, peer)))
    return f"from {peers}" if is_deaf else f"to {peers}"


# The DBA's commands. Beside another fault they may well be refused.

def switch_over(site, _, random):
    target = random.choice([node for node in site.lab.databases if node is not site.primary])
    site.ask("promote", "-switchover", "-target", target.address)
    return f"to {target}"


def relocate_group(site, node, random):
    site.ask("relocate", random.choice(RELOCATABLE), "-target", node.name)


def change_members(site, node, random):
    """A further witness joins, or leaves: by being put out, or by dying and being forgotten."""
    visitor = site.visitor
    site.has_visitor = not site.has_visitor
    if site.has_visitor:
        site.wipe_state(visitor)
        visitor.agent.list_peers(*site.founders)
        node.agent.efmctl("allow-node", visitor.address)
        visitor.power_on()
        site.launch_agent(visitor)
    elif random.random() < 0.5:
        node.agent.efmctl("disallow-node", visitor.address)
        site.power_off(visitor)
    else:
        site.power_off(visitor)
        wait_until("the witness is missed", lambda: all(
            visitor.address in other.agent.status().get("missingnodes", []) for other in site.founders))
        node.agent.efmctl("reset-members")
    return f"the members are {site.members}"


def _accident(strike, effect, weight=1, can_strike=_is_primary, ends_server=True, is_lossless=True):
    return Fault(strike, effect, weight, can_strike, may_come_second=False, strikes_alone=True,
                 ends_server=ends_server, is_lossless=is_lossless)


FAULTS = {fault.name: fault for fault in (
    Fault(kill_agent, Effect.HARMLESS, 3),
    Fault(freeze_agent, Effect.SERVED, 2),
    Fault(stop_agent, Effect.HARMLESS, 2),
    Fault(lose_state, Effect.HARMLESS, 1, _is_not_primary, may_come_second=False),
    Fault(crash_database, Effect.FATAL, 4, _runs_database, ends_server=True, is_lossless=True),
    Fault(freeze_database, Effect.FATAL, 2, _runs_database, ends_server=True),
    Fault(stop_database, Effect.FATAL, 1, _runs_database, ends_server=True),
    Fault(lag_replay, Effect.HARMLESS, 2, _is_standby),
    Fault(power_off, Effect.FATAL, 4, ends_server=True),
    Fault(pause_host, Effect.FATAL, 2),
    Fault(fill_data_disk, Effect.SERVED, 2, lambda site, node: node.db, ends_server=True),
    Fault(fill_state_disk, Effect.HARMLESS, 2, lambda site, node: True),
    Fault(slow_state_disk, Effect.HARMLESS, 2, lambda site, node: True),
    Fault(black_out, Effect.OPEN, 0, _is_primary, ends_server=True),
    Fault(isolate, Effect.FATAL, 3),
    Fault(isolate_without_agent, Effect.FATAL, 2),
    Fault(split, Effect.OPEN, 2),
    Fault(cut_link, Effect.OPEN, 1),
    Fault(cut_one_way, Effect.OPEN, 3),
    Fault(switch_over, Effect.SERVED, 3, is_lossless=True),
    Fault(relocate_group, Effect.HARMLESS, 1),
    Fault(change_members, Effect.HARMLESS, 1, may_come_second=False),
    _accident(accidents.blip, Effect.PAUSE, 2, ends_server=False),
    _accident(accidents.isolate_on_slow_disks, Effect.FATAL, ends_server=False, is_lossless=False),
    _accident(accidents.crash_ahead_of_replay, Effect.OPEN),
    _accident(accidents.crash_beyond_rescue, Effect.OPEN, can_strike=accidents.may_be_restarted),
    _accident(accidents.restore_disk, Effect.SERVED, 2),
    _accident(accidents.restore_disk_under_agent, Effect.SERVED, 0),
    _accident(accidents.promote_beside_primary, Effect.HARMLESS, can_strike=_is_standby),
    _accident(accidents.move_role_by_hand, Effect.OPEN, 2),
    _accident(accidents.power_down, Effect.OPEN, 0),
)}
