"""The failover managers that are measured, in the order of the report."""

from systems.efm import Efm
from systems.floor import Floor
from systems.patroni import Patroni
from systems.pg_auto_failover import PgAutoFailover
from systems.repmgr import Repmgr

SYSTEMS = {"floor": Floor, "efm": Efm, "patroni": Patroni, "repmgr": Repmgr, "pg_auto_failover": PgAutoFailover}
PEERS = ("patroni", "repmgr", "pg_auto_failover")
