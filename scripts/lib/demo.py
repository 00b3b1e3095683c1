"""The story that scripts/demo tells."""

import argparse
import itertools
import os
import re
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path
from typing import NamedTuple

from demo_cluster import FOLDER_PREFIX, PATIENCE_S, Cluster, DemoError, Node, wait_until

ROOT = Path(__file__).resolve().parents[2]
WRITE_EVERY_S = 0.05
ROWS_BEFORE_THE_FAULT = 20
TRANSACTIONS_ON_EACH_PRIMARY = 100
LOG_TAIL_LINES = 15
INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Row(NamedTuple):
    id: int
    server: str
    acknowledged_at: float


class Application(threading.Thread):
    """Inserts rows through PgBouncer all the time."""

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
                                      check=False, pooled=True)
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


def set_up(cluster: Cluster) -> None:
    heading("Starting a primary, two standbys, a witness and PgBouncer")
    say(f"Everything lives in {cluster.dir}, with the default timeouts.")
    cluster.start_databases(ROOT / "build" / "lib" / "efm_guard.so")
    cluster.start_pooler()
    cluster.start_agents(ROOT / "build" / "bin")
    await_protection(cluster)
    show(cluster, "cluster-status")


def await_pgbench(cluster: Cluster, pgbench: subprocess.Popen[str]) -> None:
    def count() -> int:
        return int(cluster.psql("SELECT count(*) FROM pgbench_history").stdout)

    wanted = count() + TRANSACTIONS_ON_EACH_PRIMARY
    wait_until("pgbench has written", lambda: pgbench.returncode is not None or count() >= wanted)


def switch_over(cluster: Cluster, target: Node) -> str:
    """Returns pgbench's account of it."""
    heading(f"Switching over to {target.address} while pgbench runs through PgBouncer")
    program, log = cluster.pg_bin / "pgbench", cluster.witness.dir / "pgbench.log"
    cluster.run(program, "--initialize", "--quiet", cluster.pooled_conninfo)
    pgbench = cluster.spawn(log, program, "--no-vacuum", "--client=4", "--rate=100", f"--time={5 * PATIENCE_S}",
                            cluster.pooled_conninfo)
    try:
        await_pgbench(cluster, pgbench)
        options = ("-switchover", "-target", target.address)
        say(f"\n$ efmctl promote {' '.join(options)}\n{cluster.efmctl('promote', *options, check=True)}")
        await_pgbench(cluster, pgbench)
        # It takes this for the end of its time, and sums up.
        pgbench.send_signal(signal.SIGALRM)
        pgbench.wait(PATIENCE_S)
    finally:
        pgbench.kill()
    summary = re.search(r"actually processed: (\d+).*schedule lag: .*?max ([\d.]+)", log.read_text(), re.DOTALL)
    if pgbench.returncode or not summary:
        raise DemoError("pgbench did not get through the switchover")
    account = f"no error in {summary[1]} transactions; the longest wait was {float(summary[2]) / 1000:.1f} s"
    say(f"\npgbench, which gives up at its first error, ran through: {account}.")
    await_protection(cluster)
    return account


def start_writing(cluster: Cluster, application: Application) -> None:
    heading("Writing rows through PgBouncer")
    cluster.psql("CREATE TABLE orders (id bigint PRIMARY KEY)")
    application.start()
    wait_until("the application has written", lambda: len(application.rows) >= ROWS_BEFORE_THE_FAULT)
    say(f"An application has inserted {len(application.rows)} rows on {application.rows[-1].server}, and goes on.")


def fail_over(cluster: Cluster, application: Application, victim: Node) -> float:
    """Returns the outage as the application saw it."""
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


def bring_back(cluster: Cluster, victim: Node) -> None:
    heading(f"Starting the agent on {victim.address} again, as after a boot")
    cluster.start_agent(victim)
    await_protection(cluster)
    say("The old primary has rejoined as a standby, by itself.")
    show(cluster, "cluster-status")


def sum_up(cluster: Cluster, application: Application, switchover: str, outage: float) -> None:
    application.stop()
    stored = {int(line) for line in cluster.psql("SELECT id FROM orders").stdout.split()}
    lost = sum(row.id not in stored for row in application.rows)
    heading("Result")
    say(f"Switchover:         {switchover}\n"
        f"Failover's outage:  {outage:.1f} s\n"
        f"Rows acknowledged:  {len(application.rows)}\n"
        f"Rows lost:          {lost} (replication is asynchronous here)")


def explain_kept(cluster: Cluster) -> None:
    efmctl, properties = cluster.dir / "efmctl", cluster.witness.properties
    heading("The cluster is still running")
    say(f"Try:\n"
        f"  {efmctl} cluster-status {properties}\n"
        f"  {efmctl} promote {properties} -switchover\n"
        f"  {efmctl} history {properties}\n"
        f"  {cluster.pg_bin}/psql '{cluster.pooled_conninfo}'\n"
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
        successor = cluster.databases[1]
        set_up(cluster)
        switchover = switch_over(cluster, successor)
        start_writing(cluster, application)
        outage = fail_over(cluster, application, successor)
        bring_back(cluster, successor)
        sum_up(cluster, application, switchover, outage)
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
