"""The ways by which applications reach the primary. The pooler and the balancer run on the client's host."""

import re
from typing import NamedTuple

import psycopg2

from lab import wait_until
from lab.session import PORT

HEALTH_PORT = 8008
_PGBOUNCER_PORT = 6432
_HAPROXY_PORT = 5000


class Route(NamedTuple):
    address: str
    port: int = PORT
    jdbc_options: str = ""

    @property
    def conninfo(self):
        return f"host={self.address} port={self.port} user=app dbname=postgres"

    @property
    def jdbc_url(self):
        return f"jdbc:postgresql://{self.address}:{self.port}/postgres?user=app{self.jdbc_options}"

    def leads_only_to_a_primary(self, lab):
        """It connects once for each server, because a balancer takes turns among those that it holds to be up."""
        try:
            for _ in lab.databases:
                with lab.client.host.sockets():
                    connection = psycopg2.connect(self.conninfo, connect_timeout=2, target_session_attrs="primary")
                connection.close()
        except psycopg2.Error:
            return False
        return True


def start_pgbouncer(lab):
    """It pools by transaction, leads to the virtual IP, and has `postgres` as its administrator."""
    host = lab.client.host
    users = host.write("pgbouncer.users", '"app" ""\n"postgres" ""\n')
    host.spawn(["pgbouncer", host.write("pgbouncer.ini", f"""
[databases]
postgres = host={lab.vip.address}
[pgbouncer]
listen_addr = {host.ipv4}
listen_port = {_PGBOUNCER_PORT}
unix_socket_dir =
auth_type = trust
auth_file = {users}
admin_users = postgres
pool_mode = transaction
ignore_startup_parameters = extra_float_digits
""")], "pgbouncer")
    wait_until("PgBouncer is up", lambda: "process up" in host.read_log("pgbouncer"))
    # Before version 1.21 it does not carry a prepared statement from one transaction to the next.
    return Route(host.ipv4, _PGBOUNCER_PORT, "&prepareThreshold=0")


def start_haproxy(lab, sample):
    """The lab's servers take the place of each list of servers in the sample, with the options of its first."""
    def servers(listed):
        return "".join(f"    server {node.name} {node.address}:{PORT}{listed[1]}\n" for node in lab.databases)

    host = lab.client.host
    text = re.sub(r"^ +server \S+ \S+(.*)\n(?: +server .*\n)*", servers, sample, flags=re.MULTILINE)
    host.spawn(["haproxy", "-db", "-f", host.write("haproxy.cfg", text)], "haproxy")
    return Route(host.ipv4, _HAPROXY_PORT)
