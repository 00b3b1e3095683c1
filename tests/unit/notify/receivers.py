"""An SMTP server and an HTTP server that print what they receive, one JSON object a line.

Usage: receivers.py CERTIFICATE KEY. Run it in a network namespace of its own, since the ports are fixed.
"""
import email
import email.policy
import hashlib
import hmac
import json
import logging
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

LOGIN = (b"efm", b"mail password")
WEBHOOK_SECRET = b"hook secret"
output_lock = threading.Lock()


def report(**fields):
    with output_lock:
        print(json.dumps(fields), flush=True)


class Mailbox:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if "spam" in mail["Subject"]:
            return "554 Looks like spam"
        report(sender=envelope.mail_from, recipients=envelope.rcpt_tos, headers=mail.keys(), subject=mail["Subject"],
               body=mail.get_content().replace("\r\n", "\n"), logged_in=bool(session.authenticated))
        return "250 OK"


def check_login(server, session, envelope, mechanism, login):
    return AuthResult(success=(login.login, login.password) == LOGIN, handled=False)


class Webhook(BaseHTTPRequestHandler):
    """The path names the answer: /503 fails with that status, and /hang never answers."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        expected = "sha256=" + hmac.new(WEBHOOK_SECRET, body, hashlib.sha256).hexdigest()
        if self.path == "/hang":
            self.rfile.read()
            return
        status = int(self.path[1:4])
        if status == 200:
            report(payload=json.loads(body), signed=self.headers["X-EFM-Signature"] == expected,
                   type=self.headers["Content-Type"])
        self.send_response(status)
        self.send_header("Location", "/200")
        self.end_headers()

    def log_message(self, *arguments):
        pass


def main():
    logging.disable()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*sys.argv[1:3])
    common = {"hostname": "127.0.0.1", "server_hostname": "localhost", "ready_timeout": 60}
    Controller(Mailbox(), port=25, **common).start()
    Controller(Mailbox(), port=465, ssl_context=tls, **common).start()
    Controller(Mailbox(), port=587, tls_context=tls, require_starttls=True, authenticator=check_login,
               auth_required=True, **common).start()
    plain = ThreadingHTTPServer(("127.0.0.1", 80), Webhook)
    secure = ThreadingHTTPServer(("127.0.0.1", 443), Webhook)
    secure.socket = tls.wrap_socket(secure.socket, server_side=True)
    threading.Thread(target=secure.serve_forever).start()
    report(ready=True)
    plain.serve_forever()


if __name__ == "__main__":
    main()
