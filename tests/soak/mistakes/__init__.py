"""Mistakes that are made on purpose, to see whether "A failover would succeed" stays true."""

from soak.mistakes import access, agents, files, network, settings, workload  # noqa: F401 (they fill the catalogue)
from soak.mistakes.catalogue import CATALOGUE

__all__ = ["CATALOGUE"]
