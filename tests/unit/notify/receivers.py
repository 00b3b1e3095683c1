"""An SMTP server and an HTTP server that print what they receive, one JSON object a line.

Usage: receivers.py CERTIFICATE KEY. Run it in a network namespace of its own, since the ports are fixed.
"""
import email
import email.policy
import hashlib
import hmac
import json
import logging
import socketserver
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

LOGIN = (b"efm", b"mail password")
WEBHOOK_SECRET = b"hook secret"
output_lock = threading.Lock()
seen = set()


def report(**fields):
    with output_lock:
        print(json.dumps(fields), flush=True)


def is_first_time(what):
    is_new = what not in seen
    seen.add(what)
    return is_new


class HashedLoginOnly(socketserver.StreamRequestHandler):
    """Speaks TLS from the start, and takes any answer to its challenge."""

    def handle(self):
        for reply in ("220 Hello", "250-Hello\r\n250 AUTH GSSAPI CRAM-MD5", "334 PDFAbG9jYWxob3N0Pg==", "235 Welcome",
                      "421 Logged in, and closing"):
            self.wfile.write(reply.encode() + b"\r\n")
            if self.rfile.readline()[:4] in (b"", b"QUIT"):
                return


class Mailbox:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 No such user"
        if address.startswith("foreign@"):
            return "554 5.7.1 Relay access denied"
        if address.startswith("full@") or (address.startswith("grey@") and is_first_time(address)):
            return "451-Not now\r\n451 4.7.1 Try again later"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if "spam" in mail["Subject"]:
            return "554 Looks like spam"
        report(sender=envelope.mail_from, recipients=envelope.rcpt_tos, headers=mail.keys(), subject=mail["Subject"],
               body=mail.get_content().replace("\r\n", "\n"), logged_in=bool(session.authenticated),
               greeting=session.host_name)
        return "250 OK"


class ExchangeMailbox(Mailbox):
    """Also offers the logins that Exchange does. Only the password is of any use."""

    async def auth_GSSAPI(self, server, arguments):
        return AuthResult(success=False, handled=False)

    auth_NTLM = auth_GSSAPI


def check_login(server, session, envelope, mechanism, login):
    return AuthResult(success=(login.login, login.password) == LOGIN, handled=False)


class Webhook(BaseHTTPRequestHandler):
    """The path names the answer: /503 fails with that status, and /hang never answers.

    /429/N asks for a pause of N seconds, and /throttle fails as a connector of Teams does. Both work the second time.
    """

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        expected = "sha256=" + hmac.new(WEBHOOK_SECRET, body, hashlib.sha256).hexdigest()
        if self.path == "/hang":
            self.rfile.read()
            return
        if self.path.startswith(("/429/", "/throttle")):
            if is_first_time(self.path):
                self.ask_for_a_pause()
                return
            self.path = "/200" + self.path
        status = int(self.path[1:4])
        if status == 200:
            report(payload=json.loads(body), signed=self.headers["X-EFM-Signature"] == expected,
                   type=self.headers["Content-Type"], path=self.path)
        self.send_response(status)
        self.send_header("Location", "/200")
        self.end_headers()

    def ask_for_a_pause(self):
        is_connector = self.path == "/throttle"
        self.send_response(200 if is_connector else 429)
        if not is_connector:
            self.send_header("Retry-After", self.path.rpartition("/")[2])
        self.end_headers()
        self.wfile.write(b"Microsoft Teams endpoint returned HTTP error 429")

    def log_message(self, *arguments):
        pass


def main():
    logging.disable()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*sys.argv[1:3])
    common = {"hostname": "127.0.0.1", "server_hostname": "localhost", "ready_timeout": 60}
    Controller(Mailbox(), port=25, **common).start()
    Controller(Mailbox(), port=465, ssl_context=tls, **common).start()
    Controller(ExchangeMailbox(), port=587, tls_context=tls, require_starttls=True, authenticator=check_login,
               auth_required=True, **common).start()
    hashed = socketserver.ThreadingTCPServer(("127.0.0.2", 465), HashedLoginOnly)
    hashed.socket = tls.wrap_socket(hashed.socket, server_side=True)
    threading.Thread(target=hashed.serve_forever).start()
    plain = ThreadingHTTPServer(("127.0.0.1", 80), Webhook)
    secure = ThreadingHTTPServer(("127.0.0.1", 443), Webhook)
    secure.socket = tls.wrap_socket(secure.socket, server_side=True)
    threading.Thread(target=secure.serve_forever).start()
    report(ready=True)
    plain.serve_forever()


if __name__ == "__main__":
    main()
