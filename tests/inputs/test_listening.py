"""What `check` says of live messages."""

import json

import msgspec
import pytest
import yaml

from foreshock_agent.cli.listening import describe, suggest
from foreshock_agent.inputs import InputSettings
from support.shapes import SHAPES, messages
from support.sinks import NOW, Feed, Notes

COLUMNS = ("flow", "oil_temp", "y")


def heard(*pairs):
    return [
        (topic, body if isinstance(body, bytes) else json.dumps(body).encode(), False, NOW) for topic, body in pairs
    ]


def lines(pairs, **settings):
    return list(describe(Notes(COLUMNS), msgspec.convert({"topic": "g"} | settings, InputSettings), heard(*pairs)))


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_shows_its_time_and_values(shape):
    (sound, time), (_, values) = lines(messages(shape, 0, NOW - 1, {"flow": 1.5, "oil_temp": 60}), **SHAPES[shape][0])
    assert sound
    assert time.startswith("time 2027-01-15T07:59:59Z, from `")
    assert "flow = 1.5" in values


def test_bad_quality_a_wrong_zone_and_an_unknown_time_key_stand_out():
    time, values = lines([("g", {"ts": NOW + 7200, "flow": 1, "oil_temp": {"value": 0, "quality": 24}})])
    assert (time[0], "from `ts`: 2h ahead" in time[1]) == (False, True)
    assert values[1] == "oil_temp = bad (`quality` is '24'), flow = 1"
    assert "set layout: {time: meta.when}" in lines([("g", {"meta": {"when": NOW}, "flow": 1})])[0][1]
    assert "cannot be read" in lines([("g", {"timestamp": "15/01/2027 08:00:00", "flow": 1})])[0][1]


@pytest.mark.parametrize(
    "pairs",
    [
        [("g", {"Flow": 1, "OilTemp": 2})],
        [("g", {"flow": 1, "oil_tmp": 2})],
        [("g", {"d": {"flow": [1], "oil_temp": [2]}})],
        [("g", {"values": [{"id": "Ch 1.PLC.flow", "v": 1}, {"id": "Ch 1.PLC.oil_temp", "v": 2}]})],
        [("g", {"d": {"tags": [{"unit": "l", "tag": "flow", "x": 1}, {"unit": "C", "tag": "oil_temp", "x": 2}]}})],
        [("g", {"tag": "flow", "value": 1}), ("g", {"tag": "oil_temp", "value": 2})],
        [("g", b"press flow=1,oil_temp=2i")],
        [("g", [{"bn": "urn:dev:", "n": "flow", "v": 1}, {"n": "oil_temp", "v": 2}])],
        [("g/flow", 1), ("g/OIL-TEMP", 2)],
    ],
)
def test_the_suggested_settings_work(pairs):
    missing = (
        [name for name in COLUMNS if name not in pairs[0][1]]
        if pairs[0][1] == {"flow": 1, "oil_tmp": 2}
        else list(COLUMNS)
    )
    advice = suggest(Notes(COLUMNS), InputSettings("g/#"), heard(*pairs), missing)
    feed = Feed(Notes(COLUMNS), "g/#", **yaml.safe_load("{" + advice.partition(", set ")[2] + "}"))
    assert [sample[1:] for topic, body in pairs for sample in feed.send(body, topic)] == [("flow", 1), ("oil_temp", 2)]


def test_sparkplug_names_are_suggested_and_unlike_names_are_listed():
    settings = msgspec.convert(SHAPES["sparkplug"][0], InputSettings)
    birth = heard(*messages("sparkplug", 0, NOW, {"Pump/flow": 1.0, "Pump/oil_temp": 2.0}))
    assert suggest(Notes(COLUMNS), settings, birth, list(COLUMNS)).endswith("set prefix: Pump/")
    unlike = heard(("g", {"sensor_12": 1, "m": {"amps": [1, 2]}}))
    advice = suggest(Notes(("sensor_11", "y")), InputSettings("g"), unlike, ["sensor_11", "y"])
    assert advice.startswith("it publishes sensor_12, m.amps.0, m.amps.1.")
