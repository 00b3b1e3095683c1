"""This project."""

import datetime
import json

import routes
from lab import wait_until
from lab.installation import PROJECT
from systems.system import System

# None takes the place of the lab's own value, and so leaves the agent's default in force.
_DEFAULTS = {"node.timeout": None, "local.timeout": None, "local.period": None, "script.notification": None}
# So that one cluster lasts for many runs.
_REJOINING = {"auto.rewind": True}
# A standby that is slow to answer while the labs start would otherwise stay idle for good.
_TUNED = {"node.timeout": "1s", "local.timeout": "1s", "local.period": "250ms",
          "auto.resume.failure.period": "1s"}


class Efm(System):
    TITLE = "efm"
    PROFILES = {
        "default": {"guard": False, "properties": {}},
        "tuned": {"guard": True, "properties": _TUNED},
    }
    RECOVERS_FROM = dict.fromkeys(PROFILES, ("memory", "switchover", "crash", "node-death"))

    def start(self):
        lab = self.lab
        self.build({"shared_preload_libraries": lab.installation.guard} if self.settings["guard"] else {},
                   vip=self.case.has_applications, witnesses=2 if self.case.variant == "coordinator" else 0,
                   properties=_DEFAULTS | _REJOINING | self.settings["properties"])
        if self.case.has_applications:
            self._open_routes()
        lab.start_databases()
        lab.start_agents()
        lab.await_voters(*lab.nodes)

    def is_ready(self, primary):
        status = primary.agent.status()
        return (status.get("failoverready") and len(status["failoverpriority"]) == 2
                and status["membershipcoordinator"] != primary.address)

    def switch_over(self, primary, target):
        target.agent.efmctl("promote", "-switchover", "-target", target.address)

    def victims(self, primary):
        # The coordinator's role leaves the primary's node at once, so it takes two deaths to lose both.
        return [primary, self.lab.await_coordinator(primary)] if self.case.variant == "coordinator" else [primary]

    def steps(self, primary):
        def finished_steps():
            steps = json.loads(primary.agent.efmctl("history-json").stdout)["operations"][-1]["steps"]
            return steps[-1]["name"] == "succeeded" and steps[:-1]

        return [(step["name"], datetime.datetime.fromisoformat(step["at"]).timestamp())
                for step in wait_until("the history shows the operation as finished", finished_steps)]

    def _open_routes(self):
        lab = self.lab
        pooler = routes.start_pgbouncer(lab)
        self.routes = {"pgbouncer": pooler, "vip": routes.Route(lab.vip.address),
                       "haproxy": routes.start_haproxy(lab, (PROJECT / "conf/haproxy.cfg").read_text())}
        for node in lab.nodes:
            node.agent.configure({"http.address": f"{node.address}:{routes.HEALTH_PORT}",
                                  "pgbouncer.consoles": f"{pooler.address}:{pooler.port}"})
