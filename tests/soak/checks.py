"""Checks that the soak's modes share."""

import re

import psycopg2

from soak import sanitizers
from soak.violation import Violation


def check_session_lives(session, primary):
    """What ends every session also empties the unlogged tables."""
    try:
        session.query("SELECT 1")
    except psycopg2.Error:
        raise Violation(f"harm: the sessions on {primary} were ended for nothing") from None


def check_agents_log(node, log):
    sanitizers.check_reports(node, log)
    if error := re.search(r"^.*\(internal_error\).*$", log, re.MULTILINE):
        raise Violation(f"{node} reports an internal error: {error[0]}")
