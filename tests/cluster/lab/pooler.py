"""PgBouncer on one host, and pgbench as an application with default settings behind it."""

import signal

from lab.host import send
from lab.waiting import wait_until

PORT = 6432
ADMIN = "operator"
PASSWORD = "it's secret"


class Pooler:
    def __init__(self, host, databases, **settings):
        """`databases` is the text of that section."""
        self.host = host
        self.console = f"{host.ipv4}:{PORT}"
        users = host.write("pgbouncer.users", f'"{ADMIN}" "{PASSWORD}"\n"postgres" "{PASSWORD}"\n')
        settings = {"listen_addr": f"{host.ipv4}, 127.0.0.1", "listen_port": PORT, "pool_mode": "transaction",
                    "auth_type": "scram-sha-256", "auth_file": users, "admin_users": ADMIN,
                    "unix_socket_dir": "", **settings}
        text = f"[databases]\n{databases}\n[pgbouncer]\n" + "".join(f"{k} = {v}\n" for k, v in settings.items())
        self._process = host.spawn(["pgbouncer", host.write("pgbouncer.ini", text)], "pgbouncer")
        wait_until("PgBouncer answers", lambda: self.psql("pgbouncer", "SHOW VERSION", ADMIN, check=False))

    def put_in_care_of(self, *nodes, console=None):
        for node in nodes:
            encrypted = node.agent.efmctl("encrypt", "--from-env", env={"EFMPASS": PASSWORD}).stdout.strip()
            # Only a test of the pause timeout should ever reach it.
            node.agent.configure({"pgbouncer.consoles": console or self.console, "pgbouncer.user": ADMIN,
                                  "pgbouncer.password.encrypted": encrypted, "pgbouncer.pause.timeout": "20s"})

    def psql(self, database, statement, user="postgres", check=True):
        return self.host.run(["psql", "-XAt", *self._login(user), "-d", database, "-c", statement],
                             env={"PGPASSWORD": PASSWORD}, check=check).stdout.strip()

    def admin(self, command):
        return self.psql("pgbouncer", command, ADMIN)

    def paused(self):
        rows = [line.split("|") for line in self.admin("SHOW DATABASES").splitlines()]
        return {row[0] for row in rows if row[-2] == "1"}

    def spawn(self, program, *arguments):
        return self.host.spawn([program, *self._login("postgres"), *arguments], program, env={"PGPASSWORD": PASSWORD})

    def start_pgbench(self, database):
        """It aborts a client at its first error, and says so in pgbench.log."""
        self.host.run(["pgbench", *self._login("postgres"), "--initialize", "--quiet", database],
                      env={"PGPASSWORD": PASSWORD})
        return self.spawn("pgbench", "--client=4", "--rate=40", "--time=600", "--no-vacuum", database)

    def freeze(self):
        send([self._process.pid], signal.SIGSTOP)

    def _login(self, user):
        return ["-h", self.host.ipv4, "-p", PORT, "-U", user]


def await_transactions(primary):
    """Of pgbench."""
    done = primary.db.value("SELECT count(*) FROM pgbench_history")
    wait_until("pgbench writes", lambda: primary.db.value("SELECT count(*) FROM pgbench_history") > done + 4)
