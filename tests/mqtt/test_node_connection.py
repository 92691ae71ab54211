"""The edge node, as pysparkplug sees it through a real broker."""

import socket
import time
from contextlib import contextmanager

import pytest

from foreshock_agent.mqtt import handshake, node_connection
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_agent.mqtt.edge_node import EdgeNode, asset_metrics
from foreshock_agent.mqtt.node_connection import NodeConnection, NodeSettings
from foreshock_agent.sparkplug.wire import parse_payload
from support.brokers import Client, Mosquitto, wait_until
from support.sparkplug import peer

QUIET = {"health": "ok", "alarm": False, "time": None, "wmd": 1.5, "threshold": 12.8, "rul": None}
ALARM = {
    **QUIET,
    "alarm": True,
    "rul": {"median": 1320, "low": 480, "high": 3000, "unit": "s", "p_failure": 0.3},
}


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(node_connection, "RETRY_SECONDS", 0.1)
    monkeypatch.setattr(node_connection, "POLL_SECONDS", 0.02)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def host(broker):
    with peer("host", broker.port, "Foreshock", "edge1") as process:
        wait_until(lambda: process.heard)  # its own first command has come back, so it is listening

        def expect(kind):
            while (message := wait_until(lambda: process.heard, what=kind).pop(0))["kind"] == "NCMD":
                pass
            assert message["kind"] == kind
            return message

        process.expect = expect
        yield process


@contextmanager
def running(broker, folder, protocol="3.1.1", **settings):
    address = BrokerSettings("127.0.0.1", broker.port, protocol)
    node = NodeConnection(NodeSettings("Foreshock", **settings), address, "edge1", folder)
    node.publish("pm1", QUIET)
    node.start()
    try:
        yield node
    finally:
        node.stop()


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_birth_change_rebirth_and_death(broker, host, tmp_path, protocol):
    with running(broker, tmp_path, protocol) as node:
        birth = host.expect("NBIRTH")
        assert (birth["seq"], birth["qos"]) == (0, 0)
        assert birth["metrics"] == {"bdSeq": 0, "Node Control/Rebirth": False}
        device = host.expect("DBIRTH")
        assert (device["device"], device["seq"]) == ("pm1", 1)
        assert {"Health": "ok", "Alarm": False, "WMD": 1.5, "RUL/Low": None}.items() <= device["metrics"].items()

        node.publish("pm1", ALARM)
        change = host.expect("DDATA")["metrics"]
        assert {
            "Alarm": True,
            "Alarm Count": 1,
            "RUL/Median": 1320,
            "RUL/Unit": "s",
        }.items() <= change.items()
        assert "Health" not in change

        host.tell("rebirth")
        assert host.expect("NBIRTH") == birth
        assert host.expect("DBIRTH")["metrics"]["Alarm"] is True
        node.remove("pm1")
        assert host.expect("DDEATH")["seq"] == 2
    death = host.expect("NDEATH")
    assert (death["metrics"], death["qos"]) == ({"bdSeq": 0}, 1)


def test_the_will_matches_its_birth_and_bd_seq_rises_across_connections_and_restarts(
    broker, host, tmp_path, monkeypatch
):
    clients, make_client = [], handshake.make_client
    monkeypatch.setattr(handshake, "make_client", lambda *a, **k: clients.append(make_client(*a, **k)) or clients[-1])
    (tmp_path / "sparkplug-bdseq").write_text("255")
    with running(broker, tmp_path):
        for bd_seq in (255, 0):
            assert host.expect("NBIRTH")["metrics"]["bdSeq"] == bd_seq
            host.expect("DBIRTH")
            clients[-1].socket().shutdown(socket.SHUT_RDWR)
            assert host.expect("NDEATH")["metrics"] == {"bdSeq": bd_seq}
        host.expect("NBIRTH"), host.expect("DBIRTH")
    host.expect("NDEATH")
    with running(broker, tmp_path):
        assert host.expect("NBIRTH")["metrics"]["bdSeq"] == 2


def test_births_wait_for_the_primary_host(broker, host, tmp_path):
    with Client(broker.port) as scada, running(broker, tmp_path, primary_host="scada") as node:

        def announce(online, timestamp):
            scada.publish("spBv1.0/STATE/scada", {"online": online, "timestamp": timestamp}, retain=True)

        time.sleep(0.3)
        assert [message["kind"] for message in host.heard] == ["NCMD"]
        announce(True, 100)
        host.expect("NBIRTH"), host.expect("DBIRTH")
        announce(False, 99)
        scada.flush()
        node.publish("pm1", ALARM)
        host.expect("DDATA")
        announce(False, 100)
        host.expect("NDEATH")
        announce(True, 200)
        assert host.expect("NBIRTH")["metrics"]["bdSeq"] == 1


def test_it_starts_before_its_broker(tmp_path):
    broker = Mosquitto(tmp_path)
    with running(broker, tmp_path) as node:
        assert "that the broker is running" in wait_until(lambda: node.problem)
        with broker:
            wait_until(lambda: node.problem is None)


def test_seq_wraps_and_rubbish_commands_are_ignored():
    node = EdgeNode("g", "n", 0, None)
    assets = {f"asset{number}": asset_metrics(QUIET, 0) for number in range(300)}
    assert [parse_payload(raw).seq for _, raw in node.updates(assets, 1.0)] == [n % 256 for n in range(301)]
    node.hear("spBv1.0/g/NCMD/n", b"\xff\xff", False)
    assert list(node.updates(assets, 9.0)) == []


def test_a_new_asset_brings_every_birth_again_before_any_data():
    node, quiet, alarm = EdgeNode("g", "n", 0, None), asset_metrics(QUIET, 0), asset_metrics(ALARM, 1)

    def kinds(assets, now):
        return [topic.split("/")[2] for topic, _ in node.updates(assets, now)]

    assert kinds({"a": quiet, "gone": quiet}, 1.0) == ["NBIRTH", "DBIRTH", "DBIRTH"]
    assert kinds({"a": alarm, "gone": quiet}, 1.1) == ["DDATA"]
    assert kinds({"a": quiet, "new": quiet}, 1.2) == ["DDEATH"]
    assert kinds({"a": quiet, "new": quiet}, 2.0) == ["NBIRTH", "DBIRTH", "DBIRTH"]
