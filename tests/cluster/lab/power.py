"""Reset devices that really switch the lab's hosts off and on: BMCs on serial lines, a fence agent, a watchdog."""

import contextlib
import functools
import os
import select
import socket
import threading
import time
import tty

from lab.waiting import wait_until

_FIRST_BMC_PORT = 9000
_END, _END_OF_COMMAND, _ESCAPE = 0xA0, 0xA1, 0xAA

# Both scripts leave the switching to the lab, and wait until the state file says that it is done.
_SWITCH = """#!/bin/sh
switch() {{
    [ -e {dir}/$1.broken ] && return 1
    echo "$1 $2" >{dir}/requests
    until [ "$(cat {dir}/$1.power)" = "$2" ]; do sleep 0.02; done
}}
"""
_CHASSIS_CONTROL = _SWITCH + """
if [ "$2" = get ]; then echo "power:$(cat {dir}/$1.power)"; else switch "$1" "$4"; fi
"""
_FENCE_AGENT = _SWITCH + """
while IFS== read -r name value; do
    case $name in port) port=$value ;; action) action=$value ;; esac
done
case $action in
    off) switch "$port" 0 ;;
    on) switch "$port" 1 ;;
    status) [ "$(cat {dir}/$port.power)" = 1 ] || exit 2 ;;
    *) exit 1 ;;
esac
"""


def _to_vm_frame(request):
    """ipmi_sim never answers in Terminal Mode, so the line is relayed to its VM codec. Only the framing changes."""
    message = bytes([request[1], request[0], *request[2:]])
    frame = bytearray()
    for byte in (*message, -sum(message) % 256):
        frame += bytes([_ESCAPE, byte | 0x10] if byte in (_END, _END_OF_COMMAND, _ESCAPE) else [byte])
    return bytes([*frame, _END])


def _from_vm_frame(frame):
    first, *escaped = frame.split(bytes([_END_OF_COMMAND]))[-1].split(bytes([_ESCAPE]))
    message = first + b"".join(bytes([part[0] & ~0x10]) + part[1:] for part in escaped)
    return bytes([message[1], message[0], *message[2:-1]])


@contextlib.contextmanager
def _serving(descriptor, on_input):
    has_ended = threading.Event()

    def serve():
        while not has_ended.is_set():
            if select.select([descriptor], [], [], 0.1)[0]:
                on_input()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


def _relaying(source, read, end, pass_on):
    unread = bytearray()

    def on_input():
        *messages, unread[:] = bytes(unread + read()).split(end)
        for message in messages:
            pass_on(message)

    return _serving(source, on_input)


class Watchdog:
    """A FIFO that behaves as Linux's /dev/watchdog does: a write feeds it, a close after "V" stops it, and any other
    close feeds it once more."""

    def __init__(self, path, timeout_s, fire):
        self.path = path
        self._timeout_s = timeout_s
        self._fire = fire
        self._fires_at = None
        self._has_ended = threading.Event()
        os.mkfifo(path)
        path.chmod(0o666)
        self._reader = self._listen()
        self._thread = threading.Thread(target=self._keep_time, daemon=True)
        self._thread.start()

    def close(self):
        self._has_ended.set()
        self._thread.join()
        os.close(self._reader)

    def seconds_left(self):
        """None while it is stopped."""
        fires_at = self._fires_at
        return fires_at and fires_at - time.monotonic()

    def _listen(self):
        return os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)

    def _keep_time(self):
        expects_close = False
        while not self._has_ended.is_set():
            if select.select([self._reader], [], [], 0.02)[0]:
                written = os.read(self._reader, 4096)
                self._fires_at = time.monotonic() + self._timeout_s if written or not expects_close else None
                expects_close = written.endswith(b"V")
                if not written:
                    # A reader that has seen the close would go on reporting it.
                    spent, self._reader = self._reader, self._listen()
                    os.close(spent)
            elif self._fires_at and time.monotonic() >= self._fires_at:
                self._fires_at = None
                self._fire()


class Power:
    """Every node's power supply. `boots` counts how often each has been switched on."""

    def __init__(self, lab):
        self._lab = lab
        self._nodes = {node.name: node for node in lab.nodes}
        self._dir = lab.root / "power"
        self._dir.mkdir(mode=0o755)
        self._undo = contextlib.ExitStack()
        self._lock = threading.Lock()
        self._bmcs = {}
        self._lines = {}
        self.boots = dict.fromkeys(lab.nodes, 0)
        for node in lab.nodes:
            self._note(node, is_on=True)
        os.mkfifo(self._dir / "requests")
        (self._dir / "requests").chmod(0o666)
        requests = os.open(self._dir / "requests", os.O_RDWR)
        self._undo.callback(os.close, requests)
        self._undo.enter_context(_serving(requests, functools.partial(self._obey, requests)))

    def close(self):
        self._undo.close()

    def wire_serial_lines(self):
        """For two nodes: each has a serial line to the other's BMC."""
        one, other = self._lab.nodes
        for node in one, other:
            self._bmcs[node] = self._start_bmc(node)
            self._lines[node] = self._undo.enter_context(contextlib.ExitStack())
            self.plug_line(node)
        self._install("".join(
            f'<fencedevice name="{node.name}" agent="serial_ipmi" owner="{owner.address}" tty="{self._tty(node)}"/>'
            for node, owner in ((one, other), (other, one))), lambda node: [f'<device name="{node.name}"/>'])

    def wire_fence_agent(self, groups="", after_mute_method=False, action="reboot"):
        """`groups` is the content of <rm>. With the action "off", a node that is reset stays off."""
        agent = self._script("fence_lab", _FENCE_AGENT)
        mute = self._script("fence_mute", "#!/bin/sh\nexec sleep 600\n")
        devices = ["mute", "pdu"] if after_mute_method else ["pdu"]
        self._install(f'<fencedevice name="pdu" agent="{agent}" passwd="hunter2" action="{action}"/>'
                      f'<fencedevice name="mute" agent="{mute}"/>',
                      lambda node: [f'<device name="{device}" port="{node.name}"/>' for device in devices], groups)

    def wire_watchdog(self, node, timeout_s):
        """For an agent that has yet to start. A host that it ends stays off."""
        watchdog = Watchdog(self._dir / f"{node.name}.watchdog", timeout_s, functools.partial(self.cut, node))
        node.agent.configure({"watchdog.device": watchdog.path, "watchdog.timeout": f"{timeout_s}s"})
        return self._undo.enter_context(contextlib.closing(watchdog))

    def plug_line(self, node):
        """Plugs in the adapter that leads to the node's BMC: a new terminal turns up under the same name."""
        bmc, undo = self._bmcs[node], self._lines[node]
        line, terminal = os.openpty()
        undo.callback(os.close, line)
        undo.callback(os.close, terminal)
        tty.setraw(terminal)
        os.chmod(os.ttyname(terminal), 0o666)
        undo.enter_context(_relaying(
            line, lambda: os.read(line, 4096), b"]",
            lambda text: bmc.sendall(_to_vm_frame(bytes.fromhex(text.rpartition(b"[")[2].decode())))))
        undo.enter_context(_relaying(
            bmc, lambda: bmc.recv(4096), bytes([_END]),
            lambda frame: os.write(line, f"[{_from_vm_frame(frame).hex(' ')}]\r\n".encode())))
        self._tty(node).symlink_to(os.ttyname(terminal))
        undo.callback(self._tty(node).unlink)

    def unplug_line(self, node):
        self._lines[node].close()

    def cut(self, node):
        """The host dies, and its controller lives."""
        self._switch(node, is_on=False)

    def set_broken(self, node, is_broken=True):
        """A broken controller answers, but cannot switch."""
        marker = self._dir / f"{node.name}.broken"
        marker.touch() if is_broken else marker.unlink()

    def _install(self, devices, methods_of, groups=""):
        """Applies the services file. If no agent runs yet, it becomes their tie.founding.file."""
        def fence(node):
            methods = (f'<method name="{rank}">{device}</method>' for rank, device in enumerate(methods_of(node), 1))
            return f"<fence>{''.join(methods)}</fence>"

        is_formed = self._lab.nodes[0].agent.is_running()
        nodes = "".join(f'<clusternode name="{node.address}" nodeid="{number}">{fence(node)}</clusternode>'
                        for number, node in enumerate(self._lab.nodes, 1))
        text = (f"<cluster><clusternodes>{nodes}</clusternodes><fencedevices>{devices}</fencedevices>"
                f"<rm>{groups}</rm></cluster>")
        file = self._dir / "cluster.conf"
        for node in self._lab.nodes:
            if is_formed:
                # A file that is applied may go by node.name.
                text = text.replace(f'"{node.address}"', f'"{node.name}"')
            else:
                node.agent.configure({"tie.founding.file": file})
        file.write_text(text)
        file.chmod(0o644)
        if is_formed:
            self._lab.nodes[0].agent.efmctl("apply", file, user="root")

    def _tty(self, node):
        return self._dir / f"{node.name}.tty"

    def _script(self, name, text):
        path = self._dir / name
        path.write_text(text.format(dir=self._dir))
        path.chmod(0o755)
        return path

    def _note(self, node, is_on):
        draft = self._dir / "draft"
        draft.write_text(str(int(is_on)))
        draft.chmod(0o644)
        draft.rename(self._dir / f"{node.name}.power")

    def _switch(self, node, is_on):
        with self._lock:
            if is_on and not node.is_on:
                node.power_on()
                node.agent.launch()
                self.boots[node] += 1
            elif node.is_on and not is_on:
                node.power_off()
            self._note(node, is_on)

    def _obey(self, requests):
        for line in os.read(requests, 4096).decode().splitlines():
            name, state = line.split()
            self._switch(self._nodes[name], state == "1")

    def _start_bmc(self, node):
        """Runs on the client's host, which never loses power. Returns the connection to it."""
        host, folder = self._lab.client.host, self._dir / f"{node.name}-bmc"
        port = _FIRST_BMC_PORT + self._lab.nodes.index(node)
        folder.mkdir()
        (folder / "conf").write_text(
            f'name "{node.name}"\nset_working_mc 0x20\nserial 15 127.0.0.1 {port} codec VM\n'
            f'chassis_control "{self._script(f"chassis-{node.name}", _CHASSIS_CONTROL)} {node.name}"\n')
        (folder / "emu").write_text("mc_setbmc 0x20\nmc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02\n"
                                    "mc_enable 0x20\n")
        host.spawn(["ipmi_sim", "-c", folder / "conf", "-f", folder / "emu", "-s", folder, "-n"], f"bmc-{node.name}",
                   user="root")

        def connect():
            with contextlib.suppress(ConnectionRefusedError), host.sockets():
                return socket.create_connection(("127.0.0.1", port))

        return self._undo.enter_context(wait_until(f"the BMC of {node} listens", connect))
