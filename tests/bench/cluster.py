"""A system, running in a lab of its own."""

import contextlib
import os
import tempfile
from pathlib import Path

from lab import Lab
from systems import SYSTEMS


@contextlib.contextmanager
def running(installation, case, keep_logs):
    """Gives the case's system once it is ready for a fault. The logs of a failure are always kept."""
    with Lab(installation) as lab:
        try:
            system = SYSTEMS[case.system](lab, case.profile, case.variant)
            system.start()
            system.await_ready(lab.nodes[0])
            # The copied data directories must not be written out in the middle of a measurement.
            os.sync()
            yield system
        except Exception:
            keep_logs = True
            raise
        finally:
            if keep_logs:
                folder = Path(tempfile.mkdtemp(prefix=f"efm-bench-{'-'.join(case)}-"))
                folder.chmod(0o755)
                lab.save_logs(folder)
                print(f"{case}: the logs are in {folder}", flush=True)
