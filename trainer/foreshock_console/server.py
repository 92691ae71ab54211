"""A running console: its feed, its history, its notifications and its web server."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from traceback import format_tb
from typing import Any

from flask import Flask
from waitress.server import create_server

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_console.access import is_loopback
from foreshock_console.feed import Feed
from foreshock_console.notify.notifier import Notifier
from foreshock_console.notify.outbox import Outbox
from foreshock_console.notify.receivers import Receiver
from foreshock_console.site import Site
from foreshock_console.store import Store
from foreshock_console.web import MAX_REQUEST_BYTES, make_app

log = logging.getLogger(__name__)

LOOPBACK, USUAL_PORT = "127.0.0.1", 8765
TICK_SECONDS = 1.0
DELIVERY_POLL_SECONDS = 0.25
FAULT_SHOWN_SECONDS = 600.0


@contextmanager
def running_console(
    broker: BrokerSettings,
    store: Store,
    host: str = LOOPBACK,
    port: int = USUAL_PORT,
    password: str | None = None,
    prefix: str = "foreshock",
    receivers: Sequence[Receiver] = (),
    public_url: str | None = None,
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
        port = listener.getsockname()[1]
        link_host = socket.gethostname() if host in ("0.0.0.0", "::") else host
        outbox = Outbox(site, receivers, public_url or _address(link_host, port))
        notifier = Notifier(site, outbox)
        stack.enter_context(_repeating(site, notifier.tick, TICK_SECONDS))
        for line in outbox.lines:  # each on a thread of its own, so that one that hangs delays no other
            stack.enter_context(_repeating(site, partial(outbox.deliver, line), DELIVERY_POLL_SECONDS))
        stack.enter_context(feed)
        stack.enter_context(_serving(make_app(site, feed.send, password, outbox), listener))
        yield _address(host, port)


def _address(host: str, port: int) -> str:
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@contextmanager
def _repeating(site: Site, chore: Callable[[], object], seconds: float) -> Iterator[None]:
    """The end waits for the chore, so that a notification on its way is noted as sent."""
    stopping = threading.Event()

    def repeat() -> None:
        has_failed = False
        while not stopping.wait(seconds):
            try:
                chore()
            except Exception as error:  # the page must say so, and the next one may work
                if not has_failed:  # without the error's own text, which may quote a secret
                    log.error("Please report this:\n%s%s", "".join(format_tb(error.__traceback__)), type(error))
                has_failed = True
                with site.lock:
                    text = f"Notifications may be missing after an internal {type(error).__name__}. See the log."
                    site.remark("fault", text, FAULT_SHOWN_SECONDS)

    thread = threading.Thread(target=repeat, name="notify", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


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
    server: Any = create_server(
        app,
        channels,
        sockets=[listener],
        max_request_body_size=MAX_REQUEST_BYTES,
        clear_untrusted_proxy_headers=False,  # they are how a proxy is known
    )
    thread = threading.Thread(target=server.run, name="web", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(lambda: server.asyncore.close_all(channels))  # its loop ends with the last one
        thread.join()
