"""`foreshock console`: the web page of a site's machines."""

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
def command(
    broker: BrokerSettings,
    port: int,
    host: str,
    web_password_file: Path | None,
    topic_prefix: str,
    database: Path | None,
) -> None:
    """Serve a page that shows every machine on a broker, explains its alarms, and takes the answers."""
    if not all(topic_prefix.split("/")) or set(topic_prefix) & set("+#") or not topic_prefix.isprintable():
        raise InputError(f"--topic-prefix: {topic_prefix!r} cannot start a topic. Give the agents' topic_prefix.")
    password = read_password(web_password_file) if web_password_file else None
    store = Store(database) if database else _usual_store(broker, topic_prefix)
    with until_stopped(), running_console(broker, store, host, port, password, topic_prefix) as address:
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


def _usual_store(broker: BrokerSettings, prefix: str) -> Store:
    """One file for each site. Nobody asked for it by name, so the console runs even without it."""
    name = quote("-".join(map(str, (*broker.address, prefix))), safe="")
    try:
        return Store(Path(click.get_app_dir("foreshock")) / f"console-{name}.sqlite")
    except InputError as error:
        store = Store(None)
        store.problem = f"History will be lost when this console stops. {error}"
        return store
