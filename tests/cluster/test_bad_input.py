"""Faulty files, and peers and users that an agent must turn away."""

import contextlib
import socket
import ssl
import struct

from lab import PATIENCE_S
from lab.agent import PORT
from lab.cluster import EFM_GID


def test_every_configuration_fault_is_reported_at_once_and_the_agent_does_not_start(lab):
    [db1] = lab.build(1)
    db1.agent.configure({"node.timeout": "soon", "db.port": 99999})
    db1.write(db1.agent.nodes_file, "# peers\nno-port\n")
    line_of = {line.partition("=")[0]: number
               for number, line in enumerate(db1.agent.properties_file.read_text().splitlines(), start=1)}

    db1.agent.launch()

    assert db1.agent.await_exit() == 1
    for said in (db1.agent.log(), db1.agent.refusal("check-config")):
        assert f"lab.properties:{line_of['node.timeout']}:" in said
        assert f"lab.properties:{line_of['db.port']}:" in said
        assert "lab.nodes:2:" in said
    assert not db1.agent.state_dir.exists()


def test_files_saved_on_windows_work(lab):
    db1, db2, witness = lab.build(2, 1)
    for node, encoding in ((db1, "utf-16"), (db2, "utf-8-sig")):
        for file in (node.agent.properties_file, node.agent.nodes_file):
            text = file.read_text().replace("=", " = ").replace("true", "True").replace("\n", " \r\n")
            file.write_bytes(text.rstrip().encode(encoding))

    lab.run()


def test_an_agent_names_an_identity_that_is_cut_at_any_byte_and_leaves_it_alone(lab):
    [db1] = lab.start(1, ready=False)
    db1.agent.stop()
    identity = db1.agent.state_dir / "node"
    whole = identity.read_bytes()

    for size in range(len(whole)):
        identity.write_bytes(whole[:size])
        db1.agent.launch()
        assert db1.agent.await_exit() == 1
        assert db1.agent.log().count(f"{identity} is damaged") == size + 1
        assert identity.read_bytes() == whole[:size]

    identity.write_bytes(whole)
    db1.agent.start()
    db1.agent.await_type(db1, "Primary")


def talk(lab, node, data, certificate=None, key=None):
    """Sends bytes to an agent's port over TLS, and returns once the agent has hung up."""
    context = ssl.create_default_context(cafile=lab.certificates / "ca.crt")
    if certificate:
        context.load_cert_chain(certificate, key)
    with lab.client.host.sockets(), socket.create_connection((node.address, PORT), PATIENCE_S) as plain:
        with contextlib.suppress(ssl.SSLError, ConnectionError), \
                context.wrap_socket(plain, server_hostname=node.address) as connection:
            connection.sendall(data)
            while connection.recv(4096):
                pass


def test_peers_with_bad_certificates_or_bad_frames_are_refused_and_logged(lab):
    db1, db2, witness = lab.start(2, 1)
    client, ours = lab.client.host, lab.certificates
    lab.make_certificates(ours, client.ipv4)
    theirs = lab.make_certificates(client.dir / "other-ca", client.ipv4)
    certificate, key, expired = ours / f"{client.ipv4}.crt", ours / f"{client.ipv4}.key", ours / "expired.crt"
    request = client.run(["openssl", "req", "-new", "-key", key, "-subj", f"/CN={client.ipv4}"]).stdout
    client.run(["openssl", "x509", "-req", "-days", "-1", "-CA", ours / "ca.crt", "-CAkey", ours / "ca.key",
                "-out", expired], stdin=request)

    talk(lab, db1, b"hello")
    db1.agent.await_log("it presented no certificate")
    talk(lab, db1, b"hello", theirs / certificate.name, theirs / key.name)
    db1.agent.await_log("its certificate is from another CA")
    talk(lab, db1, b"hello", expired, key)
    db1.agent.await_log("its certificate has expired")
    talk(lab, db1, b"\xff" * 100, certificate, key)
    db1.agent.await_log("not a frame")
    talk(lab, db1, struct.pack(">BI", 1, 2 ** 31), certificate, key)
    db1.agent.await_log(r"a frame exceeds the limit of \d+ bytes")
    with client.sockets(), socket.create_connection((db1.address, PORT), PATIENCE_S) as plain:
        plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
        db1.agent.await_log("it does not speak TLS")

    assert db1.agent.status()["failoverready"]
    lab.observe_undisturbed(db1)


def test_an_agent_with_another_nodes_certificate_does_not_start(lab):
    db1, db2, witness = lab.start(2, 1)
    witness.agent.stop()
    witness.agent.use_certificate(lab.certificates, db2.address)

    witness.agent.launch()

    assert witness.agent.await_exit() == 1
    assert "does not have this node's address" in witness.agent.log()


def test_only_root_the_agents_user_and_group_efm_may_use_the_control_socket(lab):
    [db1] = lab.start(1, ready=False)
    outsider = {"user": "nobody", "privileges": ["--clear-groups"]}
    operator = {"user": "nobody", "privileges": [f"--groups={EFM_GID}"]}

    assert "permission" in db1.agent.refusal("pause", **outsider)
    assert "permission" in db1.agent.refusal("node-status-json", **outsider)
    assert not lab.notifications("paused")

    db1.agent.efmctl("node-status-json", user="root")
    db1.agent.efmctl("pause", **operator)
    lab.await_notification("paused")


def test_text_from_the_command_line_is_never_taken_for_anything_else(lab):
    [db1] = lab.start(1, ready=False)

    for address in ("x'; DROP TABLE writes; --", "$(id)", "a\nb", f"{db1.address}:{PORT}"):
        db1.agent.refusal("allow-node", address)

    assert db1.agent.status()["allowednodes"] == [db1.address]
