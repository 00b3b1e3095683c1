"""Ends every fault, does what the documentation leaves to a DBA, and waits for the cluster to be whole."""

import time

from soak.violation import Violation

# The agents try a failed task again after pauses that grow to half a minute.
TIME_TO_HEAL_S = 120
_LOOK_EVERY_S = 0.3
# For so long the agents have a stopped database to themselves.
DBA_PATIENCE_S = 3


def lift_faults(site, random):
    site.mend_disks()
    site.until_lifted.close()
    steps = [site.lab.network.heal, *(lambda node=node: _revive(site, node) for node in site.members)]
    random.shuffle(steps)
    for step in steps:
        step()


def _revive(site, node):
    if not node.is_on:
        node.power_on()
    node.thaw()
    site.frozen.discard(node)
    if not node.agent.is_running() and node.agent.unexpected_exit() is None:
        site.launch_agent(node)


def check_agents_live(site):
    for node in site.members:
        if (status := node.agent.unexpected_exit()) is not None:
            raise Violation(f"the agent of {node} ended unasked, with status {status}")


def await_whole(site, seconds=TIME_TO_HEAL_S, dba=None):
    """Returns the primary."""
    began = time.monotonic()
    dba = dba or _Dba(site)
    while True:
        check_agents_live(site)
        site.favour_databases()
        primaries = site.find_primaries()
        defect = _defect(site, *primaries, since=began) if len(primaries) == 1 else f"the primaries are {primaries}"
        if not defect:
            return primaries[0]
        if time.monotonic() > began + seconds:
            raise Violation(f"no healing within {seconds:g} s: {defect}")
        dba.make_round(primaries)
        time.sleep(_LOOK_EVERY_S)


def _defect(site, primary, since):
    """What keeps the cluster from being whole, or None. The cheap questions come first."""
    lab = site.lab
    standbys = [node for node in lab.databases if node is not primary]
    if (holders := lab.vip.holders()) != [primary]:
        return f"{primary} is the primary, and {holders} hold the virtual IP"
    if not lab.client.wrote_since(since, primary, via=lab.vip.address):
        return f"{primary} takes no write through the virtual IP"
    for standby in standbys:
        if not standby.db.streams_from(primary):
            return f"{standby} does not stream from {primary}"
    roles = {node.address: "Primary" if node is primary else "Standby" if node.db else "Witness"
             for node in site.members}
    for node in site.members:
        status = node.agent.status()
        if ({address: shown["type"] for address, shown in status.get("nodes", {}).items()} != roles
                or set(status["failoverpriority"]) != {standby.address for standby in standbys}
                or not status["failoverready"]):
            return f"{node} shows {status}"
    return site.unfinished_work(primary)


class _Dba:
    """Brings back a database that a fault has brought down and no agent will start, and settles a promotion by hand.
    Never gives up a commit of the client's."""

    def __init__(self, site):
        self._site = site
        self._down_since = {}

    def make_round(self, primaries):
        now = time.monotonic()
        if self._site.promoted_by_hand:
            self._settle_promotion(self._site.promoted_by_hand, primaries)
        for node in self._site.downed:
            if node.db.is_running() or (node.agent.state_dir / "rebuilding.conf").exists():
                self._down_since.pop(node, None)
            elif now > self._down_since.setdefault(node, now) + DBA_PATIENCE_S:
                del self._down_since[node]
                self._bring_back(node)

    def _settle_promotion(self, node, primaries):
        """Only a server beside a working primary is given up."""
        site = self._site
        if "(rebuild_begun)" in site.new_log(node):
            raise Violation(f"lost commits: {node} was promoted by hand, and is rebuilt without the DBA's word")
        if not site.has_logged("(promoted_by_hand)") or node.db.is_running():
            return
        if primaries:
            # The agents need this only if they cannot tell that it was a slip.
            node.agent.efmctl("promote", "-target", primaries[0].address, "-accept-data-loss", check=False)
        command = ("resume",) if primaries else ("promote", "-target", node.address)
        if node.agent.efmctl(*command, check=False).returncode == 0:
            site.promoted_by_hand = None

    def _bring_back(self, node):
        if not has_agents_mark(node):
            node.db.pg_ctl("start", "--no-wait", check=False)
        elif node in self._site.shut_down:
            node.agent.efmctl("resume", check=False)


def has_agents_mark(node):
    try:
        return (node.db.data / "standby.signal").read_text().startswith("efm-mark")
    except FileNotFoundError:
        return False
