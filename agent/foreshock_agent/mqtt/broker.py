"""How to reach a broker: its settings, a paho client set up from them, and failures in plain words."""

import re
import socket
import ssl
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.websocket import WebSocketClient

Port = Annotated[int, msgspec.Meta(ge=1, le=65535)]

_BAD_CLIENT_ID, _BAD_LOGIN = 133, (134, 135)
# OpenSSL's codes for why a certificate was refused.
_WRONG_HOST = (62, 64)
_WRONG_DATE = (9, 10)
_UNKNOWN_AUTHORITY = (2, 7, 18, 19, 20, 21)


class TlsSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    alpn: Annotated[str, msgspec.Meta(pattern="^[!-~]{1,255}$")] | None = None

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file beside it")


class BrokerSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    host: Annotated[str, msgspec.Meta(min_length=1, max_length=253)]
    port: Port | None = None
    protocol: Literal["auto", "3.1.1", "5"] = "auto"
    username: str | None = None
    password_file: str | None = None
    tls: TlsSettings | bool = False
    keepalive: Annotated[int, msgspec.Meta(ge=2, le=3600)] = 20
    websocket: str | None = None  # the path
    client_id: Annotated[str, msgspec.Meta(min_length=1, max_length=200)] | None = None

    def __post_init__(self) -> None:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username beside it")
        if "/" in self.host or self.host.count(":") == 1 or len(self.host.split()) != 1:
            raise ValueError("host takes only a name or an address; give the port as `port`")
        if self.websocket is not None and not re.fullmatch("/[!-~]*", self.websocket):
            raise ValueError("websocket takes the path that the broker serves, such as /mqtt")
        if self.client_id and not self.client_id.isprintable():
            raise ValueError("client_id holds a control character")

    @property
    def address(self) -> tuple[str, int]:
        plain, secure = (80, 443) if self.websocket else (1883, 8883)
        return self.host, self.port or (secure if self.tls else plain)

    def __str__(self) -> str:
        return "{}:{}".format(*self.address)


def make_client(broker: BrokerSettings, client_id: str, *, persistent: bool = False) -> mqtt.Client:
    """A client with the protocol, login and TLS set, not yet connected.

    MQTT 5 chooses its kind of session in `connect`, so `persistent` only bears on 3.1.1.
    `protocol: auto` is 3.1.1 here: it takes `handshake.connect` to try both.
    """
    is_5 = broker.protocol == "5"
    kind = WebSocketClient if broker.websocket else mqtt.Client
    client = kind(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if is_5 else not persistent,
        protocol=mqtt.MQTTv5 if is_5 else mqtt.MQTTv311,
        transport="websockets" if broker.websocket else "tcp",
        reconnect_on_failure=False,  # else paho may swap the socket under its caller
    )
    if broker.websocket:
        client.ws_set_options(broker.websocket)
    if broker.username:
        client.username_pw_set(broker.username, _read_password(broker.password_file))
    if broker.tls:
        client.tls_set_context(_tls_context(TlsSettings() if broker.tls is True else broker.tls))
    return client


def explain_failure(error: Exception, tls: bool = False) -> str:
    """Why a connection could not be opened, and what to try."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return _explain_certificate(error)
    if isinstance(error, mqtt.WebsocketConnectionError):
        return "it did not accept a WebSocket. Check `port`, `tls` and the path in `websocket`."
    if isinstance(error, ConnectionResetError | BrokenPipeError):
        advice = "that the port speaks TLS, tls.cert_file" if tls else "`port`, `tls`"
        return f"it reset the connection. Check {advice}, any firewall between, and the broker's log."
    if isinstance(error, ssl.SSLError):
        return f"the TLS handshake failed ({error}). Check that the port speaks TLS, and tls.cert_file."
    if isinstance(error, socket.gaierror | UnicodeError):
        return "its name cannot be resolved. Check `host` and this PC's DNS."
    if isinstance(error, OSError):
        return f"{error.strerror or error}. Check `host` and `port`, and that the broker is running."
    return str(error)


def explain_refusal(reason: ReasonCode) -> str:
    if reason.value in _BAD_LOGIN:
        return f"it refused the login ({reason}). Check `username` and the password in `password_file`."
    if reason.value == _BAD_CLIENT_ID:
        return f"it refused the client id ({reason}). Set `client_id` to one that it accepts."
    return f"it refused the connection ({reason}). Check `protocol`, and see the broker's log."


def _explain_certificate(error: ssl.SSLCertVerificationError) -> str:
    cause = error.verify_message.rstrip(".")
    if error.verify_code in _WRONG_HOST:
        return f"its certificate is for another host ({cause}). Set `host` to a name in the certificate."
    if error.verify_code in _WRONG_DATE:
        remedy = "Check this PC's date. If that is right, renew the certificate."
    elif error.verify_code in _UNKNOWN_AUTHORITY:
        remedy = "Check that tls.ca_file is its CA, and that the CA's subject differs from the broker's."
    else:
        remedy = "The fault is in the certificate or its CA: have it issued again."
    return f"its certificate is not trusted ({cause}). {remedy}"


def _read_password(file: str | None) -> str | None:
    if file is None:
        return None
    try:
        return Path(file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"password_file {file}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"password_file {file}: not UTF-8 text. Save the file as UTF-8.") from None


def _tls_context(tls: TlsSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise InputError(f"tls.ca_file {tls.ca_file}: not a readable PEM file: {error.strerror}.") from None
    # From 3.13 Python demands extensions that Mosquitto's own recipe for certificates leaves out. The chain, the dates
    # and the host's name are still checked, as they are by earlier Pythons.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if tls.alpn:
        context.set_alpn_protocols([tls.alpn])
    if tls.cert_file:
        try:
            # The empty passphrase keeps OpenSSL from prompting for one.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
        except OSError as error:
            raise InputError(
                f"tls.cert_file {tls.cert_file} and its key cannot be loaded: {error.strerror}. "
                "Give a PEM certificate and its key, with no passphrase."
            ) from None
    return context
