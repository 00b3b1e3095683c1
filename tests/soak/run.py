"""One seed on one cluster: round after round of faults, each followed by healing and by every check."""

import collections
import math
import random
import re
import time

from lab import PATIENCE_S, LabError, wait_until

from soak import footprint, healing, plan, sanitizers
from soak.commits import Commits
from soak.faults import FAULTS, Effect
from soak.violation import Violation

# What strikes the agent that must live through the run, in place of a fault that would end it.
_SPARING = {"power_off": "pause_host", "isolate_without_agent": "pause_host", "kill_agent": "freeze_agent",
            "stop_agent": "freeze_agent", "lose_state": "freeze_agent"}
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

    def soak(self, faults, seconds=math.inf):
        """Until at least so many faults have struck, or the time is over."""
        end = time.monotonic() + seconds
        rounds = plan.draw_rounds(self._seed)
        while self.struck.total() < faults - 1 and time.monotonic() < end:
            self.play(next(rounds))
            # A further member takes further connections.
            if not self._site.has_visitor:
                self._report(f"{self.elder} holds {self.footprint.sample()}")
        self.footprint.check()
        self.play(plan.BLACKOUT)
        # LeakSanitizer looks only when a program ends by itself.
        for node in self._site.members:
            node.agent.stop()
        self.check_agents({node.name: self._site.new_log(node) for node in self._site.lab.nodes})

    def play(self, round_):
        site = self._site
        generator = random.Random(round_.seed)
        roles = self._cast(generator)
        before = site.primary
        site.commands.clear()

        fault, victim = self._strike(round_.first, roles, generator)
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
        self.check(primary, is_lossless=not round_.second and fault.name in ("switch_over", "crash_database"))

    def check(self, primary, is_lossless=False):
        site = self._site
        standbys = [node for node in site.lab.databases if node is not primary]
        logs = {node.name: site.new_log(node) for node in site.lab.nodes}
        self.commits.check(primary, standbys, site.profile.may_lose_commits and not is_lossless, logs)
        if site.vip.overlap:
            raise Violation(f"{site.vip.overlap} held the virtual IP at once")
        site.groups.check()
        self.check_agents(logs)
        self.promotions.update(re.findall(r"epoch (\d+), succeeded", "".join(logs.values())))
        site.forget_logs(logs)
        site.note_healed(primary)

    def check_agents(self, logs):
        for node in self._site.lab.nodes:
            sanitizers.check_reports(node, logs[node.name])
            footprint.check_saves(node)
            if error := re.search(r"^.*\(internal_error\).*$", logs[node.name], re.MULTILINE):
                raise Violation(f"{node} reports an internal error: {error[0]}")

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
        self._report(f"fault {self.struck.total()}: {fault.name} on {victim} ({blow.role})")
        if details := fault.strike(self._site, victim, generator):
            self._report(details)
        return fault, victim

    def _await_phase(self, phase):
        site = self._site
        self._demand(f"the change of primary reaches the step '{phase}'",
                     lambda: any(f", {phase}: " in site.new_log(node) for node in site.members),
                     step=_LOOK_FOR_PHASE_EVERY_S)
        self._report(f"the step is '{phase}'")

    def _await_service(self, fault, victim):
        site, now = self._site, time.monotonic()
        if fault.effect is Effect.OPEN:
            return
        is_fatal = fault.effect is Effect.FATAL and victim is site.primary
        writers = [node for node in site.lab.databases if not (is_fatal and node is victim)]
        self._demand(f"one of {writers} takes a write",
                     lambda: any(site.lab.client.wrote_since(now, node) for node in writers))

    def _check_lone_fault(self, fault, victim, before, primary):
        site = self._site
        if fault.name == "switch_over":
            if primary is before or any(command.returncode for command in site.commands):
                raise Violation(f"a switchover from {before} failed in a whole cluster")
        elif fault.effect is Effect.HARMLESS or (fault.effect is not Effect.OPEN and victim is not before):
            if primary is not before or any("(promotion_begun)" in site.new_log(node) for node in site.members):
                raise Violation(f"a false failover from {before}, after {fault.name} on {victim}")

    @staticmethod
    def _demand(what, condition, **options):
        try:
            wait_until(what, condition, PATIENCE_S, **options)
        except LabError as error:
            raise Violation(f"no service under one fault: {error}") from None
