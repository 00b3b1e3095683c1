"""The steps of docs/moving-from-efm.md, on hosts that are laid out as EDB's packages do it.

The server is Debian's under EDB's names, and a unit that only sleeps stands for EFM.
"""

from deployment import Deployment, snippet
from lab.network import IPV4_BITS, IPV4_PREFIX

BIN = "/usr/edb/as15/bin"
DATA = "/var/lib/edb/as15/data"
EFM_FILES = "/etc/edb/efm-5.0"
EAGER = "/etc/systemd/system/edb-as-15.service.d/override.conf"
AS_OWNER = "runuser -u enterprisedb --"
SERVER_UNIT = f"""[Service]
Type=notify
User=enterprisedb
ExecStart={BIN}/postgres -D {DATA}
KillMode=mixed
KillSignal=SIGINT
[Install]
WantedBy=multi-user.target
"""


def install_as_edb_does(machine, cluster):
    is_witness = machine is cluster.machines[-1]
    machine.sh(f"""useradd --system --gid efm efm; useradd --system --create-home --home-dir /var/lib/edb enterprisedb
        mkdir -p /usr/edb/as15; ln -s /usr/lib/postgresql/15/bin {BIN}; rm /etc/efm/tls/*""")
    machine.put("/etc/systemd/system/edb-efm-5.0.service", "[Service]\nUser=efm\nExecStart=/bin/sleep infinity\n")
    machine.put("/etc/systemd/system/edb-as-15.service", SERVER_UNIT)
    machine.put(EAGER, "[Unit]\nBindsTo=edb-efm-5.0.service\n")
    machine.put(f"{EFM_FILES}/sales.properties", f"""
        db.user=efm\ndb.password.encrypted=00112233445566778899aabbccddeeff\ndb.port=5444\ndb.database=postgres
        db.service.owner=enterprisedb\ndb.service.name=edb-as-15\ndb.bin={BIN}\ndb.data.dir={DATA}
        bind.address={machine.address}:7800\nis.witness={str(is_witness).lower()}\nadmin.port=7809\nauto.failover=1
        virtual.ip={cluster.vip}\nvirtual.ip.interface=eth0\nvirtual.ip.prefix={IPV4_BITS}
        lock.dir=/var/lock/efm-5.0\nlog.dir=/var/log/efm-5.0\nscript.notification=/bin/true\njvm.options=-Xmx128m
        """)
    machine.put(f"{EFM_FILES}/sales.nodes",
                " ".join(f"{peer.address}:7800" for peer in cluster.machines if peer is not machine))
    machine.sh(f"chown -R efm: {EFM_FILES}; chmod 600 {EFM_FILES}/*; systemctl daemon-reload")


def start_servers(primary, standby):
    primary.sh(f"{AS_OWNER} {BIN}/initdb --no-sync --wal-segsize=1 -D {DATA}")
    primary.put(f"{DATA}/postgresql.conf", "port = 5444\nlisten_addresses = '*'\nunix_socket_directories = '/tmp'\n"
                                           "shared_buffers = 8MB\nwal_log_hints = on\n")
    primary.put(f"{DATA}/pg_hba.conf",
                "local all all peer\n" + snippet("postgresql.md", "host ").replace("192.0.2.", IPV4_PREFIX))
    primary.put("/srv/role.sql", snippet("postgresql.md", "CREATE ROLE"))
    primary.sh(f"""systemctl enable --now edb-as-15
        {AS_OWNER} {BIN}/psql -h /tmp -p 5444 -v ON_ERROR_STOP=1 -f /srv/role.sql postgres""")
    standby.sh(f"""{AS_OWNER} {BIN}/pg_basebackup -d 'host={primary.address} port=5444 user=efm password=...' -R \\
        -D {DATA} --checkpoint=fast; systemctl enable --now edb-as-15""")


def test_a_cluster_of_enterprisedb_moves_over_without_a_restart(machines):
    primary, standby, _ = machines
    cluster = Deployment(machines)
    cluster.data = DATA
    for machine in machines:
        install_as_edb_does(machine, cluster)
    start_servers(primary, standby)
    postmaster = cluster.postmaster(primary)

    for machine in machines:
        assert "the agent runs as enterprisedb" in cluster.efmctl(machine, "upgrade-conf")
        machine.sh("""value=$(EFMPASS=... efmctl encrypt sales --from-env 2>/dev/null)
            sed -i "s|^db.password.encrypted=.*|db.password.encrypted=$value|" /etc/efm/sales.properties""")
        if machine is not primary:
            for name in ("ca.crt", "ca.key"):
                machine.copy(primary.file(f"/etc/efm/tls/{name}"), f"/etc/efm/tls/{name}")
        machine.sh(f"efmctl make-certs /etc/efm/tls {machine.address}")
    report = cluster.efmctl(primary, "preflight", check=False)
    for finding in ("Eager Failover", "could not start the unit edb-as-15", "is not ready"):
        assert finding in report

    for machine in (primary, standby):
        machine.put("/etc/polkit-1/rules.d/efm.rules", snippet("postgresql.md", "polkit").replace(
            "postgresql@15-main", "edb-as-15").replace('"postgres"', '"enterprisedb"'))
        machine.sh(f"""rm {EAGER}; sed s/CLUSTER/sales/ /usr/share/efm/efm-gate.conf >$(dirname {EAGER})/efm-gate.conf
            systemctl daemon-reload; systemctl restart polkit""")
    for machine in machines:
        assert "user enterprisedb, the agent would start" in cluster.efmctl(machine, "preflight")
    for machine in machines:
        machine.sh(f"systemctl stop edb-efm-5.0; systemctl enable --now {cluster.agent_unit}")

    cluster.await_protection(primary, standby)
    assert cluster.postmaster(primary) == postmaster
    assert primary.sh("cat /run/efm/sales.pid") == primary.unit(cluster.agent_unit, "MainPID")
    primary.sh("efm promote sales -switchover")
    cluster.await_protection(standby, primary)
