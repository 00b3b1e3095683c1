"""How the tables and the chart name things and round figures."""

from systems import SYSTEMS

MISSING = "–"
SCENARIO_TITLES = {"crash": "Database crash", "switchover": "Switchover", "node-death": "Node death"}
ROUTE_TITLES = {"pgbouncer": "PgBouncer", "vip": "Virtual IP", "haproxy": "HAProxy"}


def setup_title(system, profile):
    return SYSTEMS[system].TITLE + (f", {profile}" if len(SYSTEMS[system].PROFILES) > 1 else "")


def number(value, unit=""):
    if value is None:
        return MISSING
    return f"{value:.{2 if value < 10 else 1}f}{unit}"


def verdict(is_met):
    return "met" if is_met else "**missed**"


def table(header, rows):
    return "\n".join([f"| {' | '.join(header)} |", "|---" * len(header) + "|",
                      *(f"| {' | '.join(row)} |" for row in rows)])
