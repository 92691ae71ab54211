"""TLS, client certificates, passwords and access lists, against Mosquitto."""

import subprocess

import pytest

from foreshock_agent.cli.check import check
from foreshock_agent.runtime.config import load_config
from support.agents import EVENTS, SENSORS, STATE, AgentProcess, expected_events, write_config
from support.brokers import LOOPBACK, Client, Mosquitto, free_port
from support.bundles import faulty_rows
from support.certificates import make_authority, make_certificate

PASSWORD = "corr\u00e9ct horse"
TLS = {"ca_file": "ca.pem", "cert_file": "agent.pem", "key_file": "agent.key"}


@pytest.fixture
def secure(tmp_path, bundle):
    """A broker's open port for the test, its port with TLS and a login, and one with another host's certificate."""
    good, misnamed = free_port(), free_port()
    lines = ["allow_anonymous true", f"password_file {tmp_path}/users"]
    for port, name in ((good, "broker"), (misnamed, "elsewhere")):
        lines += [f"listener {port} {LOOPBACK}", "require_certificate true"]
        lines += [
            f"cafile {tmp_path}/ca.pem",
            f"certfile {tmp_path}/{name}.pem",
            f"keyfile {tmp_path}/{name}.key",
        ]
    broker = Mosquitto(tmp_path, "\n".join(lines))
    for authority in ("ca", "stranger"):
        make_authority(tmp_path, authority)
    make_certificate(tmp_path, "broker", "ca")
    make_certificate(tmp_path, "agent", "ca")
    make_certificate(tmp_path, "elsewhere", "ca", valid_for="DNS:elsewhere.invalid")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "agent", PASSWORD], check=True)
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    (tmp_path / "wrong").write_text("not the secret")
    with broker:
        yield broker.port, good, misnamed


def login(port, **changes):
    return {
        "host": LOOPBACK,
        "port": port,
        "username": "agent",
        "password_file": "password",
        "tls": TLS,
    } | changes


def errors(config):
    return [result.text for result in check(load_config(config), 0.0) if result.level == "error"]


def test_alarms_over_tls_and_mqtt_5_with_a_systemd_credential(tmp_path, secure, bundle, monkeypatch):
    open_port, port, _ = secure
    (tmp_path / "run").mkdir()
    (tmp_path / "password").rename(tmp_path / "run" / "mqtt")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "run"))
    broker = login(port, protocol="5", password_file="$CREDENTIALS_DIRECTORY/mqtt")
    rows = faulty_rows()
    with (
        Client(open_port, "foreshock/#") as scada,
        AgentProcess(write_config(tmp_path, port, broker=broker)) as agent,
    ):
        agent.stop()
        scada.publish_all(SENSORS, rows)  # kept by the session
        agent.start()
        scada.wait_for(STATE, time=rows[-1]["time"])
        assert scada.received(EVENTS) == expected_events(bundle, rows)
    assert "horse" not in agent.log


@pytest.mark.parametrize("protocol", ["3.1.1", "auto"])
def test_each_wrong_setting_is_refused_in_plain_words(tmp_path, secure, protocol):
    open_port, port, misnamed = secure
    assert errors(write_config(tmp_path, port, broker=login(port, protocol=protocol))) == []
    for changes, words in [
        ({"port": misnamed}, "certificate is for another host"),
        ({"tls": TLS | {"ca_file": "stranger.pem"}}, "certificate is not trusted"),
        ({"tls": True}, "certificate is not trusted"),
        ({"password_file": "wrong"}, "refused the login"),
        ({"password_file": "absent"}, "absent: cannot be read"),
        ({"tls": {"ca_file": "ca.pem"}}, "tls.cert_file"),
        ({"tls": TLS | {"key_file": "broker.key"}}, "cannot be loaded"),
        ({"tls": TLS | {"ca_file": "wrong"}}, "not a readable PEM file"),
        ({"tls": False}, "`tls`"),
        ({"port": open_port}, "speaks TLS"),
    ]:
        (error,) = errors(write_config(tmp_path, port, broker=login(port, protocol=protocol) | changes))
        assert words in error
        assert "secret" not in error
