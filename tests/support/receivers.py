"""A webhook and a mail server on loopback, which keep what they are sent."""

import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from aiosmtpd.controller import Controller

from support.brokers import LOOPBACK, free_port


class Webhook:
    """It keeps its port through a stop. While `status` is not 200, it takes nothing."""

    def __init__(self):
        self.port, self.status, self.received = free_port(), 200, []
        self.url = f"json://{LOOPBACK}:{self.port}/hook/s3cret-token"

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if hook.status == 200:
                    hook.received.append(body)
                self.send_response(hook.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = HTTPServer((LOOPBACK, self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def titles(self):
        return [each["title"] for each in self.received]

    __enter__, __exit__ = start, stop


class MailServer:
    def __init__(self):
        self.port, self.received = free_port(), []
        self.url = f"mailto://{LOOPBACK}:{self.port}?from=foreshock@example.com&to=shift@example.com"

    async def handle_DATA(self, _server, _session, envelope):
        self.received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def start(self):
        self._controller = Controller(self, LOOPBACK, self.port, server_hostname="localhost", ready_timeout=30)
        self._controller.start()
        return self

    def stop(self, *_):
        self._controller.stop()

    @property
    def titles(self):
        return [each["Subject"] for each in self.received]

    __enter__, __exit__ = start, stop
