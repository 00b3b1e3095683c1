"""A short soak, and the proof that each of its checks can fail."""

import subprocess
import types

import pytest
from lab.client import Write
from soak import checks, commits, groups, healing, load, sanitizers
from soak.footprint import FEWEST_SAMPLES, MEMORY, Footprint, measure
from soak.profiles import PROFILES, Shape
from soak.run import Run
from soak.saves import Saves
from soak.site import Site
from soak.violation import Violation


def write(number, host, timeline):
    return Write(number, number + 0.5, number, "address", host, timeline)


def test_a_short_soak(lab):
    with Site(lab, PROFILES["guard"], Shape(2, 1)) as site:
        run = Run(site, seed=1, report=print)
        run.soak(faults=5)

    assert run.promotions and run.commits.acknowledged


def test_a_cluster_that_is_tampered_with_fails_the_soak(lab):
    with Site(lab, PROFILES["on"], Shape(2, 1)) as site:
        db1, db2, witness = site.founders
        run = Run(site, seed=1, report=print)

        db1.db.sql("DELETE FROM writes WHERE id = %s", lab.client.writes[0].id)
        with pytest.raises(Violation, match="lost commits: db1 lacks 1,"):
            run.check(db1)

        for node in (db1, db2):
            node.run([site.groups.resource_agent, "start"], user="root", env={"OCF_RESKEY_group": "keeper"})
        with pytest.raises(Violation, match="a group runs twice: keeper"):
            site.groups.check()

        site.precious_rows.add(-1)
        with pytest.raises(Violation, match="which a living disk held"):
            run.check(db1)

        with db2.db.session() as bystander:
            db2.power_off()
            with pytest.raises(Violation, match="harm"):
                checks.check_session_lives(bystander, db2)
        with pytest.raises(Violation, match="no healing"):
            healing.await_whole(site, seconds=1)


def test_a_wal_rescue_leaves_no_memory_behind(lab):
    db1, db2, witness = lab.start(2, 1)
    # From the start of a segment, the rescue moves the largest piece.
    db1.db.write_wal(1)
    lab.cut_replication(db1, db2)
    before = {node: measure(node.agent)[MEMORY] for node in (db1, db2)}

    db1.db.crash()

    lab.await_notification("wal_rescued")
    lab.await_primary(db2)
    for node, kilobytes in before.items():
        assert measure(node.agent)[MEMORY] < kilobytes + 1024


def test_a_restart_under_load_is_noticed(lab):
    calm = load.Calm(lab)
    calm.check()

    calm.primary.db.pg_ctl("restart", "--mode=fast")

    with pytest.raises(Violation):
        calm.check()


def test_a_write_by_a_replaced_primary_is_noticed():
    history = [write(1, "db1", 1), write(2, "db2", 2), write(3, "db3", 2)]
    commits.check_one_writer(history)

    with pytest.raises(Violation, match="two writers"):
        commits.check_one_writer([*history, write(4, "db1", 1)])


def test_an_asynchronous_loss_must_be_the_end_of_a_term_and_reported():
    first, second, third = (write(number, "db1", 1) for number in (1, 2, 3))
    logs = {"db1": "(wal_saved) the diverged WAL from 0/1 on holds 1 commit and is saved in /saved"}
    commits.check_loss_is_reported([third], [first, second], logs)

    with pytest.raises(Violation, match="has not reported 2"):
        commits.check_loss_is_reported([second, third], [first], logs)
    with pytest.raises(Violation, match="though the later"):
        commits.check_loss_is_reported([second], [first, third], logs)


def test_a_save_that_is_removed_or_kept_for_nothing_is_noticed(tmp_path):
    first, second, third = (tmp_path / "diverged-wal" / name for name in ("first", "second", "third"))
    for save in (first, second, third):
        save.mkdir(parents=True)
    (second / "no-commits").touch()
    saves = Saves(types.SimpleNamespace(agent=types.SimpleNamespace(state_dir=tmp_path)))
    saves.check()

    (third / "no-commits").touch()
    with pytest.raises(Violation, match="keeps 2 saves that hold no commit"):
        saves.check()
    first.rmdir()
    with pytest.raises(Violation, match="has removed first"):
        saves.check()


def test_only_a_lease_group_is_excused_and_only_on_a_host_without_its_agent():
    groups.check_ledger(["start db1 roamer", "unattended db1", "start db2 roamer"])

    for ledger in (["start db1 keeper", "unattended db1", "start db2 keeper"],
                   ["start db1 roamer", "unattended db1", "healed", "start db2 roamer"]):
        with pytest.raises(Violation, match="runs twice"):
            groups.check_ledger(ledger)


@pytest.mark.parametrize("leak, statement", [
    ("memory", "held.append(b'x' * 2**21)"),
    ("descriptors", "held += os.pipe() + os.pipe()"),
    ("threads", "[threading.Thread(target=threading.Event().wait, daemon=True).start() for _ in range(2)]"),
    ("state", "open('record', 'a').write('x' * 2**16)"),
])
def test_growth_is_noticed(tmp_path, leak, statement):
    program = f"import os, sys, threading\nheld = []\nfor _ in sys.stdin:\n    {statement}\n    print(flush=True)"
    with subprocess.Popen(["/usr/bin/python3", "-c", program], cwd=tmp_path, bufsize=0,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as leaker:
        node = types.SimpleNamespace(agent=types.SimpleNamespace(pid=leaker.pid, state_dir=tmp_path))
        footprint = Footprint(node, judges_memory=True)
        for _ in range(FEWEST_SAMPLES):
            leaker.stdin.write(b"\n")
            leaker.stdout.readline()
            footprint.sample()

    with pytest.raises(Violation, match=f"growth: {leak}"):
        footprint.check()


@pytest.mark.parametrize("bug, finding", [("return (new char[1])[count];", "AddressSanitizer"),
                                          ("return 2147483647 + count;", "signed integer overflow")])
def test_a_sanitizers_report_is_noticed(lab, bug, finding):
    host = lab.client.host
    source = host.write("bug.cpp", f"int main(int count, char**) {{ {bug} }}")
    subprocess.run(["g++", "-fsanitize=address,undefined", source, "-o", host.dir / "bug"], check=True)
    sanitizers.direct_reports(host)

    done = host.run([host.dir / "bug"], check=False)

    with pytest.raises(Violation, match=finding):
        sanitizers.check_reports(host, done.stderr)
