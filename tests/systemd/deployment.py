"""A cluster on booted machines, set up with the commands and the snippets of docs/setup.md."""

import json
import re

from lab import wait_until
from lab.installation import PROJECT
from lab.network import IPV4_BITS, IPV4_PREFIX


def package(name="efm"):
    [found] = (PROJECT / "build/packages").glob(f"{name}_*.deb")
    return found


def snippet(page, beginning):
    [found] = [block for block in re.findall(r"^```\w+\n(.*?)^```", (PROJECT / "docs" / page).read_text(), re.M | re.S)
               if block.startswith(beginning)]
    return found


def install(machines):
    """Installs the package, with a certificate for each machine."""
    for machine in machines:
        machine.copy(package(), "/root/efm.deb")
        machine.sh("dpkg --install /root/efm.deb")
    authority = machines[0]
    authority.sh("efmctl make-certs /root/tls " + " ".join(machine.address for machine in machines))
    for machine in machines:
        for name in ("ca.crt", f"{machine.address}.crt", f"{machine.address}.key"):
            machine.copy(authority.file(f"/root/tls/{name}"), f"/etc/efm/tls/{name}")
        machine.sh("chown postgres: /etc/efm/tls/*; chmod 600 /etc/efm/tls/*")


class Deployment:
    """The first of three machines is the primary, the second its standby, and the third a witness."""

    def __init__(self, machines, name="sales", instance="main", offset=0):
        self.machines = machines
        self.name = name
        self.agent_unit = f"efm-agent@{name}.service"
        self.database_unit = f"postgresql@15-{instance}.service"
        self.data = f"/var/lib/postgresql/15/{instance}"
        self.vip = f"{IPV4_PREFIX}{100 + offset}"
        self._instance = instance
        self._database_port = 5432 + offset
        self._agent_port = 7800 + offset

    def set_up(self, as_service=True):
        """Without `as_service` PostgreSQL's unit is never started again, and the agent uses pg_ctl."""
        primary, standby, witness = self.machines
        for machine in self.machines:
            machine.sh("cd ~postgres; echo '*:*:*:efm:...' >.pgpass; chown postgres: .pgpass; chmod 600 .pgpass")
        self._create_database(primary, as_service)
        primary.sh(f"systemctl start {self.database_unit}")
        primary.put("/srv/role.sql", snippet("postgresql.md", "CREATE ROLE"))
        primary.sh(f"runuser -u postgres -- psql -p {self._database_port} -v ON_ERROR_STOP=1 -f /srv/role.sql")
        self._create_database(standby, as_service)
        standby.sh(f"rm -r {self.data}; runuser -u postgres -- pg_basebackup -h {primary.address} -U efm -R "
                   f"-p {self._database_port} -D {self.data} --checkpoint=fast; systemctl start {self.database_unit}")
        for machine in self.machines:
            self._configure_agent(machine, machine is witness, as_service)
        for machine in self.machines:
            machine.sh(f"systemctl daemon-reload; systemctl enable --now {self.agent_unit}")
        self.await_protection(primary, standby)

    def efmctl(self, machine, command, arguments="", check=True):
        return machine.sh(f"efmctl {command} {self.name} {arguments}", check)

    def status(self, machine):
        return json.loads(machine.sh(f"efmctl cluster-status-json {self.name} 2>/dev/null", check=False) or "{}")

    def await_protection(self, primary, standby):
        __tracebackhide__ = True

        def is_protected(machine):
            status = self.status(machine)
            return (status.get("failoverready") and status["nodes"][primary.address]["type"] == "Primary"
                    and status["failoverpriority"] == [standby.address])

        wait_until(f"{standby} could succeed {primary} in {self.name}", lambda: all(map(is_protected, self.machines)))
        wait_until(f"{primary} has the VIP of {self.name}", lambda: primary.has_address(self.vip))

    def postmaster(self, machine):
        return int(machine.file(f"{self.data}/postmaster.pid").read_text().split()[0])

    def _create_database(self, machine, as_service):
        machine.sh(f"pg_createcluster 15 {self._instance} --port {self._database_port} -o listen_addresses='*' "
                   f"-o wal_log_hints=on -o shared_buffers=8MB --start-conf={'auto' if as_service else 'manual'} "
                   "-- --no-sync --wal-segsize=1")
        machine.put(f"/etc/postgresql/15/{self._instance}/pg_hba.conf", "local all postgres trust\n" + snippet(
            "postgresql.md", "host ").replace("192.0.2.", IPV4_PREFIX) + "host postgres app all trust\n")

    def _configure_agent(self, machine, is_witness, as_service):
        properties = {"bind.address": f"{machine.address}:{self._agent_port}", "auto.allow.hosts": "true",
                      "db.user": "efm", "db.database": "postgres", "db.port": self._database_port,
                      "auto.rewind": "true", "is.witness": str(is_witness).lower(),
                      "virtual.ip": self.vip, "virtual.ip.interface": "eth0", "virtual.ip.prefix": IPV4_BITS}
        if not is_witness:
            properties |= {"db.data.dir": self.data, "db.config.dir": f"/etc/postgresql/15/{self._instance}"}
        if as_service and not is_witness:
            properties["db.service.name"] = self.database_unit.removesuffix(".service")
            machine.put(f"/etc/polkit-1/rules.d/efm-{self.name}.rules",
                        snippet("postgresql.md", "polkit").replace("15-main", f"15-{self._instance}"))
            machine.sh(snippet("installing.md", "cd /etc/systemd").replace("sudo ", "").replace(
                "15-main", f"15-{self._instance}").replace("sales", self.name))
        machine.put(f"/etc/efm/{self.name}.properties",
                    "".join(f"{key}={value}\n" for key, value in properties.items()))
        machine.put(f"/etc/efm/{self.name}.nodes",
                    "".join(f"{peer.address}:{self._agent_port}\n" for peer in self.machines))
        machine.sh(f"chown postgres: /etc/efm/{self.name}.nodes")
