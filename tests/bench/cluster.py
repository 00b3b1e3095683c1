"""Systems, each running in a lab of its own."""

import contextlib
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lab import Lab
from load import with_tables
from systems import SYSTEMS


@contextlib.contextmanager
def running(installation, cases, keep_logs):
    """Sets up a lab for each case, all at once, and gives their systems when they are ready."""
    with contextlib.ExitStack() as labs:
        with ThreadPoolExecutor(len(cases)) as pool:
            systems = list(pool.map(lambda case: labs.enter_context(_system(installation, case, keep_logs)), cases))
        # The copied data directories must not be written out in the middle of a measurement.
        os.sync()
        yield systems


@contextlib.contextmanager
def _system(installation, case, keep_logs):
    """The logs of a failure are always kept."""
    if case.has_applications:
        installation = with_tables(installation, case.load.scale if case.load else 1)
    with Lab(installation) as lab:
        try:
            system = SYSTEMS[case.system](lab, case)
            system.start()
            system.await_ready(lab.nodes[0])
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
