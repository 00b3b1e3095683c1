"""A round: make mistakes, read the status, strike, judge, undo. docs/soak.md states the oracle."""

import contextlib
import random
import time
import traceback
from dataclasses import dataclass, field
from typing import NamedTuple

import psycopg2
from lab import LabError

from soak import checks, commits, healing
from soak.mistakes.catalogue import CATALOGUE
from soak.profiles import Shape
from soak.violation import Violation, demand

STRIKES = "power_off", "crash", "switch_over"
# Beyond node.timeout, for writes to resume.
GRACE_S = 5
_TIME_TO_FOLLOW_S = 15
# The agents try a failed task again after pauses that grow to half a minute.
_TIME_TO_HEAL_S = 40
_TIME_FOR_GOSSIP_S = 0.5


class Round(NamedTuple):
    mistakes: tuple[str, ...]
    strike: str
    seed: int  # For the nodes.


@dataclass
class Verdict:
    made: list = field(default_factory=list)
    outcome: str = "not struck"
    failures: list = field(default_factory=list)

    def __str__(self):
        return f"{'; '.join(self.made)}: {self.outcome}" + "".join(f"\n    FAILED: {text}" for text in self.failures)


def shape_for(seed):
    return Shape(3, 0) if seed % 2 else Shape(2, 1)


def _round_of(names, strikes, generator):
    only = next(filter(None, (CATALOGUE[name].strike for name in names)), None)
    return Round(tuple(names), only or generator.choice(strikes), generator.getrandbits(32))


def draw_rounds(seed, count, strikes=STRIKES):
    generator = random.Random(seed)
    return [_round_of(generator.sample(list(CATALOGUE), generator.randint(1, 3)), strikes, generator)
            for _ in range(count)]


def one_round_each(seed, names, strikes=STRIKES):
    generator = random.Random(seed)
    return [_round_of([name], strikes, generator) for name in names]


class Trials:
    """Rounds on one cluster, for as long as it heals."""

    def __init__(self, scene, report, grace_s=GRACE_S, unprompted_s=None):
        self._scene = scene
        self._report = report
        self._grace_s = grace_s
        self._time_to_serve_s = scene.timeout_s + grace_s
        self._time_to_follow_s = max(_TIME_TO_FOLLOW_S, grace_s)
        self._time_to_heal_s = max(_TIME_TO_HEAL_S, grace_s)
        self._unprompted_s = unprompted_s
        self._heal()

    def play(self, round_):
        scene, verdict = self._scene, Verdict()
        generator = random.Random(round_.seed)
        mistakes = [CATALOGUE[name] for name in round_.mistakes]
        self._time_to_serve_s = scene.timeout_s + self._grace_s + sum(mistake.delays_s for mistake in mistakes)
        self.is_whole = False
        with self._noting_failure(verdict):
            for mistake in mistakes:
                self._make(mistake, generator, verdict)
            self._let_agents_notice(max(mistake.ripens_s for mistake in mistakes))
            self._strike(round_.strike, generator, verdict, any(mistake.is_unknowable for mistake in mistakes))
        with self._noting_failure(verdict):
            self._report("the mistakes are undone")
            scene.undo_mistakes()
            self._heal()
        with self._noting_failure(verdict):
            self._check_promises()
        return verdict

    @contextlib.contextmanager
    def _noting_failure(self, verdict):
        try:
            yield
        except (AssertionError, OSError, psycopg2.Error) as error:
            self._report(traceback.format_exc())
            verdict.failures.append(str(error) if isinstance(error, Violation) else f"the lab: {error!r}")

    def _heal(self):
        scene = self._scene
        scene.note_healed(healing.await_whole(scene, self._time_to_heal_s, dba=scene))
        self.is_whole = True
        self._report(f"whole, under {scene.primary}")

    def _make(self, mistake, generator, verdict):
        scene = self._scene
        scene.victims = mistake.choose_nodes(scene, generator)
        verdict.made.append(f"{mistake.name} on {', '.join(map(self._role_of, scene.victims))}")
        self._report(verdict.made[-1])
        try:
            for node in scene.victims:
                mistake.make(scene, node)
        except (LabError, OSError, psycopg2.Error) as error:
            if len(verdict.made) == 1:
                raise
            verdict.made[-1] += " (in part)"
            self._report(f"an earlier mistake is in the way: {error}")

    def _role_of(self, node):
        return f"{node} (primary)" if node is self._scene.primary else str(node)

    def _let_agents_notice(self, ripens_s):
        scene = self._scene
        time.sleep(max(ripens_s, 1.25 * scene.timeout_s, self._unprompted_s or 0))
        if self._unprompted_s is None and (asked := self._attended()):
            asked.agent.efmctl("doctor", check=False)
            time.sleep(_TIME_FOR_GOSSIP_S)

    def _attended(self):
        """The node at which the DBA works."""
        scene = self._scene
        return next((node for node in (scene.primary, *scene.members) if node.agent.is_running()), None)

    def _strike(self, strike, generator, verdict, is_unknowable):
        scene = self._scene
        primaries, asked = scene.find_primaries(), self._attended()
        if len(primaries) != 1 or not asked or not self._is_served(time.monotonic(), self._time_to_serve_s):
            verdict.outcome = "no writes before the strike"
            return
        scene.primary = primaries[0]
        followers = [node for node in scene.standbys if node.db.streams_from(scene.primary)]
        status = asked.agent.status()
        self._report(f"{asked} shows {status}")
        # A standby that the status warns of is no surprise.
        warnings = " ".join(status.get("messages", []))
        followers = [node for node in followers if node not in scene.excused and node.address not in warnings]
        is_ready = status.get("failoverready", False)
        verdict.outcome = f"{'ready' if is_ready else 'not ready'}, {strike}"
        self._report(f"{strike} on {scene.primary}")
        if strike == "switch_over":
            self._switch_over(asked, followers, generator, verdict, is_unknowable)
        else:
            self._fail_over(strike, followers, verdict, is_promised=is_ready and not is_unknowable)

    def _fail_over(self, strike, followers, verdict, is_promised):
        scene = self._scene
        if strike == "crash":
            scene.primary.db.crash()
        else:
            scene.primary.power_off()
        seconds = self._time_to_serve_s if is_promised else scene.timeout_s + GRACE_S
        is_served = self._is_served(time.monotonic(), seconds)
        verdict.outcome += ", writes resumed" if is_served else ", no writes"
        if is_promised and not is_served:
            raise Violation(f"the status said ready, and writes did not resume within {self._time_to_serve_s:g} s")
        if is_promised:
            self._demand_streaming(followers)

    def _switch_over(self, asked, followers, generator, verdict, is_unknowable):
        scene = self._scene
        target = generator.choice([[], ["-target", generator.choice(scene.standbys).address]])
        with scene.primary.db.session() as bystander:
            done = asked.agent.efmctl("promote", "-switchover", *target, check=False)
            self._report(f"promote -switchover {' '.join(target)}: {done.returncode}\n{done.stdout}{done.stderr}")
            verdict.outcome += " refused" if done.returncode else " done"
            if is_unknowable:
                return
            if done.returncode:
                checks.check_session_lives(bystander, scene.primary)
        if not self._is_served(time.monotonic(), self._time_to_serve_s):
            raise Violation(f"no writes after a switchover that exited with {done.returncode}")
        if not done.returncode:
            if scene.primary.db.is_primary():
                raise Violation("a switchover exited with 0, and the primary is the same")
            self._demand_streaming([*followers, scene.primary])

    def _is_served(self, since, seconds):
        lab = self._scene.lab
        try:
            return demand("a write", lambda: lab.client.wrote_since(since, via=lab.vip.address), seconds)
        except Violation:
            return False

    def _demand_streaming(self, nodes):
        def streams(node):
            return node in (primaries := self._scene.find_primaries()) or any(map(node.db.streams_from, primaries))

        for node in nodes:
            demand(f"{node} streams from the new primary", lambda: streams(node), self._time_to_follow_s)

    def _check_promises(self):
        scene = self._scene
        logs, writes = scene.new_logs(), list(scene.lab.client.writes)
        scene.forget_logs(logs)
        # A later round's write is judged against this one's last.
        del scene.lab.client.writes[:len(writes) - 1]
        commits.check_one_writer(writes)
        for node in scene.members:
            checks.check_agents_log(node, logs[node.name])
        if overlap := scene.lab.vip.overlap:
            self.is_whole = False
            raise Violation(f"{overlap} held the virtual IP at once")
