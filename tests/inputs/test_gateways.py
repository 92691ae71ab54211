"""Times, qualities and shapes, as gateways spell them."""

import pytest

from foreshock_agent.basics.labels import label_code
from foreshock_agent.monitor import BAD
from support.sinks import NOW, Feed, Notes

T = 1_700_000_000
ISO = "2023-11-14T22:13:20Z"


@pytest.mark.parametrize(
    "key", ["timestamp", "Time", "TimeStamp", "time_stamp", "@timestamp", "ts", "timestamp_ms", "t", "dateTime"]
)
def test_a_time_under_any_usual_name_in_every_format(key):
    for format, message in {
        "json": {key: ISO, "a": 1},
        "value": {key: T * 1000, "value": 1},
        "kepware": {"values": [{"id": "a", "v": 1, key: T}]},
        "siemens": {key: T, "vals": [{"id": "a", "val": 1}]},
        "telegraf": {key: T, "fields": {"a": 1}},
        "opcua": {"Payload": {"a": {"Value": 1, key: ISO}}},
    }.items():
        assert Feed(topic="a", format=format).send(message) == [(T, "a", 1)], format
    assert Feed(prefix="d.").send({"d": {key: T, "a": 1}}) == [(T, "a", 1)]


@pytest.mark.parametrize(
    "when",
    [
        {"ts": "2023/11/14 22:13:20"},
        {"ts": "2023-11-14 22:13:20 UTC"},
        {"ts": "2023-11-14 23:13:20.000 +0100 CET"},
        {"ts": "2023-11-14T23:13:20+01:00[Europe/Berlin]"},
        {"ts": "Tue, 14 Nov 2023 22:13:20 GMT"},
        {"ts": "DT#2023-11-14-22:13:20"},
        {"ts": "20231114T221320Z"},
        {"time": 20231114221320},
        {"ts": f"/Date({T}000)/"},
        {"time": 133444736000000000},
        {"ts": 638355968000000000},
        {"ts": {"seconds": T - 1, "nanos": 10**9}},
        {"date": "2023-11-14", "time": "22:13:20"},
        {"header": {"stamp": {"sec": T}}},
        {"received_at": ISO},
    ],
)
def test_a_time_however_it_is_written(when):
    assert Feed().send({"a": 1} | when) == [(T, "a", 1)]
    assert Feed(topic="a", format="value").send({"value": 1} | when) == [(T, "a", 1)]


def test_the_time_of_measuring_beats_that_of_sending():
    assert Feed(prefix="d.").send({"sentAt": T + 9, "d": {"ts": T, "a": 1}}) == [(T, "a", 1)]


@pytest.mark.parametrize(
    "other",
    [
        {"t": 21.5},
        {"ts": 86_400_000},
        {"date": "2023-11-14"},
        {"q": 0},
        {"quality": 0.5},
        {"quality": 97},
        {"Quality": "A"},
        {"status": 0x8001},
        {"status": False},
        {"status": "Stopped"},
        {"status": "error", "valid": False, "error": "E12"},
        {"a_quality": 0.97},
        {"ts": "11/12/2023 22:13:20"},
    ],
)
def test_an_unused_measurement_is_taken_for_neither_time_nor_quality(other):
    assert Feed().send({"a": 1} | other) == [(NOW, "a", 1)]


def test_sensors_called_t_and_quality_stay_sensors():
    feed = Feed(Notes(("t", "quality", "a", "y")))
    assert feed.send({"t": T, "quality": 0, "a": 1}) == [(NOW, "t", T), (NOW, "quality", 0), (NOW, "a", 1)]
    assert feed.send([{"t": T + 9, "ts": T}]) == [(T, "t", T + 9)]
    assert Feed(tags={"a": "ts"}).send({"ts": T}) == [(NOW, "a", T)]


def test_a_stated_layout_is_not_added_to():
    feed = Feed(layout={"time": "at", "quality": "s"})
    assert feed.send({"timestamp": T, "quality": "Bad", "a": 1}) == [(NOW, "a", 1)]
    assert Feed().send({"time": T, "timestamp": T + 5, "a": 1}) == [(T, "a", 1)]


@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("quality", [True, "Good", "GOOD_Provisional", "OK", "192", 216, 200, 203, 0x01C0, "0xC0"], [False, 0, 24, 64]),
        ("Quality", ["Good (0x0)", "Fine. StatusGoodClamped (0x300000)"], ["Comm Failure", "x (0x808D0000)", 500]),
        ("q", [{"name": "Good", "code": 192}], [257, 516, 1073742080, -2147483136, "Uncertain", "Bad_Stale"]),
        ("status_code", [0, 0x00960000, 0x0096, "Good"], [0x40900000, 0x4090, 0x808C0000, 0x808C, -2138308608]),
        ("status", [0, "Good", "Running"], [0x808C0000, "BadSensorFailure"]),
        ("qc", [2, 3], [0, 1]),
        ("statusCode", [{}, {"value": 0}], [{"value": 0x808C0000}, {"name": "BadNoCommunication"}]),
        ("quality", [192.0, {"isGood": True}], [24.0, {"value": 0}, {"name": "Bad_Stale", "code": 516}]),
        ("status", ["fault", "{alarm}"], ["offline", "Timeout", "{fault,stale}"]),
        ("isValid", [True], [False]),
        ("error", [False, "", "none", 0.3], [True, "no response"]),
        ("properties", [{"Quality": {"type": "Int32", "value": 192}}], [{"Quality": {"type": "Int32", "value": 0}}]),
    ],
)
def test_each_standards_range_of_qualities(key, good, bad):
    for code, value in [*((code, 7) for code in good), *((code, BAD) for code in bad)]:
        reading = {"value": 7, key: code}
        assert Feed().send({"a": reading}) == [(NOW, "a", value)], code
        assert Feed(tags={"a": "m.value"}).send({"m": reading}) == [(NOW, "a", value)], code
        assert Feed(topic="a", format="value").send(reading) == [(NOW, "a", value)], code
        assert Feed(format="kepware").send({"values": [{"id": "a"} | reading]}) == [(NOW, "a", value)], code


@pytest.mark.parametrize("quality", [{"quality": "Bad"}, {"Quality": 24}, {"q": False}, {"statusCode": 0x80050000}])
def test_a_records_quality_holds_for_all_its_sensors(quality):
    spoilt = [(NOW, "a", BAD), (NOW, "b", BAD)]
    assert Feed().send({"a": 1, "b": 2} | quality) == spoilt
    assert Feed(format="telegraf").send({"fields": {"a": 1, "b": 2} | quality}) == spoilt


def test_a_quality_named_after_a_sensor_spoils_only_that():
    row = {"a": 1, "a_quality": 192, "b": 2, "b.Quality": "Bad"}
    assert Feed().send(row) == [(NOW, "a", 1), (NOW, "b", BAD)]
    assert Feed(Notes(("a", "a_quality", "y"))).send({"a": 1, "a_quality": 0}) == [(NOW, "a", 1), (NOW, "a_quality", 0)]
    assert Feed(format="telegraf").send(b"plc,quality=Bad a=1") == [(NOW, "a", BAD)]


def test_batches_as_lines_pairs_or_typed_values():
    batch = [(T, "a", 1), (T + 1, "a", 2)]
    assert Feed().send(b'{"ts": %d, "a": 1}\n{"ts": %d, "a": 2}\n' % (T, T + 1)) == batch
    assert Feed().send({"a": [[T, 1], [T + 1, 2]]}) == batch
    values = [{"timestamp": {"timeInSeconds": time}, "value": {"doubleValue": value}} for time, _, value in batch]
    assert Feed(layout={"name": "alias", "value": "values"}).send({"alias": "a", "values": values}) == batch


def test_arrays():
    feed = Feed(tags={"a": "meter.amps.2", "b": "drives.1.rpm"})
    assert feed.send({"meter": {"amps": [1, 2, 3]}, "drives": [{}, {"rpm": 4}]}) == [(NOW, "a", 3), (NOW, "b", 4)]
    assert Feed().send({"a": [5], "b": [{"ts": T, "v": 1}, {"ts": T + 1, "v": 2}]}) == [
        (T, "b", 1),
        (T + 1, "b", 2),
        (NOW, "a", 5),
    ]
    assert Feed(tags={"a": "1"}, layout={"time": "0"}).send([[T, 8], [T + 1, 9]]) == [(T, "a", 8), (T + 1, "a", 9)]
    assert Feed(layout={"records": "d.0.rows"}).send({"d": [{"rows": [{"a": 1}]}]}) == [(NOW, "a", 1)]
    assert Feed(topic="a", format="value").send([1.5]) == [(NOW, "a", 1.5)]


@pytest.mark.parametrize(
    "broken",
    [
        {"Type": 19, "Body": 0x808C0000},
        {"UaType": 19, "Value": {"Code": 0x808C0000}},
        {"StatusCode": 0x808C0000},
        {"Code": 0x808C0000, "Symbol": "BadSensorFailure"},
    ],
)
def test_one_bad_opc_ua_field_spoils_only_itself(broken):
    message = {"Status": 0x808C, "Payload": {"a": 1, "b": broken, "Quality": 0}}
    assert Feed(format="opcua").send(message) == [(NOW, "a", 1), (NOW, "b", BAD)]


@pytest.mark.parametrize(
    ("kind", "changed", "times"),
    [("keyframe", -0.25, (-0.25, -0.25)), ("keyframe", -60, (0, 0)), ("deltaframe", -60, (-60, -900))],
)
def test_a_key_frame_says_what_holds_now(kind, changed, times):
    fields = {"a": {"Value": 1, "SourceTimestamp": T + changed}, "b": {"Value": 2, "SourceTimestamp": T - 900}}
    samples = Feed(format="opcua").send({"MessageType": f"ua-{kind}", "Timestamp": ISO, "Payload": fields})
    assert set(samples) == {(T + times[0], "a", 1), (T + times[1], "b", 2)}


def test_an_opc_ua_field_whose_time_is_null_takes_the_messages():
    fields = {"a": {"Value": 1, "SourceTimestamp": "0001-01-01T00:00:00Z"}}
    assert Feed(format="opcua").send({"Timestamp": ISO, "Payload": fields}) == [(T, "a", 1)]


def test_opc_publisher_samples_go_by_display_name_or_node_id():
    samples = [
        {"NodeId": "ns=2;i=7", "DisplayName": "a", "Value": {"Value": 1, "SourceTimestamp": ISO}},
        {"NodeId": "http://plant/ua#s=b", "Timestamp": ISO, "Value": {"Value": 2, "StatusCode": {"Symbol": "Bad"}}},
    ]
    assert Feed(format="opcua").send(samples) == [(T, "a", 1), (T, "b", BAD)]
    assert Feed(format="opcua", tags={"b": "ns=2;i=7"}).send(samples[0]) == [(T, "a", 1), (T, "b", 1)]


def test_line_protocol():
    feed = Feed(format="telegraf", tags={"a": "oil temp"}, where={"name": "big press", "tags.site": "a,b"})
    lines = [
        "# a comment",
        rf'big\ press,site=a\,b note="x, b=9 \"",oil\ temp=-1.5e1,b=3u,y="Jam" {T}000000000',
        "big\\ press,site=c b=4i",
        "big press b",
        "big\\ press,site=a\\,b b=t",
    ]
    heard = feed.send("\r\n".join(lines).encode())
    assert heard == [(T, "a", -15), (T, "b", 3), (T, "y", label_code("jam")), (NOW, "b", 1)]
    assert "'big press b'" in feed.router.last_problem


def test_senml_base_fields_and_relative_times():
    feed = Feed(format="senml", prefix="m:")
    pack = [{"bn": "m:", "bt": T, "bv": 10}, {"n": "a", "v": 1, "t": -1}, {"n": "y", "vb": True}, {"bn": "m:b", "s": 4}]
    assert feed.send(pack) == [(T - 1, "a", 11), (T, "b", 4), (T, "y", 1)]
    assert feed.send([{"n": "m:a", "v": 1, "t": -5}, {"n": "m:b", "vs": "2"}]) == [(NOW - 5, "a", 1), (NOW, "b", 2)]
    assert feed.send([{"n": "m:a", "v": 1, "new_": 1}]) == feed.send([{"n": 1, "v": 1}]) == []
    assert feed.counters.malformed == 2
