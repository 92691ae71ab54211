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
    @click.option("--cert-file", metavar="FILE", help="Use TLS, and log in with this client certificate.")
    @click.option("--key-file", metavar="FILE", help="The certificate's key, if it has a file of its own.")
    @functools.wraps(function)
    def command(broker: str, username: str | None, password_file: str | None, **rest: Any) -> None:
        tls = _tls_settings(rest.pop("ca_file"), rest.pop("cert_file"), rest.pop("key_file"))
        function(broker=_broker_settings(broker, username, password_file, tls), **rest)

    return command


def _tls_settings(ca_file: str | None, cert_file: str | None, key_file: str | None) -> TlsSettings | bool:
    if key_file and not cert_file:
        raise InputError("--key-file needs --cert-file beside it.")
    return TlsSettings(ca_file, cert_file, key_file) if ca_file or cert_file else False


def _broker_settings(
    address: str, username: str | None, password_file: str | None, tls: TlsSettings | bool
) -> BrokerSettings:
    match = _ADDRESS.fullmatch(address.strip())
    port = int(match["port"]) if match and match["port"] else None
    if match is None or not (port is None or 0 < port < 65536):
        raise InputError(f"--broker: {address!r} is not HOST:PORT. Write it like 127.0.0.1:1883.")
    if password_file and not username:
        raise InputError("--password-file needs --username beside it.")
    return BrokerSettings(match["host"] or match["ipv6"], port, username=username, password_file=password_file, tls=tls)
