"""The story that scripts/demo tells."""

import argparse
import itertools
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path
from typing import NamedTuple

from demo_cluster import FOLDER_PREFIX, Cluster, DemoError, wait_until

ROOT = Path(__file__).resolve().parents[2]
WRITE_EVERY_S = 0.05
ROWS_BEFORE_THE_FAULT = 20
LOG_TAIL_LINES = 15
INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Row(NamedTuple):
    id: int
    server: str
    acknowledged_at: float


class Application(threading.Thread):
    """Inserts rows all the time. Like any libpq client with several hosts, it finds the primary by itself."""

    def __init__(self, cluster: Cluster) -> None:
        super().__init__(daemon=True)
        self.rows: list[Row] = []
        self._cluster = cluster
        self._stopping = threading.Event()

    def run(self) -> None:
        ids = itertools.count()
        while not self._stopping.wait(WRITE_EVERY_S):
            row = next(ids)
            done = self._cluster.psql(f"INSERT INTO orders VALUES ({row}) RETURNING host(inet_server_addr())",
                                      check=False)
            if done.returncode == 0:
                self.rows.append(Row(row, done.stdout.strip(), time.monotonic()))

    def stop(self) -> None:
        self._stopping.set()
        if self.is_alive():
            self.join()


def heading(text: str) -> None:
    print(f"\n\033[1m== {text}\033[0m" if sys.stdout.isatty() else f"\n== {text}")


def say(text: str) -> None:
    print(textwrap.indent(text.expandtabs(4).rstrip(), "   "))


def show(cluster: Cluster, command: str) -> None:
    say(f"\n$ efmctl {command}\n{cluster.efmctl(command)}")


def await_roles(cluster: Cluster, standbys: int) -> None:
    def settled() -> bool:
        types = [node["type"] for node in cluster.status().get("nodes", {}).values()]
        return (types.count("Primary"), types.count("Standby")) == (1, standbys) and cluster.psql(
            "SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'", check=False).stdout == f"{standbys}\n"

    wait_until(f"there is a primary with {standbys} streaming standbys", settled)


def await_protection(cluster: Cluster) -> None:
    await_roles(cluster, standbys=2)
    wait_until("a failover would succeed", lambda: cluster.status().get("failoverready"))


def set_up(cluster: Cluster, application: Application) -> None:
    heading("Starting a primary, two standbys and a witness")
    say(f"Everything lives in {cluster.dir}, with the default timeouts.")
    cluster.start_databases(ROOT / "build" / "lib" / "efm_guard.so")
    cluster.start_agents(ROOT / "build" / "bin")
    await_protection(cluster)
    cluster.psql("CREATE TABLE orders (id bigint PRIMARY KEY)")
    show(cluster, "cluster-status")

    heading("Writing rows")
    application.start()
    wait_until("the application has written", lambda: len(application.rows) >= ROWS_BEFORE_THE_FAULT)
    say(f"An application has inserted {len(application.rows)} rows on {application.rows[-1].server}, and goes on.")


def fail_over(cluster: Cluster, application: Application) -> float:
    """Returns the outage as the application saw it."""
    victim = cluster.databases[0]
    heading(f"Killing the primary, {victim.address}: PostgreSQL and its agent, with SIGKILL")
    cluster.power_off(victim)
    wait_until("another server takes writes", lambda: application.rows[-1].server != victim.address)
    last, first = next((a, b) for a, b in itertools.pairwise(application.rows) if a.server != b.server)
    outage = first.acknowledged_at - last.acknowledged_at
    say(f"{first.server} took over. The application could not write for {outage:.1f} s.")
    await_roles(cluster, standbys=1)
    show(cluster, "cluster-status")
    show(cluster, "history")
    return outage


def bring_back(cluster: Cluster) -> None:
    victim = cluster.databases[0]
    heading(f"Starting the agent on {victim.address} again, as after a boot")
    cluster.start_agent(victim)
    await_protection(cluster)
    say("The old primary has rejoined as a standby, by itself.")
    show(cluster, "cluster-status")


def sum_up(cluster: Cluster, application: Application, outage: float) -> None:
    application.stop()
    stored = {int(line) for line in cluster.psql("SELECT id FROM orders").stdout.split()}
    lost = sum(row.id not in stored for row in application.rows)
    heading("Result")
    say(f"Measured outage:    {outage:.1f} s\n"
        f"Rows acknowledged:  {len(application.rows)}\n"
        f"Rows lost:          {lost} (replication is asynchronous here)")


def explain_kept(cluster: Cluster) -> None:
    efmctl, properties = cluster.dir / "efmctl", cluster.witness.properties
    heading("The cluster is still running")
    say(f"Try:\n"
        f"  {efmctl} cluster-status {properties}\n"
        f"  {efmctl} promote {properties} -switchover\n"
        f"  {efmctl} history {properties}\n"
        f"  {cluster.pg_bin}/psql '{cluster.conninfo}'\n"
        f"  tail {cluster.dir}/*/agent.log\n\n"
        f"Stop and remove it with:\n"
        f"  {ROOT}/scripts/demo --stop {cluster.dir}")


def show_logs(cluster: Cluster) -> None:
    for log in sorted(cluster.dir.glob("*/*.log")):
        heading(f"The end of {log}")
        say("\n".join(log.read_text(errors="replace").splitlines()[-LOG_TAIL_LINES:]))


def demonstrate(pg_bin: Path, keep: bool) -> None:
    for number in INTERRUPTS:
        signal.signal(number, signal.default_int_handler)
    cluster = Cluster.in_new_folder(pg_bin)
    application = Application(cluster)
    kept = False
    try:
        set_up(cluster, application)
        outage = fail_over(cluster, application)
        bring_back(cluster)
        sum_up(cluster, application, outage)
        if keep:
            explain_kept(cluster)
            kept = True
    except (DemoError, subprocess.TimeoutExpired):
        show_logs(cluster)
        raise
    finally:
        if not kept:
            for number in INTERRUPTS:
                signal.signal(number, signal.SIG_IGN)
            application.stop()
            cluster.remove()
            say("\nThe cluster is stopped and removed.")


def stop_kept(folder: Path, pg_bin: Path) -> None:
    cluster = Cluster(folder.resolve(), pg_bin)
    if not (cluster.dir.name.startswith(FOLDER_PREFIX) and os.path.isfile(cluster.witness.properties)):
        raise DemoError(f"{folder} is not a cluster that this user kept with scripts/demo --keep")
    cluster.remove()
    print("The cluster is stopped and removed.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pg-bin", type=Path, required=True)
    parser.add_argument("--keep", action="store_true")
    parser.add_argument("--stop", type=Path)
    options = parser.parse_args()
    try:
        if options.stop:
            stop_kept(options.stop, options.pg_bin)
        else:
            demonstrate(options.pg_bin, options.keep)
    except (DemoError, subprocess.TimeoutExpired) as error:
        sys.exit(f"demo: {error}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


if __name__ == "__main__":
    main()
