"""efm_guard alone: the tests play the agents, on one server that needs two of the voters 1 to 4."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import psycopg2
import pytest

from lab import wait_until
from lab.host import PG_MAJOR

WAIVED, LEASE, DEPOSED = 1, 2, 3
LONG_MS = 600_000
INSERT = "INSERT INTO writes SELECT count(*) FROM writes"


class State(NamedTuple):
    format: int
    start: int
    clock: int
    enabled: int
    mode: int
    version: int
    epoch: int
    remaining: int


class Guarded:
    def __init__(self, db, pool):
        self.db = db
        self._pool = pool

    def state(self):
        return State(*map(int, self.db.value("SHOW efm_guard.state").split()))

    def visit(self, version, mode=LEASE, voter=0, length=0, reading=None, generation=0, is_owner=True):
        reading = reading or self.state()
        self.db.sql(f"SET efm_guard.visit = '1 77 {generation} {version} 1 {mode} 2 4 1 2 3 4 "
                    f"{voter} 0 {is_owner:d} {reading.start} {reading.clock} {length}'")

    def grant(self, version, length=LONG_MS, reading=None):
        for voter in (1, 2):
            self.visit(version, voter=voter, length=length, reading=reading)

    def begin(self, statement, until_it_waits_for="Extension"):
        outcome = self._pool.submit(self.db.sql, statement)
        self.await_wait(until_it_waits_for)
        return outcome

    def await_wait(self, event):
        wait_until(f"a commit waits for {event}",
                   lambda: self.db.ask("SELECT pid FROM pg_stat_activity WHERE wait_event = %s", event))

    def rows(self):
        return self.db.value("SELECT count(*) FROM writes")


@pytest.fixture
def server(lab):
    [node] = lab.build(1, vip=False, settings={"shared_preload_libraries": lab.installation.guard,
                                               "max_prepared_transactions": 2})
    node.db.start()
    with ThreadPoolExecutor() as pool:
        yield Guarded(node.db, pool)


def test_a_commit_waits_until_enough_voters_grant_a_lease(server):
    server.db.sql(INSERT)
    server.visit(5)
    held = server.begin(INSERT)

    now = server.state()
    for voter in (1, 1, 9):
        server.visit(5, voter=voter, length=LONG_MS)
    server.visit(5, voter=2, length=LONG_MS, reading=now._replace(start=now.start ^ 1))
    server.visit(5, voter=2, length=LONG_MS, reading=now._replace(clock=now.clock + LONG_MS))
    server.visit(5, voter=2, length=1000, reading=now._replace(clock=now.clock - 1000))
    server.visit(4, WAIVED)
    assert (server.state().remaining, server.rows(), held.done()) == (0, 1, False)

    server.visit(5, voter=2, length=LONG_MS)
    held.result()
    assert server.rows() == 2


def test_every_kind_of_write_waits_and_is_ended_when_the_server_is_deposed(server):
    server.db.sql("BEGIN; INSERT INTO writes VALUES (-1); PREPARE TRANSACTION 'early'")
    statements = [INSERT, "CREATE TABLE made ()", f"SET synchronous_commit = off; {INSERT}", "NOTIFY news",
                  f"DO $$ BEGIN {INSERT}; COMMIT; END $$", f"BEGIN; {INSERT}; PREPARE TRANSACTION 'late'",
                  "COMMIT PREPARED 'early'"]
    for turn, statement in enumerate(statements):
        server.visit(2 * turn)
        held = server.begin(statement)
        server.visit(2 * turn + 1, DEPOSED)
        with pytest.raises(psycopg2.OperationalError):
            held.result()
    assert server.rows() == 0 and server.db.ask("SELECT gid FROM pg_prepared_xacts") == ["early"]


def test_a_commit_whose_lease_ends_during_its_synchronous_wait_is_not_acknowledged(server):
    server.db.alter_system("synchronous_standby_names", "nobody")
    server.db.sql("CHECKPOINT")
    held = server.begin(INSERT, until_it_waits_for="SyncRep")
    server.visit(1)

    server.db.alter_system("synchronous_standby_names", "")
    server.await_wait("Extension")
    server.visit(2, DEPOSED)

    with pytest.raises(psycopg2.OperationalError):
        held.result()
    assert server.rows() == 1


def test_a_restart_keeps_the_terms_and_ends_the_lease(server):
    before = server.state()
    server.visit(3)
    server.grant(5)
    server.db.crash()
    server.db.start()
    server.grant(5, reading=before)
    server.visit(4, WAIVED)
    held = server.begin(INSERT)

    server.db.stop()
    with pytest.raises(psycopg2.OperationalError):
        held.result()

    server.db.start()
    server.visit(6, WAIVED)
    server.db.crash()
    server.db.start()
    server.db.sql(INSERT)

    server.db.stop()
    (server.db.data / "efm_guard.terms").write_text("damaged")
    server.db.start()
    assert (server.state().mode, server.state().remaining) == (LEASE, 0)


def test_a_pause_does_not_release_the_commits_of_a_replaced_primary(server):
    server.visit(1)
    held = server.begin(INSERT)

    server.visit(9, WAIVED, is_owner=False)

    with pytest.raises(psycopg2.OperationalError):
        held.result()
    assert server.rows() == 0


def test_a_later_generation_of_the_record_counts_whatever_its_version(server):
    server.visit(1000)
    server.visit(5, WAIVED, generation=1)
    server.visit(2000)
    assert (server.state().mode, server.state().version) == (WAIVED, 5)


def test_terms_that_cannot_be_saved_hold_and_are_not_confirmed(server):
    server.visit(1, WAIVED)
    obstacle = server.db.data / "pgsql_tmp.efm_guard"
    obstacle.mkdir()

    server.visit(2)
    assert (server.state().mode, server.state().version) == (LEASE, 1)

    obstacle.rmdir()
    server.visit(2)
    assert server.state().version == 2


def test_the_emergency_switch_releases_the_commits_that_wait(server):
    server.visit(1)
    held = server.begin(INSERT)

    server.db.alter_system("efm_guard.enabled", "off")

    held.result()
    assert not server.state().enabled


def test_only_a_well_formed_visit_of_a_privileged_role_counts(server):
    waiver = "1 77 0 9 1 1 0 0 0 0 1 0 0 0"
    for statement in (f"SET ROLE app; SET efm_guard.visit = '{waiver}'",
                      f"ALTER ROLE app SET efm_guard.visit = '{waiver}'",
                      f"SET efm_guard.visit = '{waiver} 0'", f"SET efm_guard.visit = '2{waiver[1:]}'",
                      "SET efm_guard.visit = '1 77 0 9 1 2 1 8 1 2 3 4 5 6 7 8 0 0 1 0 0 0'",
                      "SET efm_guard.visit = '-1'"):
        with pytest.raises(psycopg2.Error, match="efm_guard.visit"):
            server.db.sql(statement)
    assert server.state().version == 0

    server.db.sql(
        "GRANT SET ON PARAMETER efm_guard.visit TO app" if int(PG_MAJOR) >= 15 else "ALTER ROLE app SUPERUSER")
    server.db.sql(f"SET ROLE app; SET efm_guard.visit = '{waiver}'")
    assert server.state().version == 9
