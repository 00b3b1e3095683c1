"""This project."""

import datetime
import json

from lab import wait_until
from systems.system import System

# None takes the place of the lab's own value, and so leaves the agent's default in force.
_DEFAULTS = {"node.timeout": None, "local.timeout": None, "local.period": None, "script.notification": None}
# A standby that is slow to answer while the labs start would otherwise stay idle for good.
_TUNED = {"node.timeout": "1s", "local.timeout": "1s", "local.period": "250ms",
          "auto.resume.failure.period": "1s"}


class Efm(System):
    TITLE = "efm"
    PROFILES = {
        "default": {"guard": False, "properties": {}},
        "tuned": {"guard": True, "properties": _TUNED},
    }

    def start(self):
        lab = self.lab
        self.build({"shared_preload_libraries": lab.installation.guard} if self.settings["guard"] else {},
                   vip=self.variant == "vip", witnesses=2 if self.variant == "coordinator" else 0,
                   properties=_DEFAULTS | self.settings["properties"])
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
        return [primary, self.lab.await_coordinator(primary)] if self.variant == "coordinator" else [primary]

    def steps(self, primary):
        def finished_steps():
            steps = json.loads(primary.agent.efmctl("history-json").stdout)["operations"][-1]["steps"]
            return steps[-1]["name"] == "succeeded" and steps[:-1]

        return [(step["name"], datetime.datetime.fromisoformat(step["at"]).timestamp())
                for step in wait_until("the history shows the operation as finished", finished_steps)]
