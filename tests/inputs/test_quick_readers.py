"""The quick readers give what the general ones give. An observer makes a router take the general way."""

import json
import math
import random

import msgspec
import numpy as np
import pytest

from foreshock_agent.inputs import InputSettings, Router
from foreshock_agent.inputs.sparkplug_data import PlainDataReader
from foreshock_agent.sparkplug.scan import shortest_decimal
from foreshock_agent.sparkplug.wire import new_payload
from support.sinks import Notes

NOW = 1_800_000_000.0
NAMES = ("a", "ab", "é", "c", "d", "unwanted", "y")
DATATYPES = dict(zip(NAMES, (9, 1, 3, 4, 8, 10, 11), strict=True))


def outcomes(settings, messages, observer):
    router = Router(observer)
    sinks = [Notes(("a", "ab", "é", "c", "d", "y")), Notes(("d", "unborn", "a", "y"))]
    for sink in sinks:
        router.add(sink, [msgspec.convert(settings, InputSettings)])
    found = []
    for topic, payload in messages:
        router.dispatch(topic, payload, False, NOW)
        found.append([(sorted(sink.samples), sorted(sink.held), dict(sink.unused)) for sink in sinks])
        found.append((repr(router.counters), router.tick(NOW)))
        for sink in sinks:
            sink.samples = []
    learnt = json.loads(router.snapshot())
    return found, learnt["nodes"], [sorted(heard["columns"]) for heard in learnt["heard"].values()]


def assert_same(settings, messages):
    assert outcomes(settings, messages, None) == outcomes(settings, messages, lambda *_: None)


def add_metric(payload, rng):
    name = rng.choice((*NAMES, *NAMES, "unborn", "stranger"))
    metric = payload.metrics.add()
    if name in NAMES and rng.random() < 0.6:
        metric.alias = 100 - NAMES.index(name)
    else:
        metric.name = name.encode()
    values = {
        "float_value": rng.choice([0.37, rng.uniform(-1e4, 1e4), 0.0, 1e-30, math.nan]),
        "double_value": rng.choice([rng.random(), -math.inf]),
        "int_value": rng.choice([5, 200, 2**32 - 3]),
        "long_value": rng.choice([5, 2**40, 2**64 - 3]),
        "boolean_value": rng.random() < 0.5,
    }
    field = rng.choice(list(values))
    setattr(metric, field, values[field])
    extras = {"timestamp": 1_700_000_000_123 + rng.randrange(2), "datatype": 2, "string_value": b"7", "alias": 999}
    extras |= {"is_null": rng.random() < 0.5, "is_historical": rng.random() < 0.5}
    for field, value in extras.items():
        if rng.random() < (0.4 if field == "timestamp" else 0.03):
            setattr(metric, field, value)
    if rng.random() < 0.02:
        metric.properties.keys.append(b"Quality")
        metric.properties.values.add(int_value=rng.choice([0, 192]))


def sparkplug_messages(rng):
    for number in range(400):
        payload = new_payload()
        payload.seq = (number + (rng.random() < 0.02)) % 256
        payload.timestamp = rng.choice([0, 1_700_000_000_123])
        kind = {50: "NBIRTH", 300: "NDEATH", 330: "NBIRTH"}.get(number, "NDATA")
        if kind == "NBIRTH":
            for index, (name, datatype) in enumerate(DATATYPES.items()):
                payload.metrics.add(name=name.encode(), alias=100 - index, datatype=datatype, int_value=1)
        for _ in range(rng.randrange(4) if kind == "NDATA" else 0):
            add_metric(payload, rng)
        data = bytearray(payload.SerializeToString())
        if kind == "NDATA" and rng.random() < 0.1:
            data[rng.randrange(len(data))] = rng.randrange(256)
            data = data[: rng.choice([len(data), rng.randrange(len(data))])]
        yield f"spBv1.0/plant/{kind}/pm1", bytes(data)


@pytest.mark.parametrize("seed", range(3))
def test_sparkplug_data_whole_or_damaged(seed, monkeypatch):
    delivered = []
    deliver = PlainDataReader.deliver
    monkeypatch.setattr(PlainDataReader, "deliver", lambda *given: delivered.append(1) or deliver(*given))
    settings = {"topic": "spBv1.0/plant/NDATA/pm1", "format": "sparkplug", "rebirth": True}
    assert_same(settings, list(sparkplug_messages(random.Random(seed))))
    assert len(delivered) > 150


def test_a_32_bit_float_gets_the_digits_that_numpy_prints():
    rng = np.random.default_rng(0)
    anywhere = rng.choice([-1, 1], 3000) * 10 ** rng.uniform(-12.9, 14.9, 3000)
    short = rng.integers(0, 10**5, 1000) / 100
    for single in np.concatenate([anywhere, short, 2.0 ** np.arange(-42, 49), 10.0 ** np.arange(-12, 15)]).astype("f4"):
        assert shortest_decimal(single) == float(str(single))


def test_json_rows_whose_keys_change_from_one_to_the_next():
    rng = random.Random(0)
    usual = {"a": 1.5, "ab": 2, "é": True, "c": -4.0, "d": 5.0, "y": 0, "stamp": "2026-03-01T08:00:00Z", "other": 1}
    rare = {"a": None, "c": "x", "d": {"value": 1}, "ts": 1_700_000_000, "quality": "bad", "a_quality": 0, "time": 3}
    messages = []
    for _ in range(500):
        document = {key: value for key, value in usual.items() if rng.random() < 0.4}
        document |= {key: value for key, value in rare.items() if rng.random() < 0.05}
        messages.append(("plant/pm1", json.dumps(document).encode()))
    assert_same({"topic": "plant/pm1", "hold": "1h"}, messages)


def test_single_values_that_are_held():
    payloads = (b"1.5", b"nan", b'{"value": 2, "time": "2026-03-01T08:00:00Z"}', b'{"value": 2, "time": "x"}', b"")
    messages = [(f"plant/{name}", payload) for name in ("a", "y", "other") for payload in payloads]
    assert_same({"topic": "plant/+", "format": "value", "hold": "1h"}, messages)
