"""Measures what a client sees of each fault, at the default settings. scripts/bench runs it."""

import argparse
import itertools
import random
import statistics
import time

from lab import Lab, client
from lab.installation import install

DEFAULTS = {"node.timeout": None, "local.timeout": None, "local.period": None, "auto.rewind": True}

FAULTS = {
    "Database crash": lambda lab, db1, db2: db1.db.crash(),
    "Switchover": lambda lab, db1, db2: db2.agent.efmctl("promote", "-switchover"),
    "Database hang": lambda lab, db1, db2: db1.db.freeze(),
    "Node death": lambda lab, db1, db2: db1.power_off(),
}


def longest_gap(writes, since):
    ends = sorted(write.ended for write in writes)
    return max(later - earlier for earlier, later in itertools.pairwise(ends) if later > since)


def measure(installation, fault):
    """The outage in seconds, and the largest agent in megabytes before the fault."""
    with Lab(installation) as lab:
        db1, db2, db3 = lab.start(3, properties=DEFAULTS)
        lab.await_coordinator(db1)
        # The fault strikes anywhere within the agents' cycle of checks.
        time.sleep(1 + random.random())
        memory = max(node.agent.resident_megabytes() for node in lab.nodes)
        struck = time.monotonic()
        fault(lab, db1, db2)
        lab.await_primary(db2, db3)
        lab.check_promises()
        return longest_gap(lab.client.writes, struck), memory


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    client.WRITE_EVERY_S = 0.01

    print("| Fault | Median | Range |\n|---|---|---|")
    sizes = []
    with install(in_memory=False) as installation:
        for name, fault in FAULTS.items():
            outages, memories = zip(*(measure(installation, fault) for _ in range(runs)))
            sizes.extend(memories)
            print(f"| {name} | {statistics.median(outages):.2f} s | {min(outages):.2f} to {max(outages):.2f} s |",
                  flush=True)
    print(f"\nLargest agent: {max(sizes):.1f} MB resident")


if __name__ == "__main__":
    main()
