"""`foreshock console`: the web page of a site's machines."""

import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_console.access import read_password
from foreshock_console.notify.receivers import read_receivers
from foreshock_console.server import LOOPBACK, USUAL_PORT, running_console
from foreshock_console.store import Store
from foreshock_trainer.cli.broker_options import broker_options


@click.command("console")
@broker_options
@click.option("--port", type=click.IntRange(0, 65535), default=USUAL_PORT, show_default=True, help="The page's port.")
@click.option("--host", default=LOOPBACK, show_default=True, help="The page's address. Any other needs a password.")
@click.option("--web-password-file", type=Path, metavar="FILE", help="A file that holds the page's password.")
@click.option("--topic-prefix", default="foreshock", show_default=True, help="The agents' topic_prefix.")
@click.option("--database", type=Path, metavar="FILE", help="Where to keep history.  [default: in your user folder]")
@click.option("--notify", type=Path, metavar="FILE", help="An Apprise configuration: who is told of findings.")
@click.option("--public-url", metavar="URL", help="The page's address in notifications, if it is behind a proxy.")
def command(
    broker: BrokerSettings,
    port: int,
    host: str,
    web_password_file: Path | None,
    topic_prefix: str,
    database: Path | None,
    notify: Path | None,
    public_url: str | None,
) -> None:
    """Serve a page that lists the findings of every machine on a broker, tells people, and takes the answers."""
    if not all(topic_prefix.split("/")) or set(topic_prefix) & set("+#") or not topic_prefix.isprintable():
        raise InputError(f"--topic-prefix: {topic_prefix!r} cannot start a topic. Give the agents' topic_prefix.")
    password = read_password(web_password_file) if web_password_file else None
    receivers = read_receivers(notify) if notify else []
    link = _checked_url(public_url) if public_url else None
    store = Store(database) if database else _usual_store(broker, topic_prefix)
    console = running_console(broker, store, host, port, password, topic_prefix, receivers, link)
    with until_stopped(), console as address:
        click.echo(f"The console is at {address} (Ctrl+C stops it)")
        while True:
            time.sleep(3600)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl+C and SIGTERM both end the block in good order."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _checked_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
        raise InputError(
            "--public-url: give the page's address with no login, such as https://plant.example/foreshock/"
        )
    return url.removesuffix("/") + "/"


def _usual_store(broker: BrokerSettings, prefix: str) -> Store:
    """One file for each site. Nobody asked for it by name, so the console runs even without it."""
    name = quote("-".join(map(str, (*broker.address, prefix))), safe="")
    try:
        return Store(Path(click.get_app_dir("foreshock")) / f"console-{name}.sqlite")
    except InputError as error:
        store = Store(None)
        store.problem = f"History and unsent notifications will be lost when this console stops. {error}"
        return store
