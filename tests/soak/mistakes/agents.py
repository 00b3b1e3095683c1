"""Mistakes in the agents' properties and hooks, and in running them."""

import re

from lab.network import IPV4_PREFIX

from soak.mistakes.catalogue import databases, mistake, nodes, one_standby, other_nodes, primary, standbys

_NOBODYS_ADDRESS = f"{IPV4_PREFIX}97"


@mistake(databases)
def fence_script_missing(scene, node):
    (node.dir / "bin/fence").unlink()


@mistake(databases)
def fence_script_not_executable(scene, node):
    scene.chmod(node.dir / "bin/fence", 0o644)


@mistake(databases)
def fence_script_saved_on_windows(scene, node):
    (node.dir / "bin/fence").write_bytes(b"#!/bin/sh\r\nexit 0\r\n")


@mistake(databases)
def fence_scripts_interpreter_missing(scene, node):
    (node.dir / "bin/fence").write_text("#!/usr/bin/env python2.4\n")


@mistake(standbys, is_unknowable=True)
def fence_script_fails(scene, node):
    node.script("fence", "exit 1")


@mistake(databases)
def post_promotion_script_hangs(scene, node):
    node.script("post-promotion", f"exec {scene.hanging_script(node)}")


@mistake(nodes)
def notification_script_hangs(scene, node):
    scene.configure_agent(node, {"script.notification": scene.hanging_script(node)})


@mistake(nodes)
def mail_server_gone(scene, node):
    scene.configure_agent(node, {"user.email": "dba@example.invalid", "smtp.host": _NOBODYS_ADDRESS})


@mistake(nodes)
def ping_server_gone(scene, node):
    scene.configure_agent(node, {"ping.server.ip": _NOBODYS_ADDRESS})


@mistake(standbys)
def wrong_interface(scene, node):
    scene.configure_agent(node, {"virtual.ip.interface": "ens192"}, restart=True)


@mistake(standbys)
def virtual_ip_on_loopback(scene, node):
    scene.configure_agent(node, {"virtual.ip.interface": "lo", "virtual.ip.prefix": 32}, restart=True)
    scene.undo.callback(lambda: node.is_on and node.run(
        ["ip", "address", "delete", f"{scene.lab.vip.address}/32", "dev", "lo"], user="root", check=False))


@mistake(standbys)
def virtual_ip_forgotten(scene, node):
    names = "virtual.ip", "virtual.ip.interface", "virtual.ip.prefix"
    scene.configure_agent(node, dict.fromkeys(names), restart=True)


@mistake(standbys)
def wrong_data_directory(scene, node):
    scene.configure_agent(node, {"db.data.dir": node.dir / "data"}, restart=True)


@mistake(databases)
def programs_of_a_removed_version(scene, node):
    scene.configure_agent(node, {"db.bin": "/usr/lib/postgresql/9.6/bin"}, restart=True)


@mistake(other_nodes)
def wrong_database_port(scene, node):
    scene.configure_agent(node, {"db.port": 6432}, restart=True)


@mistake(other_nodes)
def timeout_changed_on_some_nodes(scene, node):
    scene.configure_agent(node, {"node.timeout": f"{2 * scene.timeout_s:g}s"}, restart=True)


@mistake(other_nodes)
def certificate_from_another_authority(scene, node):
    folder = scene.lab.make_certificates(scene.lab.client.host.dir / "other-tls", node.address)
    scene.configure_agent(node, {"tls.cert.file": folder / f"{node.address}.crt",
                                 "tls.key.file": folder / f"{node.address}.key"}, restart=True)


@mistake(nodes)
def properties_do_not_parse(scene, node):
    scene.configure_agent(node, {"auto.failover": "sometimes"})


@mistake(nodes)
def agents_demand_tls_that_is_off(scene, node):
    scene.configure_agent(node, {"jdbc.sslmode": "require"})


@mistake(nodes)
def automatic_failover_left_off(scene, node):
    scene.configure_agent(node, {"auto.failover": False})


@mistake(standbys)
def not_promotable(scene, node):
    scene.configure_agent(node, {"promotable": False})


@mistake(one_standby)
def told_not_to_follow(scene, node):
    def point_at(primary):
        scene.rewrite(node, "postgresql.auto.conf",
                      lambda text: re.sub(r"\bhost=('')?[\d.]+", rf"host=\g<1>{primary.ip}", text))
        return True

    scene.configure_agent(node, {"auto.reconfigure": False})
    scene.later(point_at)
    scene.excused.add(node)


@mistake(nodes)
def minimum_standbys_too_high(scene, node):
    scene.configure_agent(node, {"minimum.standbys": 2})


@mistake(databases)
def application_name_too_long(scene, node):
    scene.configure_agent(node, {"application.name": f"{'orders-production-' * 4}{node.name}"})


@mistake(databases)
def application_name_copied(scene, node):
    scene.configure_agent(node, {"application.name": "db1"})


@mistake(primary)
def pause_forgotten(scene, node):
    node.agent.efmctl("pause")
    scene.later(lambda primary: primary.agent.efmctl("unpause", check=False).returncode == 0)


@mistake(other_nodes)
def agent_left_stopped(scene, node):
    node.agent.stop()
    scene.excused.add(node)


@mistake(primary, strike="power_off")
def primarys_agent_killed(scene, node):
    node.agent.kill()
