"""No manager: a standby is promoted at the instant of the fault, and nothing fences the old primary."""

from lab import wait_until
from systems.system import System


class Floor(System):
    TITLE = "Floor"

    def start(self):
        self.build()
        self.lab.start_databases()

    def is_ready(self, primary):
        return True

    def cycle_s(self):
        return 0

    def primary_failed(self, primary):
        _promote(self.successor(primary))

    def switch_over(self, primary, target):
        # The second writes what was changed during the first.
        primary.db.sql("CHECKPOINT")
        primary.db.sql("CHECKPOINT")
        # pg_ctl would look for the server's end only ten times a second.
        primary.db.pg_ctl("stop", "--mode=fast", "--no-wait")
        wait_until(f"{primary} has stopped", lambda: not (primary.db.data / "postmaster.pid").exists(), step=0.002)
        _promote(target)
        primary.db.make_standby_of(target)
        primary.db.start()
        self.lab.nodes[2].db.alter_system("primary_conninfo", f"host={target.address} user=postgres")


def _promote(target):
    with target.db.session() as session:
        session.query("SELECT pg_promote(false)")
        # A reload wakes a startup process that would otherwise sleep out wal_retrieve_retry_interval.
        wait_until(f"{target} is promoted",
                   lambda: session.query("SELECT pg_reload_conf() AND NOT pg_is_in_recovery()")[0][0], step=0.01)
