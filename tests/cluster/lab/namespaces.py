"""The namespace calls that Python 3.11 lacks."""

import contextlib
import ctypes
import subprocess

from lab.waiting import PATIENCE_S, LabError

_FLAGS = {"mnt": 0x00020000, "pid": 0x20000000, "net": 0x40000000}
_libc = ctypes.CDLL(None, use_errno=True)


def admin(*argv, stdin=""):
    """Runs a lab-building command as root, outside every host."""
    done = subprocess.run([str(word) for word in argv], input=stdin, capture_output=True, text=True,
                          timeout=PATIENCE_S)
    if done.returncode:
        raise LabError(f"{' '.join(done.args)}: {done.stderr.strip()}")
    return done.stdout


def leave_real_machine():
    """From here on, a socket opened outside a host reaches nothing, and our mounts end with this process."""
    if _libc.unshare(_FLAGS["net"] | _FLAGS["mnt"]):
        raise OSError(ctypes.get_errno(), "unshare")
    admin("mount", "--make-rprivate", "/")


@contextlib.contextmanager
def entered(kind, path):
    """The sockets ("net") or children ("pid") that this thread makes inside the block belong to that namespace."""
    def enter(namespace):
        if _libc.setns(namespace.fileno(), _FLAGS[kind]):
            raise OSError(ctypes.get_errno(), "setns")

    with open(f"/proc/thread-self/ns/{kind}") as home, open(path) as there:
        enter(there)
        try:
            yield
        finally:
            enter(home)
