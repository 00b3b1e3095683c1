"""One seed on one cluster: round after round of faults, each followed by healing and by every check."""

import collections
import math
import random
import re
import time

from soak import checks, footprint, healing, plan, sanitizers
from soak.commits import Commits
from soak.faults import FAULTS, Effect
from soak.violation import Violation, demand

# What strikes the agent that must live through the run, in place of a fault that would end it.
_SPARING = {"power_off": "pause_host", "isolate_without_agent": "pause_host", "kill_agent": "freeze_agent",
            "stop_agent": "freeze_agent", "lose_state": "freeze_agent", "restore_disk": "restore_disk_under_agent"}
_LOOK_FOR_PHASE_EVERY_S = 0.005


class Run:
    def __init__(self, site, seed, report):
        self.struck = collections.Counter()
        self.second_faults = 0
        self.promotions = set()  # Their epochs.
        self.commits = Commits(site.lab.client)
        self.elder = random.Random(seed).choice(site.lab.databases)
        self.footprint = footprint.Footprint(self.elder, not sanitizers.is_sanitized(site.lab.installation))
        self._site = site
        self._seed = seed
        self._report = report
        site.note_healed(healing.await_whole(site))

    def soak(self, faults, seconds=math.inf, only=()):
        """Until at least so many faults have struck, or the time is over. `only` names the faults, if not all."""
        end = time.monotonic() + seconds
        rounds = plan.repeat_faults(self._seed, only) if only else plan.draw_rounds(self._seed)
        last_rounds = [] if only else plan.last_rounds(self._seed)
        while self.struck.total() < faults - len(last_rounds) and time.monotonic() < end:
            self.play(next(rounds))
            # A further member takes further connections.
            if not self._site.has_visitor:
                self._report(f"{self.elder} holds {self.footprint.sample()}")
        self.footprint.check()
        for round_ in last_rounds:
            self.play(round_)
        # LeakSanitizer looks only when a program ends by itself.
        for node in self._site.members:
            node.agent.stop()
        self.check_agents(self._site.new_logs())

    def play(self, round_):
        with self._site.primary.db.session() as bystander:
            self._play(round_, bystander)

    def _play(self, round_, bystander):
        site = self._site
        generator = random.Random(round_.seed)
        roles = self._cast(generator)
        before = site.primary
        site.commands.clear()

        if not (struck := self._strike(round_.first, roles, generator)):
            # A restart is the one thing that the primary can have run out of.
            struck = self._strike(plan.Blow(FAULTS["switch_over"], "primary"), roles, generator)
        fault, victim = struck
        if round_.phase:
            self._await_phase(round_.phase)
        if round_.second and self._strike(round_.second, roles, generator):
            self.second_faults += bool(round_.phase)
        elif round_.demands_service:
            self._await_service(fault, victim)
        time.sleep(round_.hold * site.timeout_s)

        self._report("the faults end")
        healing.lift_faults(site, generator)
        primary = healing.await_whole(site)
        self._report(f"whole, under {primary}")
        if not round_.second:
            self._check_lone_fault(fault, victim, before, primary)
            if not (fault.ends_server and victim is before) and not self._has_change_begun():
                checks.check_session_lives(bystander, before)
        self.check(primary, is_lossless=not round_.second and fault.is_lossless)

    def check(self, primary, is_lossless=False):
        site = self._site
        standbys = [node for node in site.lab.databases if node is not primary]
        logs = site.new_logs()
        self.commits.check(primary, standbys, site.profile.may_lose_commits and not is_lossless, logs,
                           site.precious_rows)
        if site.vip.overlap:
            raise Violation(f"{site.vip.overlap} held the virtual IP at once")
        site.groups.check()
        self.check_agents(logs)
        self.promotions.update(re.findall(r"epoch (\d+), succeeded", "".join(logs.values())))
        site.forget_logs(logs)
        site.note_healed(primary)

    def check_agents(self, logs):
        for node in self._site.lab.nodes:
            checks.check_agents_log(node, logs[node.name])
            self._site.saves[node].check()
            self._site.saves[node].tidy()

    def _cast(self, generator):
        """For each role, the founders in the order in which they are tried as its victim."""
        site = self._site
        status = site.primary.agent.status()
        addresses = {"primary": site.primary.address, "coordinator": status.get("membershipcoordinator"),
                     "successor": next(iter(status.get("failoverpriority", [])), None), "any": None}
        shuffled = generator.sample(site.founders, len(site.founders))
        return {role: sorted(shuffled, key=lambda node: node.address != address)
                for role, address in addresses.items()}

    def _strike(self, blow, roles, generator):
        """Returns the fault and its victim; or None if an earlier fault has left no node that it could strike."""
        fault = blow.fault
        victim = next((node for node in roles[blow.role] if fault.can_strike(self._site, node)), None)
        if not victim:
            return None
        if victim is self.elder and fault.name in _SPARING:
            fault = FAULTS[_SPARING[fault.name]]
        self.struck[fault.name] += 1
        self._report(f"fault {self.struck.total()}: {fault.name} on {victim}")
        if details := fault.strike(self._site, victim, generator):
            self._report(details)
        return fault, victim

    def _await_phase(self, phase):
        demand(f"the change of primary reaches the step '{phase}'", lambda: self._site.has_logged(f", {phase}: "),
               step=_LOOK_FOR_PHASE_EVERY_S)
        self._report(f"the step is '{phase}'")

    def _await_service(self, fault, victim):
        site, now = self._site, time.monotonic()
        if fault.effect in (Effect.OPEN, Effect.PAUSE):
            return
        is_fatal = fault.effect is Effect.FATAL and victim is site.primary
        writers = [node for node in site.lab.databases if not (is_fatal and node is victim)]
        demand(f"one of {writers} takes a write",
               lambda: any(site.lab.client.wrote_since(now, node) for node in writers))

    def _check_lone_fault(self, fault, victim, before, primary):
        site = self._site
        if site.expected_primary not in (None, primary):
            raise Violation(f"{primary} is the primary after {fault.name}, and not {site.expected_primary}")
        if fault.name == "switch_over":
            if primary is before or any(command.returncode for command in site.commands):
                raise Violation(f"a switchover from {before} failed in a whole cluster")
        elif fault.effect in (Effect.HARMLESS, Effect.PAUSE) or (fault.effect != Effect.OPEN and victim is not before):
            if primary is not before or site.has_logged("(promotion_begun)"):
                raise Violation(f"a false failover from {before}, after {fault.name} on {victim}")

    def _has_change_begun(self):
        return any(self._site.has_logged(f", {phase}: ") for phase in ("deposing", "shutting down"))
