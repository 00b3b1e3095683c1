"""Real PostgreSQL clusters with real agents, on hosts made of namespaces. docs/testing.md shows how to use it."""

from lab.agent import NODE_TIMEOUT_S
from lab.cluster import Lab
from lab.gate import Gate
from lab.waiting import PATIENCE_S, LabError, stays_true, wait_until

__all__ = ["NODE_TIMEOUT_S", "PATIENCE_S", "Gate", "Lab", "LabError", "stays_true", "wait_until"]
