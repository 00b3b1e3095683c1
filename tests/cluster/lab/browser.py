"""Headless Chromium on a host of the lab, driven through the DevTools protocol."""

import base64
import itertools
import json
import os
import select

from lab.host import give_to_postgres
from lab.waiting import LabError

_ANSWER_TIMEOUT_S = 300
_WIDTH = 920
# Chromium takes commands on descriptor 3, and answers on 4.
_LAUNCH = ("exec chromium --headless --no-sandbox --no-zygote --disable-gpu --disable-background-networking "
           "--disable-component-update --disable-extensions --no-first-run --hide-scrollbars --remote-debugging-pipe "
           f'--window-size={_WIDTH},900 about:blank 3<"$1" 4>"$2"')


class Browser:
    def __init__(self, host, url):
        pipes = [host.dir / name for name in ("commands", "answers")]
        for pipe in pipes:
            os.mkfifo(pipe)
            give_to_postgres(pipe)
        self._commands, self._answers = (os.open(pipe, os.O_RDWR) for pipe in pipes)
        self._ids = itertools.count(1)
        self._unread = b""
        self._session = {}
        host.spawn(["sh", "-c", _LAUNCH, "sh", *pipes], "chromium")
        target = self._call("Target.createTarget", url=url)
        self._session = self._call("Target.attachToTarget", flatten=True, **target)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self._commands)
        os.close(self._answers)

    def text(self, selector):
        """Of all the elements that match."""
        return self._evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map(e => e.textContent).join()")

    def picture(self):
        clip = {"x": 0, "y": 0, "width": _WIDTH, "height": self._evaluate("document.body.scrollHeight"), "scale": 1}
        return base64.b64decode(self._call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)["data"])

    def _evaluate(self, expression):
        return self._call("Runtime.evaluate", expression=expression)["result"]["value"]

    def _call(self, method, **parameters):
        command = {"id": next(self._ids), "method": method, "params": parameters, **self._session}
        os.write(self._commands, json.dumps(command).encode() + b"\0")
        while (answer := self._next_message()).get("id") != command["id"]:
            pass
        if "error" in answer:
            raise LabError(f"{method}: {answer['error']}")
        return answer["result"]

    def _next_message(self):
        while b"\0" not in self._unread:
            if not select.select([self._answers], [], [], _ANSWER_TIMEOUT_S)[0]:
                raise LabError("Chromium does not answer")
            self._unread += os.read(self._answers, 1 << 16)
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
