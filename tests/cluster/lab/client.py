"""An application that tries to write to every database host, and through the VIP, all the time."""

import itertools
import math
import threading
import time
from typing import NamedTuple

import psycopg2

from lab.session import Session
from lab.waiting import wait_until

WRITE_EVERY_S = 0.05
_CONNECT_TIMEOUT_S = 1


class Write(NamedTuple):
    """One that was acknowledged."""
    began: float
    ended: float
    id: int
    via: str  # The address that the client connected to.
    host: str
    timeline: int


def find_second_writer(writes):
    """A write by a server that had been succeeded, with the write that proves it; or None.

    Each promotion starts a timeline. So a timeline belongs to one host, and takes no write that is begun after a
    later one has acknowledged its first.
    """
    firsts = {}
    for write in sorted(writes, key=lambda write: write.ended):
        firsts.setdefault(write.timeline, write)
        for first in firsts.values():
            if first.timeline == write.timeline and first.host != write.host:
                return write, first
            if first.timeline > write.timeline and first.ended < write.began:
                return write, first
    return None


class Client:
    def __init__(self, host):
        self.host = host
        self.writes = []
        self._ids = itertools.count()
        self._writers = {}

    def start(self, *addresses):
        for address in addresses:
            stopping = threading.Event()
            thread = threading.Thread(target=self._write_to, args=(address, stopping), daemon=True)
            self._writers[address] = thread, stopping
            thread.start()

    def stop(self, *addresses):
        """Stops writing to these addresses, or to all."""
        writers = [self._writers.pop(address) for address in addresses or list(self._writers)]
        for _, stopping in writers:
            stopping.set()
        for thread, _ in writers:
            thread.join()

    def connect(self, address, seconds=_CONNECT_TIMEOUT_S, give_up=lambda: False):
        with self.host.sockets():
            return Session(address, "app", seconds, give_up)

    def wrote_since(self, moment, node=None, via=None):
        return any(write.began > moment and (not node or write.host == node.name) and via in (None, write.via)
                   for write in reversed(self.writes))

    def await_write(self, node, via=None):
        """Waits until the node acknowledges a write that is begun from now on."""
        __tracebackhide__ = True
        now = time.monotonic()
        wait_until(f"{node} takes a write" + (f" through {via}" if via else ""),
                   lambda: self.wrote_since(now, node, via), step=WRITE_EVERY_S)

    def writers(self):
        """The names of the hosts that acknowledged writes, in the order of their terms as primary."""
        terms = sorted({(write.timeline, write.host) for write in list(self.writes)})
        return [host for _, host in terms]

    def lost_writes(self, primary):
        acknowledged = {write.id for write in list(self.writes)}
        return acknowledged - {row for (row,) in primary.db.sql("SELECT id FROM writes")}

    def _write_to(self, address, stopping):
        session = None
        while not stopping.wait(WRITE_EVERY_S):
            row = next(self._ids)
            try:
                if not session or session.closed:
                    session = self.connect(address, give_up=stopping.is_set)
                began = time.monotonic()
                # A commit may wait for a synchronous standby for as long as the test likes.
                [(host, timeline)] = session.query("SELECT * FROM write(%s)", row, seconds=math.inf)
            except psycopg2.Error:
                continue
            self.writes.append(Write(began, time.monotonic(), row, address, host, int(timeline, 16)))
        if session:
            session.close()
