"""A small disk that can be filled or made slow."""

import errno
import os
from pathlib import Path

from lab.host import give_to_postgres
from lab.namespaces import admin


class SlowFlushes:
    """Lets disks be made slow for the programs of the hosts that it equips."""

    def __init__(self, lab):
        self.markers = lab.root / "slow-disks"
        self.markers.mkdir()
        self._library = lab.root / "slow_flush.so"
        admin("cc", "-shared", "-fPIC", "-o", self._library, Path(__file__).with_name("slow_flush.c"))

    def equip(self, host):
        host.env |= {"LD_PRELOAD": str(self._library), "SLOW_DISKS": str(self.markers)}


class Disk:
    """It lives in memory. Hosts see it once they have been powered on again."""

    def __init__(self, path, megabytes, flushes):
        self.path = path
        self._filler = path / "filler"
        path.mkdir()
        admin("mount", "-t", "tmpfs", "-o", f"mode=755,size={megabytes}m", "tmpfs", path)
        give_to_postgres(path)
        self._slow_marker = flushes.markers / str(path.stat().st_dev)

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

    def slow_down(self):
        self._slow_marker.touch()

    def mend(self):
        self._filler.unlink(missing_ok=True)
        self._slow_marker.unlink(missing_ok=True)

    def _free_bytes(self):
        usage = os.statvfs(self.path)
        return usage.f_bavail * usage.f_frsize
