"""What the labs of one test process share: the programs and a data directory to copy, on a disk in memory."""

import contextlib
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from lab.host import PG_BIN, give_to_postgres
from lab.namespaces import admin, leave_real_machine
from lab.waiting import LabError

PROJECT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("EFM_BUILD", PROJECT / "build"))

# Each write tells the client which host took it, and on which timeline.
SCHEMA = """
CREATE ROLE app LOGIN
ALTER ROLE app SET log_min_messages = panic
CREATE TABLE writes (id bigint PRIMARY KEY)
CREATE FUNCTION write(id bigint, OUT host text, OUT timeline text) SECURITY DEFINER LANGUAGE sql AS $$ \
    INSERT INTO writes VALUES (id) RETURNING rtrim(pg_read_file('/proc/sys/kernel/hostname'), chr(10)), \
    left(pg_walfile_name(pg_current_wal_lsn()), 8) $$
"""


@dataclass(frozen=True)
class Installation:
    dir: Path

    @property
    def template(self):
        return self.dir / "template"

    @property
    def guard(self):
        return self.dir / "efm_guard.so"

    def program(self, name):
        return self.dir / name


def create_data_directory(path, wal_segment_megabytes=1):
    """Leaves a new database, with a system identifier of its own, cleanly shut down."""
    path.mkdir(mode=0o700)
    give_to_postgres(path)
    as_postgres = ["setpriv", "--reuid=postgres", "--regid=postgres", "--init-groups", "env", "--chdir=/", "-i"]
    admin(*as_postgres, PG_BIN / "initdb", "-D", path, "--data-checksums", "--no-sync", "--auth=trust",
          "--locale=C", "--encoding=UTF8", f"--wal-segsize={wal_segment_megabytes}")
    admin(*as_postgres, PG_BIN / "postgres", "--single", "-D", path, "-c", "exit_on_error=on", "postgres",
          stdin=SCHEMA)


@contextlib.contextmanager
def install(in_memory=True, wal_segment_megabytes=1, build=BUILD):
    leave_real_machine()
    os.umask(0o022)
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    with contextlib.ExitStack() as undo:
        installation = Installation(Path(undo.enter_context(tempfile.TemporaryDirectory("", "efm-lab-", "/var/tmp"))))
        installation.dir.chmod(0o755)
        if in_memory:
            admin("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", installation.dir)
            undo.callback(admin, "umount", "--lazy", installation.dir)
        # The postgres user may not be able to read the checkout.
        for name in ("bin/efm-agent", "bin/efmctl", "lib/efm_guard.so"):
            built = build / name
            if not built.is_file():
                raise LabError(f"{built} is missing: run scripts/build")
            shutil.copyfile(built, installation.program(built.name))
            installation.program(built.name).chmod(0o755)
        create_data_directory(installation.template, wal_segment_megabytes)
        yield installation
