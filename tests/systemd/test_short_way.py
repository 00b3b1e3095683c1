"""The commands that docs/setup.md opens with, as printed, on hosts that have only the packages."""

import re
import shlex

import pytest

from deployment import Deployment, snippet
from lab import wait_until
from lab.installation import PROJECT

RED_HAT_DATA = "/var/lib/pgsql/15/data"
RED_HAT_UNIT = f"""[Service]
Type=notify
User=postgres
Environment=PGDATA={RED_HAT_DATA}/
ExecStart=/usr/lib/postgresql/15/bin/postgres -D ${{PGDATA}}
KillMode=mixed
KillSignal=SIGINT
[Install]
WantedBy=multi-user.target
"""


def install_as_debian_does(cluster):
    for machine in cluster.machines:
        machine.sh(f"pg_createcluster 15 main -- --no-sync --wal-segsize=1; systemctl start {cluster.database_unit}")


def install_as_red_hat_does(cluster):
    cluster.database_unit, cluster.data = "postgresql-15.service", RED_HAT_DATA
    for machine in cluster.machines:
        machine.put(f"/usr/lib/systemd/system/{cluster.database_unit}", RED_HAT_UNIT)
        machine.sh(f"install -d -m 700 -o postgres -g postgres {RED_HAT_DATA}/.. {RED_HAT_DATA}")
        machine.sh("systemctl daemon-reload")
    cluster.machines[0].sh(f"runuser -u postgres -- /usr/lib/postgresql/15/bin/initdb --no-sync --wal-segsize=1 "
                           f"--auth-local=peer --auth-host=ident {RED_HAT_DATA};"
                           f"systemctl enable --now {cluster.database_unit}")


def printed_commands(cluster):
    """Each with its machine, and with the lab's addresses."""
    page = (PROJECT / "docs/setup.md").read_text()
    addresses = dict(zip(("192.0.2.11", "192.0.2.12", "192.0.2.13", "192.0.2.50"),
                         (*(machine.address for machine in cluster.machines), cluster.vip)))
    hosts = dict(zip(("db1", "db2", "w"), cluster.machines))
    return [(hosts[host], re.sub(r"192\.0\.2\.\d+", lambda found: addresses[found[0]], line))
            for host, block in re.findall(r"^On (\w+):\n\n```sh\n(.*?)^```", page, re.M | re.S)
            for line in block.splitlines()]


def type_in(cluster, machine, command):
    """On a terminal, as root, and agreeing to the one question. The machines have neither sudo nor an SSH server."""
    if copy := re.fullmatch(r"scp (\S+) (\S+):", command):
        [target] = [other for other in cluster.machines if other.address == copy[2]]
        assert machine.file(f"/root/{copy[1]}").stat().st_mode & 0o077 == 0
        return target.copy(machine.file(f"/root/{copy[1]}"), f"/root/{copy[1]}")
    answer = "echo y" if " setup " in command else "true"
    return machine.sh(f"cd /root; {answer} | script -qec {shlex.quote(command.removeprefix('sudo '))} /dev/null")


@pytest.mark.parametrize("install", [install_as_debian_does, install_as_red_hat_does], ids=["debian", "red-hat"])
def test_eight_commands_at_most_make_a_protected_cluster(machines, install):
    primary, standby, _ = machines
    sales = Deployment(machines)
    for machine in machines:
        machine.sh("rm /etc/efm/tls/*")
    install(sales)
    primary.sh("cd /; runuser -u postgres -- psql -c 'CREATE TABLE orders AS SELECT 42'")

    commands = printed_commands(sales)
    assert len(commands) <= 8
    for machine, command in commands:
        said = type_in(sales, machine, command)
        print(f"{machine}# {command}\n{said or ''}")
    assert f"A failover would succeed now, most likely to {standby.address}" in said.splitlines()[-1]
    for machine in machines:
        assert "Problems: 0." in sales.efmctl(machine, "doctor")
    for machine in (primary, standby):
        assert machine.file("/etc/polkit-1/rules.d/efm-sales.rules").read_text() == snippet(
            "postgresql.md", "polkit").replace("postgresql@15-main.service", sales.database_unit)
        assert "start-gate sales" in machine.unit(sales.database_unit, "ExecStartPre")

    primary.power_off()
    wait_until("the standby has the VIP", lambda: standby.has_address(sales.vip))
    primary.boot()
    sales.await_protection(standby, primary)
    assert standby.sh("cd /; runuser -u postgres -- psql -Atc 'TABLE orders'") == "42"


def test_the_restart_can_come_later_and_the_invitation_through_a_pipe(machines):
    primary, standby, witness = machines
    sales = Deployment(machines)
    install_as_debian_does(sales)
    postmaster = sales.postmaster(primary)
    assert "needs a restart" in sales.efmctl(primary, "setup", f"-vip {sales.vip} -yes")
    assert sales.postmaster(primary) == postmaster
    witness.put("/root/invitation", primary.sh(f"efmctl invite sales {witness.address} -witness"))
    assert "awaits a restart" in witness.sh("efmctl join - </root/invitation", check=False)

    assert "needs a restart" not in sales.efmctl(primary, "setup", "-yes -restart")
    standby.put("/root/invitation", primary.sh(f"efmctl invite sales {standby.address}"))
    for machine in (witness, standby):
        machine.sh("cat /root/invitation | efmctl join -")
    sales.await_protection(primary, standby)
