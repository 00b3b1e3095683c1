"""How the tables and the chart name things and round figures."""

from systems import SYSTEMS

MISSING = "–"
SCENARIO_TITLES = {"crash": "Database crash", "switchover": "Switchover", "node-death": "Node death"}


def setup_title(system, profile):
    return SYSTEMS[system].TITLE + (f", {profile}" if len(SYSTEMS[system].PROFILES) > 1 else "")


def number(value, unit=""):
    if value is None:
        return MISSING
    return f"{value:.{2 if value < 10 else 1}f}{unit}"
