"""Opens an MQTT session on the best terms that the broker offers. It blocks, so the main loop uses a thread."""

import select
import time
from typing import Any, Literal, NamedTuple

import msgspec
import paho.mqtt.client as mqtt
from msgspec.structs import replace
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from foreshock_agent.basics.times import format_duration
from foreshock_agent.mqtt.broker import BrokerSettings, explain_failure, explain_refusal, make_client

CONNACK_SECONDS = 10.0  # a login over a mobile network
TRIAL_SECONDS = 2.0  # some older brokers misread MQTT 5, and wait for more of it
SESSION_SECONDS = 7 * 86400  # outlasts a PC that is off for a holiday week
RECEIVE_MAXIMUM = 2000  # keeps a burst flowing, and is fewer than the messages that are remembered as seen

_UNSUPPORTED_PROTOCOL, _RETAIN_NOT_SUPPORTED, _QOS_NOT_SUPPORTED = 0x84, 0x9A, 0x9B


class Will(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = True


class Terms(msgspec.Struct, frozen=True, rename="pascal"):
    """What a CONNACK allows, under the names of its properties. MQTT 3.1.1 states nothing, and gets the defaults."""

    is_5: bool = False
    receive_maximum: int = 65_535
    maximum_qos: int = msgspec.field(default=2, name="MaximumQoS")
    maximum_packet_size: int = 2**28
    retain_available: int = 1
    wildcard_subscription_available: int = 1
    subscription_identifier_available: int = 1
    server_keep_alive: int = 0
    session_expiry_interval: int = SESSION_SECONDS
    assigned_client_identifier: str = ""

    @property
    def has_identifiers(self) -> bool:
        return self.is_5 and self.subscription_identifier_available == 1

    def caveats(self, reads: bool, writes: bool) -> list[str]:
        """The promises of the agent that this broker weakens."""
        session = format_duration(self.session_expiry_interval, "utc")
        cases = {
            "is reached by MQTT 3.1.1, which cannot say that a message was denied: events that its access list "
            "forbids would be lost unnoticed. Use MQTT 5, or see an event arrive.": writes and not self.is_5,
            "retains nothing, so a new subscriber learns a state only when it is next published.": (
                writes and not self.retain_available
            ),
            "allows only QoS 0, so samples and events in flight are lost with a connection.": not self.maximum_qos,
            f"keeps samples for an agent that is away for only {session}.": (
                reads and self.session_expiry_interval < SESSION_SECONDS
            ),
        }
        return [text for text, holds in cases.items() if holds]


class ConnectError(Exception):
    """The message is the cause, with what to try."""


def connect(
    broker: BrokerSettings, client_id: str, *, persistent: bool = False, will: Will | None = None, had_5: bool = False
) -> tuple[mqtt.Client, Terms]:
    """A connected client that has read nothing past the CONNACK.

    Older brokers hang up on MQTT 5, but so does one that is restarting. If it `had_5` before, it is the latter.
    """
    protocol: Literal["3.1.1", "5"] = "3.1.1" if broker.protocol == "3.1.1" else "5"
    while True:
        is_trial = (broker.protocol, protocol) == ("auto", "5")
        seconds = TRIAL_SECONDS if is_trial and not had_5 else CONNACK_SECONDS
        try:
            client, reason, properties = _attempt(
                replace(broker, protocol=protocol), client_id, persistent, will, seconds
            )
        except (OSError, ValueError) as error:
            raise ConnectError(explain_failure(error, tls=bool(broker.tls))) from None
        if reason is not None and not reason.is_failure:
            return client, msgspec.convert(vars(properties) | {"Is5": protocol == "5"}, Terms)
        if connection := client.socket():
            connection.close()
        is_older = not had_5 if reason is None else reason.value == _UNSUPPORTED_PROTOCOL
        if is_older and is_trial:
            protocol = "3.1.1"
        elif reason is None:
            hint = " A broker that retains nothing needs MQTT 5." if broker.protocol == "3.1.1" and will else ""
            raise ConnectError(f"it did not answer the login. Check `port`, `tls`, tls.cert_file and `protocol`.{hint}")
        elif will and will.retain and reason.value == _RETAIN_NOT_SUPPORTED:
            will = will._replace(retain=False)
        elif will and will.qos and reason.value == _QOS_NOT_SUPPORTED:
            will = will._replace(qos=0)
        else:
            raise ConnectError(explain_refusal(reason))


def _attempt(
    broker: BrokerSettings, client_id: str, persistent: bool, will: Will | None, seconds: float
) -> tuple[mqtt.Client, ReasonCode | None, Any]:
    """The client, with its CONNACK's reason and properties if one came."""
    answers: list[tuple[ReasonCode, Any]] = []
    client = make_client(broker, client_id, persistent=persistent)
    client.on_connect = lambda _client, _data, _flags, reason, properties: answers.append((reason, properties))
    if will:
        client.will_set(*will)
    options: dict[str, Any] = {}
    if broker.protocol == "5":
        wishes: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        wishes.SessionExpiryInterval, wishes.ReceiveMaximum = SESSION_SECONDS if persistent else 0, RECEIVE_MAXIMUM
        options = {"clean_start": not persistent, "properties": wishes}
    client.connect(*broker.address, broker.keepalive, **options)
    deadline = time.monotonic() + seconds
    while not answers and (connection := client.socket()) and (left := deadline - time.monotonic()) > 0:
        if not has_pending(connection):
            select.select([connection], [connection] if client.want_write() else [], [], left)
        try:
            client.loop_write()
            client.loop_read()
        except Exception:  # paho lets a malformed packet's error out
            break
    return (client, *answers[0]) if answers else (client, None, None)


def has_pending(connection: Any) -> bool:
    """TLS may hold decrypted bytes that the socket no longer shows."""
    return hasattr(connection, "pending") and connection.pending() > 0
