"""State folders on disks that are slow to flush."""

import subprocess

# Delays each fsync below STATE_DIR, once the file SLOW_MARKER exists.
SLOW_FSYNC = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

int fsync(int descriptor) {
  char link[64], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
  if (readlink(link, path, sizeof path - 1) > 0 && strstr(path, getenv("STATE_DIR")) &&
      access(getenv("SLOW_MARKER"), F_OK) == 0) {
    usleep(300000);
  }
  return syscall(SYS_fsync, descriptor);
}
"""


def test_a_failover_succeeds_though_a_write_takes_longer_than_the_usual_election(lab):
    db1, db2, _ = lab.build(databases=2, witnesses=1)
    library, marker = lab.root / "slow_fsync.so", lab.root / "disks-are-slow"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, "-x", "c", "-"], input=SLOW_FSYNC, text=True, check=True)
    library.chmod(0o755)
    for node in lab.nodes:
        node.env |= {"LD_PRELOAD": str(library), "STATE_DIR": str(node.agent.state_dir), "SLOW_MARKER": str(marker)}
    lab.run()

    marker.touch()
    db1.power_off()
    lab.await_primary(db2)
