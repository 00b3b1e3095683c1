"""The package and its units under a real systemd, at the default timeouts."""

import re

import pytest

from deployment import Deployment
from lab import stays_true, wait_until

NODE_TIMEOUT_S = 5
NO_CAPABILITIES = 0
NET_ADMIN_AND_NET_RAW = 0x3000
EITHER_WAY = pytest.mark.parametrize("sales", [True, False], ids=["own-unit", "pg_ctl"], indirect=True)


def capabilities(machine, pid):
    """All that the process has, or could pass on."""
    status = machine.sh(f"cat /proc/{pid}/status")
    return max(int(mask, 16) for mask in re.findall(r"Cap(?:Inh|Prm|Eff|Amb):\s*(\w+)", status))


def switch_over(cluster, old, new):
    cluster.efmctl(old, "promote", "-switchover")
    cluster.await_protection(new, old)


def await_new_agent(cluster, machine, old_pid):
    wait_until("systemd has started another agent", lambda: machine.unit(cluster.agent_unit) == "active"
               and machine.unit(cluster.agent_unit, "MainPID") not in (old_pid, "0"))


def await_database_unit(cluster, machine):
    wait_until("the server is its unit's main process",
               lambda: machine.unit(cluster.database_unit, "MainPID") == str(cluster.postmaster(machine)))


def test_a_cluster_set_up_as_the_docs_say_passes_the_doctor_and_fails_over(sales, client):
    primary, standby, _ = sales.machines
    for machine in sales.machines:
        assert "Problems: 0." in sales.efmctl(machine, "doctor")
        assert machine.sh("systemctl is-system-running") == "running"
    primary.sh(f"systemctl reload {sales.agent_unit}")

    primary.sh(f"systemctl kill --signal=KILL {sales.database_unit}")
    client.await_write(standby, via=sales.vip)
    sales.await_protection(standby, primary)
    await_database_unit(sales, primary)

    primary.sh(f"rm -r /etc/systemd/system/{sales.database_unit}.d; systemctl daemon-reload")
    assert "has no gate" in sales.efmctl(primary, "doctor", check=False)


def test_a_start_returns_once_the_agent_answers_and_the_watchdog_replaces_a_frozen_one(sales, client):
    primary, standby, _ = sales.machines
    assert '"address"' in primary.sh(f"systemctl restart {sales.agent_unit}; efmctl node-status-json sales || :")
    sales.await_protection(primary, standby)

    frozen = primary.unit(sales.agent_unit, "MainPID")
    primary.sh(f"kill -STOP {frozen}")
    await_new_agent(sales, primary, frozen)

    assert "Watchdog timeout" in primary.journal("--unit", sales.agent_unit)
    sales.await_protection(primary, standby)
    client.await_write(primary, via=sales.vip)
    assert client.writers() == [primary.name]
    assert standby.unit(sales.agent_unit, "NRestarts") == "0"


@EITHER_WAY
def test_a_server_that_the_agent_started_has_no_capability_and_outlives_it(sales, client):
    primary, standby, _ = sales.machines
    switch_over(sales, primary, standby)
    switch_over(sales, standby, primary)
    postmaster = sales.postmaster(primary)
    agent = primary.unit(sales.agent_unit, "MainPID")
    assert capabilities(primary, agent) == NET_ADMIN_AND_NET_RAW
    assert capabilities(primary, postmaster) == NO_CAPABILITIES

    primary.sh(f"kill -KILL {agent}")
    await_new_agent(sales, primary, agent)
    sales.await_protection(primary, standby)
    primary.sh(f"systemctl restart {sales.agent_unit}")
    sales.await_protection(primary, standby)
    primary.sh(f"systemctl stop {sales.agent_unit}")
    assert primary.unit(sales.agent_unit) == "inactive"
    stays_true("the primary serves", primary.db.is_primary, 2 * NODE_TIMEOUT_S)

    client.await_write(primary, via=sales.vip)
    assert sales.postmaster(primary) == postmaster


def test_the_gate_keeps_a_replaced_primary_from_starting_writable(sales, client, network):
    primary, standby, witness = sales.machines
    primary.power_off()
    client.await_write(standby, via=sales.vip)

    network.partition([primary], [standby, witness])
    primary.boot()
    assert "would start writable, and must not" in primary.journal("--boot", "--unit", sales.database_unit)
    wait_until("the agent has marked the old primary", primary.file(f"{sales.data}/standby.signal").exists)
    primary.sh(f"systemctl start {sales.database_unit}")
    stays_true("the old primary takes no writes", lambda: not primary.db.is_primary(), NODE_TIMEOUT_S)

    network.heal()
    sales.await_protection(standby, primary)
    await_database_unit(sales, primary)


def test_a_cluster_comes_back_after_every_machine_has_lost_power(sales, client):
    primary, standby, _ = sales.machines
    for machine in reversed(sales.machines):
        machine.power_off()
    for machine in sales.machines:
        machine.boot()

    sales.await_protection(primary, standby)
    client.await_write(primary, via=sales.vip)
    await_database_unit(sales, primary)


@EITHER_WAY
def test_shutting_down_hands_the_primary_role_over_first(sales, client):
    primary, standby, _ = sales.machines
    # The agent is kept until its attempt to rejoin is over, which otherwise races with the shutdown.
    log = f"/var/log/efm/{sales.name}.log"
    linger = f"until grep -q -e 'after the boot' -e task_failed -e rebuild_finished {log}; do sleep 0.1; done"
    primary.put(f"/etc/systemd/system/{sales.agent_unit}.d/linger.conf",
                f'[Service]\nExecStop=-+timeout 30 sh -c "{linger}"\n')
    primary.sh("systemctl daemon-reload")
    primary.shut_down()

    assert standby.db.is_primary()
    assert re.search(r"switchover.*succeeded", sales.efmctl(standby, "history"), re.I)
    client.await_write(standby, via=sales.vip)
    assert not client.lost_writes(standby)
    journal = primary.journal("--unit", sales.agent_unit)
    assert "SEVERE" not in journal and re.search("so this agent will rejoin|rebuild_finished", journal)
    primary.boot()
    sales.await_protection(standby, primary)

    primary.shut_down()
    assert not primary.file(f"{sales.data}/postmaster.pid").exists(), "the standby was not shut down in order"
    primary.boot()
    sales.await_protection(standby, primary)
    assert client.writers() == [primary.name, standby.name]


def test_an_upgrade_causes_no_failover_and_a_purge_leaves_the_database(sales, client):
    primary, standby, _ = sales.machines
    postmaster = sales.postmaster(primary)
    primary.sh("cd /root; dpkg-deb --raw-extract efm.deb next; sed -i 's/^Version: .*/&.1/' next/DEBIAN/control;"
               "dpkg-deb -Znone --build next next.deb")
    kept = "cat /etc/efm/sales.properties /etc/logrotate.d/efm; stat --format=%i /var/lib/efm/sales"
    for machine in reversed(sales.machines):
        machine.copy(primary.file("/root/next.deb"), "/root/upgrade.deb")
        machine.sh("echo '# edited' >>/etc/logrotate.d/efm")
        before, agent = machine.sh(kept), machine.unit(sales.agent_unit, "MainPID")
        machine.sh("dpkg --install /root/upgrade.deb")
        await_new_agent(sales, machine, agent)
        sales.await_protection(primary, standby)
        assert machine.sh(kept) == before

    for machine in sales.machines:
        machine.sh("dpkg --purge efm")
        assert machine.unit(sales.agent_unit) == "inactive"
    client.await_write(primary)
    assert sales.postmaster(primary) == postmaster and client.writers() == [primary.name]

    primary.shut_down()
    primary.boot()
    client.await_write(primary)
    assert not client.lost_writes(primary)


def test_two_clusters_share_the_hosts(sales, client):
    first, second, witness = sales.machines
    stock = Deployment([second, first, witness], "stock", "stock", offset=1)
    stock.set_up()
    postmaster = sales.postmaster(first)

    second.sh(f"systemctl kill --signal=KILL {stock.database_unit}")
    stock.await_protection(first, second)
    client.await_write(first, via=sales.vip)
    assert sales.postmaster(first) == postmaster

    first.shut_down()
    assert second.has_address(sales.vip) and second.has_address(stock.vip)
    first.boot()
    for cluster in (sales, stock):
        cluster.await_protection(second, first)


def test_agents_that_run_as_root_keep_a_unit_running(sales, client):
    primary, standby, witness = sales.machines
    for machine in sales.machines:
        machine.put("/etc/systemd/system/report.service", "[Service]\nExecStart=sleep infinity\n")
        machine.sh(f"install -D -m 644 -t /etc/systemd/system/{sales.agent_unit}.d /usr/share/efm/root.conf;"
                   f"systemctl daemon-reload; systemctl restart {sales.agent_unit}")
        sales.await_protection(primary, standby)
    witness.put("/root/cluster.conf", """<rm><service name="report"><systemd name="report.service">
                                         <action name="status" interval="1"/></systemd></service></rm>""")

    def await_runner():
        [runner] = wait_until("the unit runs", lambda: [
            machine for machine in sales.machines if machine.is_on and machine.unit("report") == "active"])
        return runner

    sales.efmctl(witness, "apply", "/root/cluster.conf")
    runner = await_runner()
    killed = runner.unit("report", "MainPID")
    runner.sh(f"kill -KILL {killed}")
    wait_until("the unit has been started again", lambda: runner.unit("report", "MainPID") not in (killed, "0"))

    runner.shut_down()
    assert await_runner() is not runner
