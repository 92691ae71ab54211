import socket
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_trainer.cli import foreshock
from foreshock_trainer.data.history import ReadOptions, history_from_frame
from foreshock_trainer.workflows import replay as replaying
from support.brokers import Client, Mosquitto, wait_until
from support.histories import read, wide, write


def run(path, port, *flags):
    arguments = ["replay", str(path), "--broker", f"127.0.0.1:{port}", "--topic", "plant/rows", *flags]
    return CliRunner().invoke(foreshock, arguments)


def heard(client, count):
    wait_until(lambda: len(client.messages) >= count)
    return client.received("#")


def test_rows_arrive_as_flat_json_from_the_given_time(tmp_path, port):
    content = "at,a,b,y\n2023-10-17 10:00,1,2,0\n2023-10-17 10:01,0.30000000000000004,,0\n2023-10-17 10:02,3,4,1\n"
    with Client(port, "plant/rows") as client:
        assert run(write(tmp_path, content), port, "--failure", "y", "--from", "2023-10-17T10:01").exit_code == 0
        assert heard(client, 2) == [
            {"time": "2023-10-17T10:01:00Z", "a": 0.1 + 0.2, "y": 0},
            {"time": "2023-10-17T10:02:00Z", "a": 3, "b": 4, "y": 1},
        ]
        assert {message.qos for message in client.messages} == {1}


def test_a_column_of_words_is_published_with_no_flag(tmp_path, port):
    with Client(port, "plant/rows") as client:
        assert run(write(tmp_path, "cycle,a,grade\n1,5,Kraft\n2,6,Liner\n"), port).exit_code == 0
        assert [row["grade"] for row in heard(client, 2)] == ["Kraft", "Liner"]


def test_many_rows_all_arrive_in_order(port):
    history = history_from_frame(np.arange(900.0), ReadOptions())
    with Client(port, "many") as client:
        assert replaying.replay(history, BrokerSettings("127.0.0.1", port), "many") == 900
        assert [row["x0"] for row in heard(client, 900)] == list(range(900))


def test_units_get_topics_of_their_own_and_words_stay_words(tmp_path, port):
    content = "rig,cycle,grade,state\na/#,2,Kraft,Trip\nb,1,Liner,Run\n"
    history = read(tmp_path, content, unit="rig", label_columns=("grade",), failure="state", failure_words=("Trip",))
    with Client(port, "rigs/+") as client:
        replaying.replay(history, BrokerSettings("127.0.0.1", port), "rigs/{unit}", failure_words=("Trip",))
        assert [(row["grade"], row["state"]) for row in heard(client, 2)] == [("Liner", 0), ("Kraft", "Trip")]
        assert [message.topic for message in client.messages] == ["rigs/b", "rigs/a%2F%23"]


def test_speed_sets_the_pace_and_a_long_gap_is_cut_short(port, monkeypatch):
    due = []
    monkeypatch.setattr(replaying, "time", SimpleNamespace(monotonic=lambda: 0.0, sleep=due.append))
    history = history_from_frame({"time": 1.7e9 + 60 * np.array([0, 1, 2, 500, 501]), "x": np.ones(5)}, ReadOptions())
    replaying.replay(history, BrokerSettings("127.0.0.1", port), "paced", speed=30)
    assert due == [2, 4, 8, 10]
    replaying.replay(history, BrokerSettings("127.0.0.1", port), "paced")
    assert due[4:] == pytest.approx([0.002, 0.004, 0.006, 0.008])


@pytest.mark.parametrize(
    "flags",
    [
        ("--speed", "fast"),
        ("--speed", "-1"),
        ("--topic", "a/#"),
        ("--topic", "{unit}"),
        ("--from", "2030-01-01"),
        ("--broker", "127.0.0.1:x"),
    ],
)
def test_a_bad_flag_is_named(tmp_path, port, flags):
    error = run(write(tmp_path, wide()), port, *flags).exception
    assert isinstance(error, InputError)
    assert flags[0] in str(error)


def test_a_broker_that_is_down_or_mute_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(replaying, "_PATIENCE_SECONDS", 0.2)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        port = server.getsockname()[1]
        assert f"127.0.0.1:{port}: Connection refused" in str(run(write(tmp_path, wide()), port).exception)
        server.listen()
        assert "does not answer" in str(run(write(tmp_path, wide()), port).exception)


def test_a_refused_login_is_named(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous false") as broker:
        assert "refused the login" in str(run(write(tmp_path, wide()), broker.port).exception)


def test_a_broker_that_stops_midway_is_an_error(tmp_path, monkeypatch):
    history = history_from_frame(np.ones(3), ReadOptions())
    with Mosquitto(tmp_path) as broker:

        def stop_broker(_seconds):
            monkeypatch.setattr(replaying, "_PATIENCE_SECONDS", 0.2)
            broker.stop()

        monkeypatch.setattr(replaying, "time", SimpleNamespace(monotonic=lambda: 0.0, sleep=stop_broker))
        with pytest.raises(InputError, match="stopped answering"):
            replaying.replay(history, BrokerSettings("127.0.0.1", broker.port), "rows", speed=1)
