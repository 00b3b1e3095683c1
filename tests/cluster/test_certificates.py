"""Certificates that are renewed, replaced and run out, and peers that cannot be reached."""

import datetime
import re
import shutil
import socket
import ssl
import urllib.request

from lab import PATIENCE_S, wait_until
from lab.agent import PORT

HTTP_PORT = 8008


def own_files(node, source):
    """Gives the node a folder of its own, with its files from this one."""
    folder = node.dir / "tls"
    node.run(["mkdir", "-p", folder])
    node.run(["cp", source / "ca.crt", source / f"{node.address}.crt", source / f"{node.address}.key", folder])
    node.agent.use_certificate(folder)
    return folder


def shorten(lab, node, days):
    """Replaces the node's certificate in the lab's folder."""
    folder = lab.certificates
    node.run(["openssl", "req", "-x509", "-key", folder / f"{node.address}.key", "-days", days, "-subj", "/CN=short",
              "-addext", f"subjectAltName=IP:{node.address}", "-config", "/dev/null",
              "-CA", folder / "ca.crt", "-CAkey", folder / "ca.key", "-out", folder / f"{node.address}.crt"])


def presented(node, address, port):
    """The certificate that a new connection to the node's own port gets."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with node.sockets():
        connection = socket.create_connection((address, port), PATIENCE_S)
    with context.wrap_socket(connection) as secured:
        return secured.getpeercert(binary_form=True)


def certificate(folder, node):
    return ssl.PEM_cert_to_DER_cert((folder / f"{node.address}.crt").read_text())


def expiry(asked, node):
    return datetime.datetime.fromisoformat(asked.agent.status()["nodes"][node.address]["certificateexpiry"])


def days_left(asked, node):
    return (expiry(asked, node) - datetime.datetime.now(datetime.timezone.utc)).days


def test_an_expiry_is_announced_until_the_files_are_renewed(lab):
    db1, db2, witness = lab.build(2, 1, properties={"http.address": f"0.0.0.0:{HTTP_PORT}"})
    shorten(lab, db2, days=20)
    shorten(lab, witness, days=3)
    lab.run()

    notice = lab.await_notification("certificate_expiring", about=db2, saying="CN=short expires at")
    assert re.search(r"WARNING.* within 20 days", notice.subject)
    assert "SEVERE" in lab.await_notification("certificate_expiring", about=witness).subject
    assert days_left(db1, db2) == 19
    assert any("certificate" in message and db2.address in message for message in db1.agent.status()["messages"])
    assert "CN=short expires at" in db2.agent.output("check-config")
    with db2.sockets():
        metrics = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{db2.address}:{HTTP_PORT}/metrics", timeout=PATIENCE_S).read().decode()
    sample = re.search(r"^efm_certificate_expiry_timestamp_seconds\S* (.*)", metrics, re.MULTILINE)[1]
    assert float(sample) == expiry(db1, db2).timestamp()

    lab.make_certificates(lab.certificates, db2.address, witness.address)
    wait_until("the status has no more to say", lambda: not any(
        "certificate" in message for message in db1.agent.status()["messages"]))
    assert days_left(db1, db2) > 3000
    assert len(lab.notifications("certificate_expiring")) == 2


def test_every_listener_takes_renewed_files_and_outlives_half_a_renewal(lab):
    node, _ = lab.build(2, vip=False)
    folder = own_files(node, lab.certificates)
    second_address = node.add_second_network()
    node.agent.configure({"heartbeat.addresses": second_address, "http.address": f"0.0.0.0:{HTTP_PORT}",
                          "http.cert.file": folder / f"{node.address}.crt",
                          "http.key.file": folder / f"{node.address}.key"})
    lab.run(ready=False)

    def all_present(expected):
        listeners = (node.address, PORT), (second_address, PORT), (node.address, HTTP_PORT)
        return all(presented(node, *listener) == expected for listener in listeners)

    old = certificate(folder, node)
    lab.make_certificates(lab.certificates, node.address)
    shutil.copyfile(lab.certificates / f"{node.address}.key", folder / f"{node.address}.key")
    node.agent.await_status("for HTTPS are not in force: .* is not the key")
    lab.observe("each listener reports it once", lambda: len(lab.notifications("certificate_refused")) <= 2)
    assert all_present(old)
    assert len(lab.notifications("certificate_refused")) == 2

    own_files(node, lab.certificates)
    wait_until("both listeners have loaded it", lambda: len(lab.notifications("certificate_loaded")) == 2)
    assert all_present(certificate(lab.certificates, node))
    assert "not in force" not in node.agent.output("cluster-status")


def test_a_reload_names_each_listener_that_it_could_not_serve(lab):
    [node] = lab.build(1, vip=False)
    https = lab.make_certificates(lab.client.host.dir / "https", node.address)
    node.agent.configure({"heartbeat.addresses": "198.51.100.1", "http.address": f"0.0.0.0:{HTTP_PORT}",
                          "http.cert.file": https / f"{node.address}.crt",
                          "http.key.file": https / f"{node.address}.key"})
    node.agent.start()
    served = certificate(https, node)

    (https / f"{node.address}.crt").write_text((https / f"{node.address}.crt").read_text()[:300])
    node.agent.configure({"promotable": False, "primary.health.check.port": 8009})
    said = node.agent.refusal("reload")

    assert "Changed: promotable" in said
    assert "restarted: primary.health.check.port" in said
    assert "cannot listen on 198.51.100.1" in said
    assert re.search("for HTTPS are not in force: .* is damaged", said)
    assert presented(node, node.address, HTTP_PORT) == served


def test_a_new_cas_certificate_is_used_only_once_the_peers_accept_it(lab):
    nodes = db1, db2, witness = lab.build(2, 1)
    for node in nodes:
        own_files(node, lab.certificates)
    lab.run()
    new = lab.make_certificates(lab.client.host.dir / "new-ca", *(node.address for node in nodes))

    own_files(db1, new)
    assert re.search(r"not in force: .*would refuse.*another CA", db1.agent.refusal("reload"))
    witness.agent.kill()
    witness.agent.start()
    lab.await_ready(witness)
    assert presented(db1, db1.address, PORT) == certificate(lab.certificates, db1)

    own_files(db2, new)
    own_files(witness, new)
    for node in nodes:
        lab.await_notification("certificate_loaded", about=node)
        assert presented(node, node.address, PORT) == certificate(new, node)
    witness.agent.kill()
    witness.agent.start()
    lab.await_ready(witness)
    assert lab.client.writers() == [db1.name]


def test_a_peer_behind_a_firewall_is_named_with_the_address_and_the_failure(lab):
    db1, db2, witness = lab.start(2, 1)
    failure = f"{witness.address} port {PORT}: the connection timed out"

    lab.network.cut(db2, witness, port=PORT)
    db2.agent.await_log(failure)
    db2.agent.await_status(failure)

    lab.network.heal()
    wait_until("the status has no more to say", lambda: failure not in db2.agent.output("cluster-status"))
    assert db2.agent.log().count(failure) == 1
