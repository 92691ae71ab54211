import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foreshock_agent.basics.labels import label_code
from foreshock_agent.monitor import BAD
from support.sinks import NOW, Feed, Notes

T = 927_515_520  # 1999-05-24T03:12:00Z


def test_a_row_gives_its_known_keys():
    row = {"time": "1999-05-24T03:12:00Z", "b": -4, "other": {"a": [1]}, "a": 0.37, "y": False}
    assert Feed().send(row) == [(T, "a", 0.37), (T, "b", -4), (T, "y", 0)]


@pytest.mark.parametrize(
    "stamp",
    [
        *(T * 10**digits for digits in (0, 3, 6, 9)),
        float(T),
        f"{T}000",
        "1999-05-24 03:12",
        "1999-05-24T05:12:00+02:00",
        "1999-05-23T22:12:00.0000000-0500",
    ],
)
@pytest.mark.parametrize("key", ["time", "stamp"])
def test_times_in_any_usual_spelling(key, stamp):
    assert Feed().send({key: stamp, "a": 1}) == [(T, "a", 1)]


def test_a_quoted_epoch_is_never_read_as_a_date():
    assert Feed().send({"time": "1701011200123", "a": 1}) == [(1701011200.123, "a", 1)]


def test_arrival_time_stands_in():
    assert Feed().send({"a": 1}) == [(NOW, "a", 1)]


@pytest.mark.parametrize("stamp", ["24/05/1999", "", True, [1], 10**400, 1e30, "0001-01-01T00:00:00Z", "nan"])
def test_an_unreadable_time_is_counted_and_named(stamp):
    feed = Feed()
    assert feed.send({"time": stamp, "a": 1}) == []
    assert feed.counters.malformed == 1
    assert "'plant/pm1': the time" in feed.router.last_problem


@pytest.mark.parametrize("utc", [1_729_989_000, 1_729_992_600])
def test_local_time_in_the_hour_that_comes_twice(utc):
    feed = Feed(timezone="Europe/Berlin")
    assert feed.send({"time": "2024-10-27 02:30:00", "a": 1}, now=utc + 1) == [(utc, "a", 1)]


def test_a_counter_is_taken_as_it_is_and_must_be_there():
    feed = Feed(Notes(clock="counter", time_column="cycle"))
    assert feed.send({"cycle": 5 * 10**12, "a": 1}) == [(5 * 10**12, "a", 1)]
    assert feed.send({"time": "7", "a": 1}) == [(7, "a", 1)]
    assert feed.send({"a": 1}) == []
    assert "no time" in feed.router.last_problem


@pytest.mark.parametrize(
    ("text", "value"),
    [(b'" 1.5e1"', 15), (b"true", 1), (b'"OFF"', 0)]
    + [(bad, BAD) for bad in (b"null", b"NaN", b"-Infinity", b"1e999", b"9" * 400, b'"I/O Timeout"', b"[1, 2]")],
)
def test_one_odd_value_leaves_the_others_alone(text, value):
    assert Feed().send(b'{"a": %s, "b": 2}' % text) == [(NOW, "a", value), (NOW, "b", 2)]


def test_only_label_columns_take_words():
    assert Feed().send({"a": "Broken", "y": "Broken"}) == [(NOW, "a", BAD), (NOW, "y", label_code("broken"))]
    assert Feed().send({"y": ""}) == [(NOW, "y", BAD)]


@pytest.mark.parametrize("raw", [b'\xef\xbb\xbf{"a": 1}', b'{"a": 1}\0\0', b'{"a": 1, "unit": "\xb0C"}\r\n'])
def test_payloads_as_plcs_and_windows_send_them(raw):
    assert Feed().send(bytearray(raw)) == [(NOW, "a", 1)]


def test_a_batch_is_delivered_oldest_first_and_one_bad_time_costs_no_other_row():
    feed = Feed()
    batch = [{"time": T + 1, "a": 2}, {"time": "?", "a": 9}, {"time": T, "a": 1}]
    assert feed.send(batch) == [(T, "a", 1), (T + 1, "a", 2)]
    assert feed.counters.malformed == 1


def test_a_message_with_no_known_key_is_no_sign_of_life():
    feed = Feed()
    feed.sink.add_row = None
    assert feed.send({"time": T, "c": 1}) == []
    assert (feed.counters.unmatched, feed.counters.malformed) == (1, 0)


@pytest.mark.parametrize("name", ['6" pipe', "a\\b", "Température °C", "FIC101.PV", "time"])
def test_any_name_can_be_a_key(name):
    assert Feed(Notes((name, "y"))).send({name: 3, "stamp": T}) == [(T, name, 3)]


def test_a_dotted_tag_is_a_key_or_a_path():
    feed = Feed(tags={"a": "motor.temp"})
    assert feed.send({"motor.temp": 1, "b": 2}) == feed.send({"motor": {"temp": 1}, "b": 2}) != []


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["1.5", "on", "x", "", "Bad", T])
_KEYS = st.sampled_from(["a", "b", "y", "m", "m.t", "t", "value", "time", "stamp", "ts", "quality"])


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.dictionaries(_KEYS, _SCALARS | st.lists(_SCALARS) | st.dictionaries(_KEYS, _SCALARS)))
def test_the_quick_way_gives_what_the_general_way_gives(row):
    quick, general = Feed(tags={"b": "m.t"}), Feed(tags={"b": "m.t"})
    samples = quick.send(row)
    assert samples == general.send(json.dumps([row]).encode())
    assert not any(math.isnan(value) for _, _, value in samples)
