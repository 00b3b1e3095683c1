"""Watches which hosts have the virtual IP."""

import contextlib
import threading

_LOOK_EVERY_S = 0.05


class VipWatch:
    def __init__(self, address, prefix, nodes):
        self.address = address
        self.prefix = prefix
        self.overlap = None  # The first hosts that were seen to hold it together.
        self._nodes = nodes
        self._looking = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def holders(self):
        return [node for node in self._nodes if node.has_address(self.address)]

    def add_by_hand(self, host):
        self._ip("add", host)

    def remove_by_hand(self, host):
        self._ip("delete", host)

    @contextlib.contextmanager
    def unwatched(self):
        """For a test that makes a second holder itself."""
        with self._looking:
            yield

    def _ip(self, verb, host):
        host.run(["ip", "address", verb, f"{self.address}/{self.prefix}", "dev", "eth0"], user="root")

    def _watch(self):
        while not self.overlap and not self._stopping.wait(_LOOK_EVERY_S):
            with self._looking:
                # The address may move between two hosts while they are read, so one look proves nothing.
                if len(holders := self.holders()) > 1 and self.holders() == holders:
                    self.overlap = holders
