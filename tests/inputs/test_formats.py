import pytest

from foreshock_agent.basics.labels import label_code
from foreshock_agent.monitor import BAD
from support.shapes import SHAPES, SIEMENS_TOPIC, messages
from support.sinks import NOW, Feed

T = 1_700_000_000
ISO = "2023-11-14T22:13:20Z"


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_samples(shape):
    feed = Feed(**SHAPES[shape][0])
    for index in range(3):
        row = {"a": 0.1 + index, "b": -1e-7, "y": 0}
        heard = [s for topic, raw in messages(shape, index, T + index, row) for s in feed.send(raw, topic)]
        assert heard == [(T + index, name, value) for name, value in row.items()]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_retained_message_is_not_a_sample(shape):
    feed = Feed(**SHAPES[shape][0])
    for topic, raw in messages(shape, 0, T, {"a": 1.0}):
        assert feed.send(raw, topic, retained=True) == []
    assert feed.counters.retained > 0
    assert [s for topic, raw in messages(shape, 1, T, {"a": 2.0}) for s in feed.send(raw, topic)] == [(T, "a", 2)]


@pytest.mark.parametrize(
    ("raw", "value"),
    [(b"1.5", 1.5), (b" -2\r\n", -2), (b'"3"', 3), (b"4\0", 4), (b"TRUE", 1), (b"nan", BAD), (b"null", BAD)],
)
def test_bare_values(raw, value):
    assert Feed(topic="plant/+", format="value").send(raw, "plant/a") == [(NOW, "a", value)]


def test_a_topic_names_its_sensor_by_its_longest_known_tail():
    feed = Feed(topic="plant/#", format="value", tags={"b": "motor/a", "y": "plant/state"})
    assert feed.send(b"1", "plant/pump/a") == [(NOW, "a", 1)]
    assert feed.send(b"1", "plant/motor/a") == [(NOW, "b", 1)]
    assert feed.send(b"Break", "plant/state") == [(NOW, "y", label_code("break"))]
    assert feed.send(b"1", "plant/banana") == []
    assert feed.counters.unmatched == 1


def test_a_topic_given_to_one_sensor():
    feed = Feed(format="value", sensor="b")
    assert feed.send({"v": 2, "ts": T * 1000, "q": "Good"}) == [(T, "b", 2)]
    assert feed.send({"v": 2, "ts": T * 1000, "q": 0}) == [(T, "b", BAD)]


def test_a_bare_value_on_a_json_input_says_what_to_set():
    feed = Feed()
    feed.send(b"1.5")
    assert "format: value" in feed.router.last_problem


def test_kepware_quality_and_several_values_of_one_tag():
    values = [
        {"id": "a", "v": 2, "q": True, "t": (T + 1) * 1000},
        {"id": "a", "v": 0, "q": False, "t": T * 1000},
        {"id": "b", "v": "7"},
    ]
    heard = Feed(format="kepware").send({"timestamp": (T + 2) * 1000, "values": values})
    assert heard == [(T, "a", BAD), (T + 1, "a", 2), (T + 2, "b", 7)]


def test_siemens_ids_without_metadata_and_its_time_series_form():
    feed = Feed(topic="ie/d/j/simatic/v1/s7c1/dp/#", format="siemens", tags={"a": "101", "b": "102"})
    records = {"records": [{"ts": ISO, "vals": [{"id": 101, "val": "5"}, {"id": "102", "val": 6, "qc": 1}]}]}
    assert feed.send(records, SIEMENS_TOPIC) == [(T, "a", 5), (T, "b", BAD)]
    assert feed.send(records, "ie/d/j/simatic/v1/s7c1/dp/w/plc") == []


def test_siemens_names_outlive_a_restart():
    first, second = Feed(**SHAPES["siemens"][0]), Feed(**SHAPES["siemens"][0])
    metadata, data = messages("siemens", 0, T, {"b": 1, "a": 2})
    first.send(metadata[1], metadata[0])
    second.router.restore(first.router.snapshot())
    assert second.send(data[1]) == [(T, "a", 2), (T, "b", 1)]


def test_a_single_telegraf_metric():
    assert Feed(format="telegraf").send({"name": "m", "fields": {"a": 1}, "timestamp": T}) == [(T, "a", 1)]


@pytest.mark.parametrize(
    ("field", "value"),
    [
        (5, 5),
        ({"Type": 11, "Body": 5}, 5),
        ({"Value": {"Type": 11, "Body": 5}, "StatusCode": 0x00960000}, 5),
        ({"Value": 5, "StatusCode": {"Symbol": "Good"}}, 5),
        ({"Value": 5, "StatusCode": {}}, 5),
        ({"Value": 5, "StatusCode": 0x40900000}, BAD),
        ({"Value": 5, "Status": {"Code": 0x808C0000}}, BAD),
        ({"StatusCode": {"Code": 0x80340000, "Symbol": "BadNodeIdUnknown"}}, BAD),
    ],
)
def test_opc_ua_values_and_status(field, value):
    network_message = {"Messages": [{"Timestamp": ISO, "Payload": {"a": field}}]}
    assert Feed(format="opcua").send(network_message) == [(T, "a", value)]


def test_opc_ua_minimal_layout_keep_alive_and_a_bad_data_set():
    feed = Feed(format="opcua")
    assert feed.send({"a": 1, "Status": "Running"}) == [(NOW, "a", 1)]
    assert feed.send({"Messages": [{"MessageType": "ua-keepalive", "Timestamp": ISO}]}) == []
    assert feed.send([{"Status": 0x80000000, "Payload": {"a": {"Value": 1}}}]) == [(NOW, "a", BAD)]
    assert feed.counters.malformed == 0


def test_a_layout_of_the_users_own():
    layout = {"records": "d.tags", "name": "n", "value": "x", "time": "at", "quality": "s", "good": ["0"]}
    tags = [{"n": "a", "x": 1, "s": 0}, {"n": "b", "x": 2, "s": 8}]
    feed = Feed(layout=layout, where={"line": "4"})
    assert feed.send({"at": T, "line": 4, "d": {"tags": tags}}) == [(T, "a", 1), (T, "b", BAD)]
    assert feed.send({"at": T, "line": 5, "d": {"tags": tags}}) == []


def test_values_sent_on_change_are_held_until_the_whole_input_falls_silent_even_across_a_restart():
    before, feed = Feed(hold="10min"), Feed(hold="10min")
    before.send({"a": 1})
    before.send({"b": 1}, now=NOW + 500)
    feed.router.restore(before.router.snapshot())
    feed.sink.held = before.sink.held
    feed.router.tick(NOW + 1000)
    assert feed.sink.held == {"a", "b"}
    feed.router.tick(NOW + 1101)
    assert feed.sink.held == set()
