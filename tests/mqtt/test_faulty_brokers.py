"""Brokers that never confirm, that send a copy for each filter, and that ping a WebSocket."""

import select
import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from itertools import combinations, product

import pytest
from paho.mqtt.client import topic_matches_sub
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from foreshock_agent.basics.problems import Problems
from foreshock_agent.mqtt import connection as connection_module
from foreshock_agent.mqtt import handshake, node_connection, packets
from foreshock_agent.mqtt.broker import BrokerSettings, TlsSettings, explain_failure
from foreshock_agent.mqtt.connection import Connection
from foreshock_agent.mqtt.overlaps import Overlaps, overlapping
from foreshock_agent.mqtt.websocket import WebSocketClient
from support.agents import EVENTS, SENSORS, STATUS, AgentThread, expected_events, without_repeats, write_config
from support.brokers import LOOPBACK, Client, Mosquitto, free_port, wait_until
from support.bundles import faulty_rows


@contextmanager
def relay(port, withheld):
    """The port of a way to the broker that loses its packets of the kinds in `withheld`."""

    def carry(client):
        with client, socket.create_connection((LOOPBACK, port)) as broker, suppress(OSError):
            waiting = b""
            while True:
                source = select.select([client, broker], [], [])[0][0]
                if not (data := source.recv(65_536)):
                    return
                if source is client:
                    broker.sendall(data)
                    continue
                waiting += data
                with suppress(IndexError):
                    while (end := sum(packets._read_length(waiting, 1))) <= len(waiting):
                        if waiting[0] >> 4 not in withheld:
                            client.sendall(waiting[:end])
                        waiting = waiting[end:]

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=carry, args=[server.accept()[0]], daemon=True).start()

    with socket.create_server((LOOPBACK, 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        yield server.getsockname()[1]


def test_a_broker_that_never_confirms_is_reported_and_tried_again(tmp_path, bundle, monkeypatch):
    monkeypatch.setattr(connection_module, "CONFIRM_SECONDS", 0.5)
    rows, withheld = faulty_rows(64), {packets.SUBACK}
    with (
        Mosquitto(tmp_path) as broker,
        Client(broker.port, "foreshock/#") as scada,
        relay(broker.port, withheld) as port,
        AgentThread(write_config(tmp_path, port)).start(wait=False) as agent,
    ):
        agent.wait_for_problem(f"did not confirm the subscription to {SENSORS!r}")
        withheld ^= {packets.SUBACK, packets.PUBACK}
        scada.publish_all(SENSORS, rows)
        agent.wait_for_problem("Events wait in the outbox")
        wait_until(lambda: any("did not confirm a message" in str(each) for each in scada.received(STATUS)))
        assert {"status": "offline"} in scada.received(STATUS)
        assert agent.wait_for_rows(len(rows)).agent.outbox
        withheld.clear()
        agent.wait_for(lambda report: not report.agent.outbox and not report.agent.problems)
        assert without_repeats(scada.received(EVENTS)) == expected_events(bundle, rows)


def test_the_sparkplug_node_reports_a_subscription_that_is_never_confirmed(tmp_path, monkeypatch):
    monkeypatch.setattr(node_connection, "CONFIRM_SECONDS", 0.1)
    with Mosquitto(tmp_path) as broker, relay(broker.port, {packets.SUBACK}) as port:
        node = node_connection.NodeConnection(
            node_connection.NodeSettings("Plant"), BrokerSettings(LOOPBACK, port), "edge1", tmp_path
        )
        node.start()
        try:
            assert "did not confirm the subscription" in wait_until(lambda: node.problem)
        finally:
            node.stop()


def hear(connection, until):
    heard = []

    def step():
        connection.maintain()
        if connection.socket:
            messages = connection.read()
            heard.extend((topic, payload) for topic, payload, *_ in messages)
            connection.acknowledge(messages)
            connection.flush()
        return until(heard)

    wait_until(step)
    return heard


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_overlapping_filters_give_each_sample_once_and_true_repeats_stay(tmp_path, protocol):
    # With one message in flight, a copy that went unacknowledged would stop the rest.
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_inflight_messages 1") as broker, Client(broker.port) as gateway:
        connection = Connection(BrokerSettings(LOOPBACK, broker.port, protocol), "agent", Problems())
        sent = [(topic, b"7") for topic in ("a/b/c", "a/b/c", "a/x/c", "a/b/x", "a/b/c")] + [("end", b"")]
        for filters in (["a/+/c", "a/b/+"], ["a/+/c", "a/b/+", "a/#", "a/b/c"], ["a/#"]):
            connection.subscribe(dict.fromkeys([*filters, "end"], 1))
            hear(connection, lambda _, connection=connection: connection.ready)
            connection.publish("end", b"")  # once this is back, the broker has changed the subscriptions
            hear(connection, bool)
            for topic, payload in sent:
                gateway.publish(topic, payload)
            assert hear(connection, lambda heard: sent[-1] in heard) == sent
        connection.close()


def test_overlapping_filters_are_those_that_share_a_topic():
    topics = ["/".join(levels) for depth in (1, 2, 3) for levels in product("ab", repeat=depth)]
    filters = ["#", "a", "+", "a/#", "b/#", "a/b", "+/b", "a/+", "+/+/a", "b/+/b", "a/b/#"]
    for pair in combinations(filters, 2):
        share = any(all(topic_matches_sub(each, topic) for each in pair) for topic in topics)
        assert overlapping(pair) == (set(pair) if share else set()), pair


def test_no_sample_is_lost_to_a_refused_filter_or_to_earlier_settings():
    earlier, overlaps = Overlaps({"a/+": 1, "a/b": 1}), Overlaps({"a/+": 1, "a/b": 1, "#": 1, "+/b": 0})
    wide, narrow = overlaps.identifiers["#"], overlaps.identifiers["a/+"]
    assert overlaps.is_copy("a/b", [narrow])
    assert overlaps.is_copy("c/b", [overlaps.identifiers["+/b"]])
    assert not overlaps.is_copy("a/b", [narrow, wide])
    assert not overlaps.is_copy("a/b", [earlier.identifiers["a/+"]])
    overlaps.note_refused("#")
    assert not overlaps.is_copy("a/b", [narrow])


def test_identifiers_are_found_among_a_publishers_own_properties():
    properties = Properties(PacketTypes.PUBLISH)
    properties.PayloadFormatIndicator, properties.MessageExpiryInterval = 1, 0x0B0B
    properties.ContentType, properties.UserProperty = "\v", ("\v", "line 4")
    properties.SubscriptionIdentifier = [5, 2**27]
    assert packets._identifiers(properties.pack()[1:]) == [5, 2**27]


@pytest.mark.parametrize("half_sent", [b"", b"the rest of a frame"])
def test_a_websocket_ping_gets_a_masked_pong_between_whole_frames(monkeypatch, half_sent):
    monkeypatch.setattr("paho.mqtt.client._WebsocketWrapper._do_handshake", lambda *_: None)
    with socket.create_server((LOOPBACK, 0)) as server:
        broker = BrokerSettings(LOOPBACK, server.getsockname()[1], websocket="/mqtt")
        client = handshake.make_client(broker, "agent")
        assert isinstance(client, WebSocketClient)
        client.connect_async(*broker.address)
        websocket = client._create_socket()
        with server.accept()[0] as peer, peer.makefile("rb") as stream:
            websocket._sendbuffer += half_sent
            peer.sendall(b"\x89\x02hi")
            with pytest.raises(BlockingIOError):
                websocket.recv(99)
            websocket.send(b"")
            assert stream.read(len(half_sent) + 2) == half_sent + b"\x8a\x82"
            mask, payload = stream.read(4), stream.read(2)
            assert bytes(byte ^ key for byte, key in zip(payload, mask, strict=False)) == b"hi"
        websocket.close()


def test_certificates_made_by_mosquittos_recipe_are_taken_under_strict_defaults(tmp_path, monkeypatch):
    """The recipe gives the CA no key usage, and the broker no extensions at all."""
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for step in (
        f"req -new -x509 {new_key} -subj /CN=plant -extensions v3_ca -keyout ca.key -out ca.crt",
        f"req -new {new_key} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        subprocess.run(["openssl", *step.split()], cwd=tmp_path, check=True, capture_output=True)
    default_context = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = default_context(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    port, authority = free_port(), str(tmp_path / "ca.crt")
    listener = f"listener {port} {LOOPBACK}\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    with Mosquitto(tmp_path, f"allow_anonymous true\n{listener}"):
        client, _ = handshake.connect(BrokerSettings("localhost", port, tls=TlsSettings(authority)), "agent")
        client.socket().close()
        with pytest.raises(handshake.ConnectError, match="for another host"):
            handshake.connect(BrokerSettings(LOOPBACK, port, tls=TlsSettings(authority)), "agent")
        with socket.create_connection((LOOPBACK, port)) as plain, pytest.raises(ssl.SSLError) as refusal:
            as_in_python_3_13(cafile=authority).wrap_socket(plain, server_hostname="localhost")
    assert "have it issued again" in explain_failure(refusal.value)
