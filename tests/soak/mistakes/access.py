"""Mistakes in roles, passwords and pg_hba.conf."""

import re

from soak.mistakes.catalogue import databases, mistake, nodes, primary, standbys
from soak.mistakes.scene import GRANTS, PASSWORD, SUBNET


def _drop_rules(scene, node, pattern, **options):
    scene.rewrite(node, "pg_hba.conf", lambda text: re.sub(rf"(?m)^{pattern}.*\n", "", text), **options)


@mistake(databases)
def hba_line_misspelt(scene, node):
    scene.append(node, "pg_hba.conf", f"host all all {SUBNET} scram-sha256")


@mistake(databases)
def hba_address_without_mask(scene, node):
    scene.append(node, "pg_hba.conf", f"host all all {scene.stranger.ipv4} md5", reload=False)


@mistake(primary)
def hba_all_commented_out(scene, node):
    _drop_rules(scene, node, "", reload=False)


@mistake(databases)
def ident_file_garbled(scene, node):
    scene.append(node, "pg_ident.conf", "admins")


@mistake(standbys)
def hba_admits_no_standby(scene, node):
    _drop_rules(scene, node, "host replication replicator")


@mistake(standbys)
def hba_edit_not_yet_reloaded(scene, node):
    _drop_rules(scene, node, "host replication", reload=False)


@mistake(standbys)
def hba_forgets_the_primarys_host(scene, node):
    scene.rewrite(node, "pg_hba.conf", lambda text: f"host replication all {scene.primary.address}/32 reject\n{text}")


@mistake(databases)
def hba_admits_no_other_agent(scene, node):
    _drop_rules(scene, node, r"host \w+ efm")


@mistake(standbys)
def hba_demands_tls_that_is_off(scene, node):
    scene.rewrite(node, "pg_hba.conf", lambda text: text.replace("host replication", "hostssl replication"))


@mistake(standbys, is_unknowable=True)
def hba_admits_no_application(scene, node):
    _drop_rules(scene, node, "host postgres app")


@mistake(primary)
def agents_password_rotated(scene, node):
    scene.sql(node, "ALTER ROLE efm PASSWORD 'rotated'", f"ALTER ROLE efm PASSWORD '{PASSWORD}'")


@mistake(primary)
def replication_password_rotated(scene, node):
    scene.sql(node, "ALTER ROLE replicator PASSWORD 'rotated'", f"ALTER ROLE replicator PASSWORD '{PASSWORD}'")


@mistake(primary)
def replication_password_expired(scene, node):
    scene.sql(node, "ALTER ROLE replicator VALID UNTIL '2020-01-01'", "ALTER ROLE replicator VALID UNTIL 'infinity'")


@mistake(primary)
def agents_role_locked(scene, node):
    scene.sql(node, "ALTER ROLE efm NOLOGIN", "ALTER ROLE efm LOGIN")


@mistake(primary)
def agents_role_limited_to_one_connection(scene, node):
    scene.sql(node, "ALTER ROLE efm CONNECTION LIMIT 1", "ALTER ROLE efm CONNECTION LIMIT -1")


@mistake(primary)
def agents_role_may_not_replicate(scene, node):
    scene.sql(node, "ALTER ROLE efm NOREPLICATION", "ALTER ROLE efm REPLICATION")


@mistake(primary)
def monitoring_grants_revoked(scene, node):
    scene.sql(node, "REVOKE pg_read_all_settings, pg_read_all_stats FROM efm", GRANTS)


@mistake(primary)
def rewind_grants_revoked(scene, node):
    scene.sql(node, "REVOKE EXECUTE ON FUNCTION pg_ls_dir(text, boolean, boolean) FROM efm", GRANTS)


@mistake(primary)
def connect_revoked_from_public(scene, node):
    scene.sql(node, "GRANT CONNECT ON DATABASE postgres TO app; REVOKE CONNECT ON DATABASE postgres FROM PUBLIC",
              "GRANT CONNECT ON DATABASE postgres TO PUBLIC")


def _set_agents_default(scene, node, setting):
    """It counts from the next login on."""
    scene.sql(node, f"ALTER ROLE efm SET {setting}", "ALTER ROLE efm RESET ALL")
    for database in scene.lab.databases:
        database.db.ask("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'efm'")


@mistake(primary)
def agents_statements_time_out(scene, node):
    _set_agents_default(scene, node, "statement_timeout = '1ms'")


@mistake(primary)
def agents_transactions_serializable(scene, node):
    _set_agents_default(scene, node, "default_transaction_isolation = serializable")


@mistake(primary)
def agents_transactions_read_only(scene, node):
    _set_agents_default(scene, node, "default_transaction_read_only = on")


@mistake(primary)
def agents_role_becomes_another(scene, node):
    scene.sql(node, "GRANT app TO efm", "REVOKE app FROM efm")
    _set_agents_default(scene, node, "role = app")


@mistake(nodes)
def password_file_readable_by_all(scene, node):
    scene.chmod(node.dir / ".pgpass", 0o644)


@mistake(standbys)
def password_file_knows_only_this_primary(scene, node):
    node.write(".pgpass", f"*:*:*:efm:{PASSWORD}\n{scene.primary.address}:*:*:replicator:{PASSWORD}\n")


@mistake(primary)
def primary_has_no_replication_password(scene, node):
    node.write(".pgpass", f"*:*:*:efm:{PASSWORD}\n")
