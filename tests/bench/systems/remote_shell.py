"""A stand-in for ssh between lab hosts, for a manager whose switchover needs one."""

import contextlib
import socketserver
import threading

_PORT = 2222
_CLIENT = f"""#!/bin/bash
while [[ $1 == -* ]]; do [[ $1 == -o ]] && shift; shift; done
exec 3<>"/dev/tcp/$1/{_PORT}" || exit 255
shift
echo "$*" >&3
read -r status <&3
cat <&3
exit "$status"
"""


class _Server(socketserver.TCPServer):
    allow_reuse_address = True


def _listen_on(host):
    class Session(socketserver.StreamRequestHandler):
        def handle(self):
            done = host.run(["sh", "-c", self.rfile.readline().decode()], check=False)
            self.wfile.write(f"{done.returncode}\n{done.stdout}".encode())

    with host.sockets():
        return _Server((host.address, _PORT), Session)


@contextlib.contextmanager
def remote_shell(origin, targets):
    """Within the block, `ssh ADDRESS COMMAND` on the origin runs the command as postgres on that target."""
    origin.write("bin/ssh", _CLIENT, 0o755)
    with contextlib.ExitStack() as undo:
        for target in targets:
            server = undo.enter_context(_listen_on(target))
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            undo.callback(server.shutdown)
        yield
