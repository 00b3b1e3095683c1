"""The set-ups that are soaked, and what each promises."""

from typing import NamedTuple


class Shape(NamedTuple):
    databases: int
    witnesses: int


class Profile(NamedTuple):
    synchronous_mode: str
    is_guarded: bool
    shapes: tuple[Shape, ...]

    @property
    def may_lose_commits(self):
        return self.synchronous_mode == "unmanaged"

    def shape(self, seed):
        return self.shapes[seed % len(self.shapes)]


_SHAPES = Shape(3, 0), Shape(2, 1), Shape(3, 2)

PROFILES = {
    "on": Profile("on", is_guarded=False, shapes=_SHAPES),
    # With two databases, the loss of either rightly blocks commits.
    "strict": Profile("strict", is_guarded=False, shapes=(Shape(3, 0), Shape(3, 1), Shape(3, 2))),
    "guard": Profile("unmanaged", is_guarded=True, shapes=_SHAPES),
}
