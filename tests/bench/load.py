"""Databases of a real size, with dirty buffers and busy clients."""

import contextlib
import dataclasses
import time
from typing import NamedTuple

from lab import Lab, LabError, wait_until
from lab.installation import Installation

CROWD = 1000
_ROWS_PER_SCALE = 100_000
# Each of these rows is on a page of its own. With those of the index, they fill most of the shared buffers.
_DIRTIED_ROWS = 50_000
_FILLING_SETTINGS = {"wal_level": "minimal", "max_wal_senders": 0, "fsync": "off", "min_wal_size": "80MB",
                     "max_wal_size": "1GB", "maintenance_work_mem": "256MB"}
_LONGEST_FILLING_S = 900
_WARM_UP_S = 1.5
_PGBENCH = ["pgbench", "--no-vacuum", "--time=600"]
_GRANTS = "GRANT ALL ON ALL TABLES IN SCHEMA public TO app"


class Load(NamedTuple):
    title: str
    scale: int
    has_crowd: bool = False

    @property
    def settings(self):
        return {"shared_buffers": "512MB", "max_wal_size": "4GB"} | (
            {"max_connections": CROWD + 100} if self.has_crowd else {})


LOADS = {"scale-30": Load("Scale 30", 30), "scale-300": Load("Scale 300", 300),
         "connections": Load(f"Scale 30, {CROWD:,} connections", 30, has_crowd=True)}


@dataclasses.dataclass(frozen=True)
class _FilledInstallation(Installation):
    scale: int

    @property
    def template(self):
        return self.dir / f"template-{self.scale}"


def with_tables(installation, scale):
    """An installation whose databases have pgbench's tables and the applications'. Each scale is filled only once."""
    filled = _FilledInstallation(installation.dir, scale)
    if filled.template.exists():
        return filled
    with Lab(installation) as lab:
        [node] = lab.build(1, vip=False, settings=_FILLING_SETTINGS)
        node.db.start()
        filling = node.spawn(["pgbench", "--initialize", "--quiet", f"--scale={scale}"], "pgbench")
        wait_until("pgbench has filled its tables", lambda: filling.returncode is not None, _LONGEST_FILLING_S)
        if filling.returncode:
            raise LabError(f"pgbench could not fill its tables: {node.read_log('pgbench')[-500:]}")
        node.db.sql(f"CREATE TABLE orders (client text); {_GRANTS}")
        # A standby refuses a copy whose last run wrote too little WAL.
        node.db.configure({"wal_level": "replica"})
        node.db.pg_ctl("restart")
        node.db.stop()
        node.db.data.rename(filled.template)
    return filled


@contextlib.contextmanager
def applied(load, lab, primary):
    """Dirties the primary's buffers, and keeps four clients writing at full speed. They end with their server."""
    step = load.scale * _ROWS_PER_SCALE // _DIRTIED_ROWS
    primary.db.sql("UPDATE pgbench_accounts SET abalance = abalance + 1 "
                   "WHERE aid = ANY (ARRAY(SELECT generate_series(%s, %s, %s)))", step, step * _DIRTIED_ROWS, step)
    primary.db.replicate_to(*(node for node in lab.databases if node is not primary))
    with crowd(lab, primary) if load.has_crowd else contextlib.nullcontext():
        with _pgbench(lab, primary.address, "--client=4"):
            time.sleep(_WARM_UP_S)
            yield


@contextlib.contextmanager
def crowd(lab, primary):
    """Many connections, to the virtual IP if there is one, that each read a row now and then."""
    with _pgbench(lab, (lab.vip or primary).address, f"--client={CROWD}", "--select-only", "--rate=200"):
        wait_until(f"{CROWD} clients are connected", lambda: primary.db.value(
            "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'pgbench'") >= CROWD)
        yield


@contextlib.contextmanager
def _pgbench(lab, address, *options):
    process = lab.client.host.spawn([*_PGBENCH, *options, f"host={address} user=app dbname=postgres"], "load")
    try:
        yield
    finally:
        process.kill()
