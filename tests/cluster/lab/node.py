"""A host of the cluster, with its agent and, unless it is a witness, its database."""

from lab.agent import Agent
from lab.database import Database
from lab.host import Host


class Node(Host):
    def __init__(self, name, number, network, root, installation, is_witness, addressing):
        super().__init__(name, number, network, root)
        self.ip = self.ipv6 if addressing == "ipv6" else self.ipv4
        # What the other nodes call it.
        self.address = name if addressing == "names" else self.ip
        self.agent = Agent(self, installation)
        self.db = None if is_witness else Database(self)

    def power_off(self):
        self.agent.forget()
        super().power_off()

    def boot(self):
        """Starts the agent, and leaves it to the agent to start PostgreSQL."""
        self.power_on()
        self.agent.start()
