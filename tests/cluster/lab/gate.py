"""A script that waits until the test lets it end."""

from lab.waiting import wait_until


class Gate:
    def __init__(self, host, name):
        self._reached = host.dir / f"{name}.reached"
        self._open = host.dir / f"{name}.open"
        self.script = host.script(name, f"touch {self._reached}; until [ -e {self._open} ]; do sleep 0.05; done")

    def await_arrival(self):
        __tracebackhide__ = True
        wait_until(f"{self.script.name} runs", self._reached.exists)

    def open(self):
        self._open.touch()
