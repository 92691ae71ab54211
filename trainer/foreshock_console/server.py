"""A running console: its feed, its history and its web server."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from flask import Flask
from waitress.server import create_server

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_console.access import is_loopback
from foreshock_console.feed import Feed
from foreshock_console.site import Site
from foreshock_console.store import Store
from foreshock_console.web import MAX_REQUEST_BYTES, make_app

LOOPBACK, USUAL_PORT = "127.0.0.1", 8765


@contextmanager
def running_console(
    broker: BrokerSettings,
    store: Store,
    host: str = LOOPBACK,
    port: int = USUAL_PORT,
    password: str | None = None,
    prefix: str = "foreshock",
) -> Iterator[str]:
    """Serve from threads for the length of the block, and give the page's address. Port 0 takes a free one."""
    with ExitStack() as stack:
        stack.callback(store.close)
        if password is None and not is_loopback(host):
            raise InputError(
                f"--host {host}: other machines could reach the console there, so it needs a password. "
                "Put one in a file, and give --web-password-file."
            )
        site = Site(store, prefix)
        feed = Feed(broker, site)
        listener = stack.enter_context(_listen(host, port))
        stack.enter_context(feed)
        stack.enter_context(_serving(make_app(site, feed.send, password), listener))
        yield f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}, port {port}: {cause}. Give another --port or --host.") from None


@contextmanager
def _serving(app: Flask, listener: socket.socket) -> Iterator[None]:
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a page's first requests always queue
    channels: dict[int, Any] = {}
    server: Any = create_server(app, channels, sockets=[listener], max_request_body_size=MAX_REQUEST_BYTES)
    thread = threading.Thread(target=server.run, name="web", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(lambda: server.asyncore.close_all(channels))  # its loop ends with the last one
        thread.join()
