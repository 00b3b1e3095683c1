"""Reset devices that really switch the lab's hosts off and on: simulated BMCs on serial lines, and a fence agent."""

import contextlib
import functools
import os
import select
import socket
import threading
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


class Power:
    """Every node's power supply. `boots` counts how often each has been switched on."""

    def __init__(self, lab):
        self._lab = lab
        self._nodes = {node.name: node for node in lab.nodes}
        self._dir = lab.root / "power"
        self._dir.mkdir(mode=0o755)
        self._undo = contextlib.ExitStack()
        self._lock = threading.Lock()
        self._is_closing = False
        self.boots = dict.fromkeys(lab.nodes, 0)
        for node in lab.nodes:
            self._note(node, is_on=True)
        os.mkfifo(self._dir / "requests")
        (self._dir / "requests").chmod(0o666)
        requests = os.open(self._dir / "requests", os.O_RDWR)
        self._undo.callback(os.close, requests)
        self._serve(requests, functools.partial(self._obey, requests))

    def close(self):
        self._is_closing = True
        self._undo.close()

    def wire_serial_lines(self):
        """For two nodes: each has a serial line to the other's BMC."""
        one, other = self._lab.nodes
        self._apply("".join(
            f'<fencedevice name="{node.name}" agent="serial_ipmi" owner="{owner.name}" tty="{self._start_bmc(node)}"/>'
            for node, owner in ((one, other), (other, one))), lambda node: f'<device name="{node.name}"/>')

    def wire_fence_agent(self, groups=""):
        """`groups` is the content of <rm>."""
        agent = self._script("fence_lab", _FENCE_AGENT)
        self._apply(f'<fencedevice name="pdu" agent="{agent}" passwd="hunter2"/>',
                    lambda node: f'<device name="pdu" port="{node.name}"/>', groups)

    def cut(self, node):
        """The host dies, and its controller lives."""
        self._switch(node, is_on=False)

    def set_broken(self, node, is_broken=True):
        """A broken controller answers, but cannot switch."""
        marker = self._dir / f"{node.name}.broken"
        marker.touch() if is_broken else marker.unlink()

    def _apply(self, devices, device_of, groups=""):
        nodes = "".join(f'<clusternode name="{node.name}" nodeid="{number}"><fence><method name="power">'
                        f'{device_of(node)}</method></fence></clusternode>'
                        for number, node in enumerate(self._lab.nodes, 1))
        file = self._dir / "cluster.conf"
        file.write_text(f"<cluster><clusternodes>{nodes}</clusternodes><fencedevices>{devices}</fencedevices>"
                        f"<rm>{groups}</rm></cluster>")
        self._lab.nodes[0].agent.efmctl("apply", file, user="root")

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

    def _serve(self, descriptor, on_input):
        def serve():
            while not self._is_closing:
                if select.select([descriptor], [], [], 0.1)[0]:
                    on_input()

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        self._undo.callback(thread.join)

    def _start_bmc(self, node):
        """Runs on the client's host, which never loses power. Returns the path of the line's other end."""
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

        bmc = self._undo.enter_context(wait_until(f"the BMC of {node} listens", connect))
        line, terminal = os.openpty()
        self._undo.callback(os.close, line)
        self._undo.callback(os.close, terminal)
        tty.setraw(terminal)
        os.chmod(os.ttyname(terminal), 0o666)
        self._relay(line, lambda: os.read(line, 4096), b"]",
                    lambda text: bmc.sendall(_to_vm_frame(bytes.fromhex(text.rpartition(b"[")[2].decode()))))
        self._relay(bmc, lambda: bmc.recv(4096), bytes([_END]),
                    lambda frame: os.write(line, f"[{_from_vm_frame(frame).hex(' ')}]\r\n".encode()))
        return os.ttyname(terminal)

    def _relay(self, source, read, end, pass_on):
        unread = bytearray()

        def on_input():
            *messages, unread[:] = bytes(unread + read()).split(end)
            for message in messages:
                pass_on(message)

        self._serve(source, on_input)
