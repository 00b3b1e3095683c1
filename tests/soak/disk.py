"""A small disk that can be filled."""

import contextlib
import errno
import os

from lab.host import give_to_postgres
from lab.namespaces import admin


class Disk:
    """It lives in memory. Hosts see it once they have been powered on again."""

    def __init__(self, path, megabytes):
        self.path = path
        self._filler = path / "filler"
        path.mkdir()
        admin("mount", "-t", "tmpfs", "-o", f"mode=755,size={megabytes}m", "tmpfs", path)
        give_to_postgres(path)

    def close(self):
        admin("umount", "--lazy", self.path)

    def fill(self):
        with open(self._filler, "ab") as filler:
            while free := self._free_bytes():
                try:
                    os.posix_fallocate(filler.fileno(), os.fstat(filler.fileno()).st_size, free)
                except OSError as error:
                    # Another writer has taken some of that space meanwhile.
                    if error.errno != errno.ENOSPC:
                        raise

    def free(self):
        with contextlib.suppress(FileNotFoundError):
            self._filler.unlink()

    def _free_bytes(self):
        usage = os.statvfs(self.path)
        return usage.f_bavail * usage.f_frsize
