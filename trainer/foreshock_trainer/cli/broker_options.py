"""The flags of every command that connects to a broker."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.broker import BrokerSettings, TlsSettings

_ADDRESS = re.compile(r"(?:mqtt://|tcp://)?(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<host>[^\s:/]+))(?::(?P<port>\d{1,5}))?")


def broker_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which receives them as one `broker`."""

    @click.option("--broker", required=True, metavar="HOST:PORT", help="The MQTT broker.")
    @click.option("--username", help="The login at the broker.")
    @click.option("--password-file", metavar="FILE", help="A file that holds the login's password.")
    @click.option("--ca-file", metavar="FILE", help="Use TLS, and trust this certificate authority.")
    @functools.wraps(function)
    def command(broker: str, username: str | None, password_file: str | None, ca_file: str | None, **rest: Any) -> None:
        function(broker=_broker_settings(broker, username, password_file, ca_file), **rest)

    return command


def _broker_settings(
    address: str, username: str | None, password_file: str | None, ca_file: str | None
) -> BrokerSettings:
    match = _ADDRESS.fullmatch(address.strip())
    port = int(match["port"]) if match and match["port"] else None
    if match is None or not (port is None or 0 < port < 65536):
        raise InputError(f"--broker: {address!r} is not HOST:PORT. Write it like 127.0.0.1:1883.")
    if password_file and not username:
        raise InputError("--password-file needs --username beside it.")
    tls = TlsSettings(ca_file) if ca_file else False
    return BrokerSettings(match["host"] or match["ipv6"], port, username=username, password_file=password_file, tls=tls)
