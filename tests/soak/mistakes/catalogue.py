"""The list of mistakes, and the nodes on which each can be made."""

from collections.abc import Callable
from typing import NamedTuple


def _one_or_all(nodes, random):
    return nodes if random.random() < 0.6 else [random.choice(nodes)]


def primary(scene, _):
    return [scene.primary]


def one_standby(scene, random):
    return [random.choice(scene.standbys)]


def standbys(scene, random):
    return _one_or_all(scene.standbys, random)


def databases(scene, random):
    return _one_or_all([*scene.standbys, scene.primary], random)


def other_nodes(scene, random):
    return _one_or_all([node for node in scene.members if node is not scene.primary], random)


def nodes(scene, random):
    return _one_or_all(scene.members, random)


class Mistake(NamedTuple):
    make: Callable  # Takes the scene and a node. The scene knows how to undo what it is told to do.
    choose_nodes: Callable
    ripens_s: float = 0  # Until then it cannot be told from a passing state.
    is_unknowable: bool = False  # No agent could find it without side effects, so the status is not held to it.
    delays_s: float = 0  # What it must add to a failover, however well that goes.
    strike: str | None = None  # The only one that the status speaks of.

    @property
    def name(self):
        return self.make.__name__


CATALOGUE = {}


def mistake(choose_nodes, **traits):
    def register(make):
        CATALOGUE[make.__name__] = Mistake(make, choose_nodes, **traits)
        return make

    return register
