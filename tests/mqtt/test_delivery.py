"""Getting the alarm out, through brokers that deny, limit and forget."""

import os
import signal
import socket
import ssl
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from foreshock_agent.cli.check import check
from foreshock_agent.mqtt import handshake, publisher
from foreshock_agent.mqtt.packets import Codec
from foreshock_agent.runtime.config import load_config
from foreshock_trainer.workflows.demo.broker import embedded_broker
from support.agents import (
    EVENTS,
    SENSORS,
    STATE,
    STATUS,
    AgentProcess,
    AgentThread,
    agent_command,
    asset,
    expected_events,
    write_config,
)
from support.brokers import LOOPBACK, Client, Mosquitto, free_port, wait_until
from support.bundles import faulty_rows
from support.certificates import make_authority, make_certificate

ROWS = faulty_rows(164)  # they end during the second alarm
OPEN = "allow_anonymous true\n"


def checked(config, level):
    return " ".join(result.text for result in check(load_config(config), 0.0) if result.level == level)


def retained(port):
    with Client(port, "#") as client:
        client.publish("last", b"1")
        wait_until(lambda: client.received("last"))
        return {message.topic for message in client.messages if message.retain}


def test_denied_events_are_reported_and_arrive_in_order_once_allowed(tmp_path, bundle, monkeypatch):
    monkeypatch.setattr(publisher, "REFUSED_RETRY_SECONDS", 0.1)
    acl = tmp_path / "acl"
    acl.write_text(f"topic deny {EVENTS}\ntopic readwrite #\n")
    assets = [asset(), asset("pm2", inputs=[{"topic": SENSORS}])]
    with Mosquitto(tmp_path, f"{OPEN}acl_file {acl}") as broker, Client(broker.port, "foreshock/#") as scada:
        config = write_config(tmp_path, broker.port, assets=assets)
        assert f"denies publishing on {EVENTS!r}." in checked(config, "error")
        with AgentThread(config) as agent:
            scada.publish_all(SENSORS, ROWS[:70])
            agent.wait_for_problem(EVENTS)
            other = "foreshock/asset/pm2/event"
            wait_until(lambda: scada.received(other) == expected_events(bundle, ROWS[:70], "pm2"))
            agent.wait_for(lambda report: report.agent.outbox == len(scada.received(other)))
            acl.write_text("topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            scada.publish_all(SENSORS, ROWS[70:])
            agent.wait_for_rows(2 * len(ROWS))
            agent.wait_for(lambda report: not report.agent.problems and not report.agent.outbox)
            wait_until(lambda: scada.received(EVENTS) == expected_events(bundle, ROWS))
            assert "publishing is allowed" in checked(config, "ok")
            assert all(message.payload for message in scada.messages)
            assert scada.received(STATUS)[-1]["status"] == "online"


def test_a_broker_without_mqtt_5_is_said_to_hide_denials(tmp_path, bundle, monkeypatch):
    monkeypatch.setattr(handshake, "TRIAL_SECONDS", 0.1)
    with embedded_broker() as port:
        config = write_config(tmp_path, port)
        assert "cannot say that a message was denied" in checked(config, "warning")
        with AgentThread(config) as agent:
            assert "MQTT 3.1.1" in agent.report().caveats[0]


@pytest.mark.parametrize("change", [{"assets": [asset("pm2")]}, {"topic_prefix": "site"}])
def test_what_a_restart_leaves_behind_is_withdrawn(tmp_path, port, bundle, scada, change):
    with AgentThread(write_config(tmp_path, port)):
        scada.publish_all(SENSORS, ROWS)
        scada.wait_for(STATE, alarm=True, time=ROWS[-1]["time"])
    # The first start with the change never reaches the broker.
    with AgentThread(write_config(tmp_path, free_port(), **change)).start(wait=False) as agent:
        agent.wait_for_problem("No connection")
    with AgentThread(write_config(tmp_path, port, **change)):
        wait_until(lambda: STATE not in retained(port))
    assert len(retained(port)) == 2


@pytest.mark.parametrize(
    ("limit", "warning"),
    [("retain_available false", "retains nothing"), ("max_qos 0", "only QoS 0"), ("max_inflight_messages 1", "")],
)
def test_check_and_run_keep_to_a_brokers_limits(tmp_path, bundle, limit, warning):
    with Mosquitto(tmp_path, OPEN + limit) as broker, Client(broker.port, "foreshock/#") as scada:
        config = write_config(tmp_path, broker.port)
        assert checked(config, "error") == ""
        assert warning in checked(config, "warning")
        with AgentThread(config) as agent:
            for row in ROWS:
                scada.publish(SENSORS, row, qos=0)
            wait_until(lambda: scada.received(EVENTS) == expected_events(bundle, ROWS))
            agent.wait_for(lambda report: not report.agent.outbox and not report.agent.problems)


def test_check_fails_where_run_cannot_connect(tmp_path, bundle):
    with Mosquitto(tmp_path, OPEN + "retain_available false") as broker:
        settings = {"host": LOOPBACK, "port": broker.port, "protocol": "3.1.1"}
        assert "retains nothing" in checked(write_config(tmp_path, 0, broker=settings), "error")


def test_an_event_too_large_for_the_broker_is_reported_and_kept(tmp_path, bundle):
    with Mosquitto(tmp_path, OPEN + "max_packet_size 300") as broker, Client(broker.port) as gateway:
        inputs = [{"topic": f"{'long/' * 15}{number}"} for number in range(8)] + [{"topic": SENSORS}]
        with AgentThread(write_config(tmp_path, broker.port, assets=[asset(inputs=inputs)])) as agent:
            gateway.publish_all(SENSORS, ROWS[:64])
            assert "too large" in " ".join(agent.wait_for_problem(EVENTS).agent.problems)
            assert agent.wait_for_rows(64).agent.outbox


def test_a_reset_is_not_called_a_tls_failure(tmp_path, bundle):
    with socket.create_server((LOOPBACK, 0)) as server:

        def reset():
            for _ in range(2):
                with server.accept()[0] as connection:
                    connection.recv(1)
                    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

        threading.Thread(target=reset, daemon=True).start()
        error = checked(write_config(tmp_path, server.getsockname()[1]), "error")
    assert "No connection" in error
    assert "handshake" not in error


@pytest.mark.parametrize("secure", [False, True])
def test_runs_over_websockets_under_a_client_id_of_its_own(tmp_path, bundle, secure, monkeypatch):
    port, sizes, subscribe = free_port(), [], Codec.subscribe
    monkeypatch.setattr(Codec, "subscribe", lambda *given: sizes.append(len(given[2])) or subscribe(*given))
    lines = f"{OPEN}listener {port} {LOOPBACK}\nprotocol websockets\nsocket_domain ipv4\n"
    settings = {"host": LOOPBACK, "port": port, "websocket": "/mqtt", "client_id": "press-shop"}
    if secure:
        make_authority(tmp_path, "ca")
        make_certificate(tmp_path, "broker", "ca")
        lines += f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\n"
        settings["tls"] = {"ca_file": "ca.pem"}
    inputs = [{"topic": SENSORS}, *({"topic": f"other/{number}"} for number in range(20))]
    with Mosquitto(tmp_path, lines) as broker, Client(broker.port, "foreshock/#") as scada:
        config = write_config(tmp_path, 0, broker=settings, assets=[asset(inputs=inputs)])
        assert checked(config, "error") == ""
        with AgentThread(config):
            scada.publish(SENSORS, {"note": "x" * 300_000})
            scada.publish_all(SENSORS, ROWS)
            wait_until(lambda: scada.received(EVENTS) == expected_events(bundle, ROWS))
        wrong = write_config(tmp_path, 0, broker=settings | {"port": broker.port, "tls": False})
        assert "did not accept a WebSocket" in checked(wrong, "error")
    assert " as press-shop (" in (broker.folder / "log").read_text()
    assert max(sizes) == 8


def test_alpn_is_offered(tmp_path, bundle):
    make_authority(tmp_path, "ca")
    make_certificate(tmp_path, "broker", "ca")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "broker.pem", tmp_path / "broker.key")
    context.set_alpn_protocols(["x-amzn-mqtt-ca"])

    def chosen(server):
        with server, context.wrap_socket(server.accept()[0], server_side=True) as connection:
            return connection.selected_alpn_protocol()

    server = socket.create_server((LOOPBACK, 0))
    settings = {"host": LOOPBACK, "port": server.getsockname()[1], "protocol": "5"}
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(chosen, server)
        checked(
            write_config(tmp_path, 0, broker=settings | {"tls": {"ca_file": "ca.pem", "alpn": "x-amzn-mqtt-ca"}}), "ok"
        )
        assert answer.result(30) == "x-amzn-mqtt-ca"


def test_a_slow_reload_feeds_the_watchdog_serves_alarms_and_is_waited_for(tmp_path, port, bundle, scada):
    """A pipe in place of the bundle's model holds the reload for as long as the test likes."""
    model, config = tmp_path / "pm1" / "rul.onnx", write_config(tmp_path, port)
    environment = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "100000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, ThreadPoolExecutor() as pool:
        systemd.bind(environment["NOTIFY_SOCKET"])
        systemd.settimeout(60)
        with AgentProcess(config, env=environment):
            model.unlink()
            os.mkfifo(model)
            reloading = pool.submit(agent_command, "reload", "--config", config)
            while not systemd.recv(99).startswith(b"RELOADING=1"):
                pass
            assert [systemd.recv(99) for _ in range(3)] == [b"WATCHDOG=1"] * 3
            scada.publish_all(SENSORS, ROWS)
            wait_until(lambda: scada.received(EVENTS) == expected_events(bundle, ROWS))
            assert not reloading.done()
            model.write_bytes(b"damaged")
            result = reloading.result(60)
            assert (result.returncode, "It keeps running as it was" in result.stderr) == (2, True)


@pytest.mark.parametrize("package", ["foreshock_agent", "foreshock_trainer"])
def test_telemetry_is_off_before_onnx_runtime_can_load(package):
    program = f"import os, sys, {package}; print(os.environ['ORT_DISABLE_TELEMETRY'], 'onnxruntime' in sys.modules)"
    environment = os.environ | {"ORT_DISABLE_TELEMETRY": "0"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True) == "1 False\n"


def test_samples_queued_for_a_session_of_mqtt_3_reach_it_under_5(tmp_path, bundle):
    with Mosquitto(tmp_path) as broker, Client(broker.port, "foreshock/#") as scada:
        with AgentThread(
            write_config(tmp_path, 0, broker={"host": LOOPBACK, "port": broker.port, "protocol": "3.1.1"})
        ):
            pass
        scada.publish_all(SENSORS, ROWS)
        with AgentThread(write_config(tmp_path, broker.port)) as agent:
            wait_until(lambda: scada.received(EVENTS) == expected_events(bundle, ROWS))
            assert not agent.report().caveats
