"""How large a share of the processors a program gets."""

import contextlib
from pathlib import Path


def set_session_niceness(pid, niceness):
    """Where the kernel shares the processors out by session, a process's own niceness does not count."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        Path(f"/proc/{pid}/autogroup").write_text(str(niceness))
