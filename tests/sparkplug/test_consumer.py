import gzip
import zlib

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.monitor import BAD
from foreshock_agent.sparkplug.wire import new_payload
from support.brokers import wait_until
from support.sinks import NOW, Feed, Notes
from support.sparkplug import payload, peer

T = 1_700_000_000
INT16, INT64, DOUBLE = 2, 4, 10


class Plant(Feed):
    """An asset on device `press`, whose birth gives `a` the alias 0 and `b` the alias 1."""

    def __init__(self, born=True, **settings):
        super().__init__(topic="spBv1.0/plant/DDATA/gw/press", format="sparkplug", **settings)
        if born:
            self.be_born()

    def say(self, kind, seq, *metrics, device="press", now=NOW):
        topic = f"spBv1.0/plant/{kind}/gw" + (f"/{device}" if kind[0] == "D" else "")
        return self.send(bytearray(payload(seq, *metrics, time=T)), topic, now=now)

    def be_born(self, seq=0):
        self.say("NBIRTH", seq, bd_seq(7))
        a = {"name": b"a", "alias": 0, "datatype": DOUBLE, "double_value": 1.5, "timestamp": 1000}
        b = {"name": b"b", "alias": 1, "datatype": INT16, "int_value": 2}
        return self.say("DBIRTH", (seq + 1) % 256, a, b)

    def asks_rebirth(self, now):
        return [topic for topic, _ in self.router.tick(now)] == ["spBv1.0/plant/NCMD/gw"]


def bd_seq(value):
    return {"name": b"bdSeq", "datatype": INT64, "long_value": value}


def test_a_birth_gives_current_values_which_are_then_held():
    plant = Plant(born=False)
    assert plant.be_born() == [(T, "a", 1.5), (T, "b", 2)]
    assert plant.sink.held == {"a", "b"}


def test_data_by_alias_with_each_metrics_own_time():
    first, second = ({"alias": 0, "double_value": v, "timestamp": (T + v) * 1000} for v in (1, 2))
    assert Plant().say("DDATA", 2, first, second) == [(T + 1, "a", 1), (T + 2, "a", 2)]


@pytest.mark.parametrize(
    ("datatype", "field", "raw", "value"),
    [
        (1, "int_value", 0xFF, -1),
        (INT16, "int_value", 65449, -87),
        (INT16, "int_value", 4294967209, -87),
        (3, "int_value", 2**31, -(2**31)),
        (INT64, "long_value", 2**64 - 5, -5),
        (6, "int_value", 65449, 65449),
        (7, "int_value", 2**32 - 1, 2**32 - 1),
        (7, "long_value", 2**32 - 1, 2**32 - 1),
        (9, "float_value", 0.37, 0.37),
        (DOUBLE, "double_value", float("nan"), BAD),
        (11, "boolean_value", True, 1),
        (12, "string_value", b"4.5", 4.5),
    ],
)
def test_datatypes_come_from_the_birth(datatype, field, raw, value):
    plant = Plant()
    plant.say("DBIRTH", 2, {"name": b"a", "alias": 5, "datatype": datatype, "is_null": True})
    assert plant.sink.held == {"a"}
    assert plant.say("DDATA", 3, {"alias": 5, field: raw}) == [(T, "a", value)]


def test_nulls_quality_history_and_templates_as_the_official_schema_encodes_them():
    def with_quality(name, code):
        properties = {"keys": ["engUnit", "Quality"], "values": [{"string_value": "V"}, {"int_value": code}]}
        return {"name": name, "double_value": 3, "properties": properties}

    member = {"name": "temp", "datatype": INT16, "int_value": 65449}
    metrics = [
        with_quality("good", 192),
        with_quality("stale", 500),
        {"name": "null", "datatype": DOUBLE, "is_null": True, "double_value": 0},
        {"name": "old", "double_value": 1, "is_historical": True},
        {"name": "motor", "datatype": 19, "template_value": {"template_ref": "Motor", "metrics": [member]}},
        {"name": "table", "datatype": 16, "dataset_value": {"num_of_columns": 1}},
        {"name": "single", "float_value": 0.1, "timestamp": (T + 1) * 1000},
    ]
    with peer("encode") as encoder:
        encoder.tell({"timestamp": T * 1000, "seq": 0, "metrics": metrics})
        raw = bytes.fromhex(wait_until(lambda: encoder.heard)[0])
    plant = Plant(born=False, sink=Notes(("good", "stale", "null", "old", "motor/temp", "table", "single", "y")))
    assert plant.send(raw) == [
        (T, "good", 3),
        (T, "stale", BAD),
        (T, "null", BAD),
        (T, "motor/temp", -87),
        (T, "table", BAD),
        (T + 1, "single", 0.1),
    ]
    assert plant.counters.historical == 1


def test_without_a_birth_nothing_is_guessed():
    plant = Plant(born=False)
    assert plant.say("DDATA", 9, {"alias": 0, "double_value": 1}) == []
    assert plant.counters.before_birth == 1
    named = [{"name": b"a", "double_value": 1}, {"name": b"b", "int_value": 65449}]
    assert plant.say("DDATA", 10, *named) == [(T, "a", 1), (T, "b", BAD)]


def test_another_devices_metrics_are_not_ours_but_count_in_the_sequence():
    plant = Plant()
    assert plant.say("DDATA", 2, {"name": b"a", "double_value": 1}, device="pump") == []
    assert plant.say("DCMD", None, {"name": b"a", "double_value": 1}) == []
    plant.say("DDATA", 3)
    plant.router.tick(NOW + 9)
    assert plant.counters.sequence_gaps == 0


@pytest.mark.parametrize(
    ("kind", "seq", "metrics", "held"),
    [
        ("DDEATH", 2, [], set()),
        ("NDEATH", None, [bd_seq(7)], set()),
        ("NDEATH", None, [bd_seq(6)], {"a", "b"}),
        ("NBIRTH", 0, [bd_seq(8)], set()),
    ],
)
def test_a_death_ends_values_and_aliases_unless_it_is_an_old_will(kind, seq, metrics, held):
    plant = Plant()
    plant.say(kind, seq, *metrics)
    assert plant.sink.held == held
    assert bool(plant.say("DDATA", 3, {"alias": 0, "double_value": 1})) == bool(held)


def test_aliases_outlive_a_lost_connection_a_restart_and_a_reload():
    before, plant = Plant(), Plant(born=False)
    before.router.connection_lost()
    assert before.sink.held == set()
    plant.router.restore(before.router.snapshot())
    assert plant.say("DDATA", 40, {"alias": 1, "int_value": 65535}) == [(T, "b", -1)]
    assert plant.sink.held == {"b"}


@pytest.mark.parametrize(
    ("seqs", "gaps"),
    [([255, 0, 1], 0), ([0, 255, 1], 0), ([255, 255, 0], 0), ([255, 1, 2], 1), ([200, 201], 1)],
)
def test_a_gap_counts_once_reordering_is_ruled_out(seqs, gaps):
    plant = Plant(born=False, rebirth=True)
    plant.be_born(seq=253)
    for seq in seqs:
        assert plant.say("DDATA", seq, {"alias": 0, "double_value": 1})
    assert not plant.asks_rebirth(NOW + 1)
    assert plant.asks_rebirth(NOW + 2) == bool(gaps)
    assert plant.counters.sequence_gaps == gaps


def test_rebirth_is_asked_only_if_allowed_ever_more_slowly_and_until_the_birth():
    assert not Plant(born=False).asks_rebirth(NOW)
    plant = Plant(born=False, rebirth=True)
    assert [second for second in range(100) if plant.asks_rebirth(NOW + second)] == [0, 5, 15, 35, 75]
    plant.be_born()
    assert not plant.asks_rebirth(NOW + 1000)
    plant.router.connection_lost()
    assert plant.asks_rebirth(NOW + 1001)


def test_a_counter_clock_is_refused():
    with pytest.raises(InputError, match="counter"):
        Plant(sink=Notes(clock="counter"))


@pytest.mark.parametrize("absence", ["lost connection", "restart", "gap"])
def test_a_death_counts_after_a_birth_that_may_have_been_missed(absence):
    plant = Plant()
    {"lost connection": plant.router.connection_lost, "restart": plant.router.resume, "gap": list}[absence]()
    plant.say("DDATA", 9 if absence == "gap" else 2, {"alias": 0, "double_value": 1})
    assert "a" in plant.sink.held
    plant.say("NDEATH", None, bd_seq(8))
    assert plant.sink.held == set()
    plant.be_born()
    plant.say("NDEATH", None, bd_seq(6))
    assert plant.sink.held == {"a", "b"}


@pytest.mark.parametrize("device", ["press", "pump"])
def test_named_data_after_a_death_prompts_a_rebirth(device):
    plant = Plant(rebirth=True)
    plant.say("NDEATH", None, bd_seq(7))
    assert not plant.asks_rebirth(NOW)
    plant.say("DDATA", 5, {"name": b"a", "double_value": 1}, device=device)
    assert plant.asks_rebirth(NOW)


@pytest.mark.parametrize(
    "spoilt",
    [
        {"is_null": True},
        {"template_value": {}, "properties": {"keys": [b"Quality"], "values": [{"int_value": 0}]}},
        {
            "template_value": {"metrics": [{"name": b"a", "double_value": 0}]},
            "properties": {"keys": [b"Quality"], "values": [{"int_value": 500}]},
        },
    ],
)
def test_a_null_or_bad_template_spoils_all_its_members(spoilt):
    plant = Plant(born=False, prefix="motor/")
    members = [{"name": name, "datatype": DOUBLE, "double_value": 1} for name in (b"a", b"b")]
    plant.say("DBIRTH", 0, {"name": b"motor", "alias": 3, "datatype": 19, "template_value": {"metrics": members}})
    assert plant.say("DDATA", 1, {"alias": 3} | spoilt) == [(T, "a", BAD), (T, "b", BAD)]


@pytest.mark.parametrize(("code", "value"), [(192, 1), (200, 1), (203, 1), (216, 1), (0, BAD), (2147484160, BAD)])
def test_each_kind_of_good_quality(code, value):
    properties = {"keys": [b"Quality"], "values": [{"int_value": code}]}
    assert Plant().say("DDATA", 2, {"alias": 0, "double_value": 1, "properties": properties}) == [(T, "a", value)]


def compressed(body):
    return type(new_payload())(uuid=b"SPBV1.0_COMPRESSED", body=body, seq=2).SerializeToString()


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_compressed_payloads_are_read_within_the_limit(compress):
    plant, body = Plant(), compress(payload(None, {"alias": 0, "double_value": 4}, time=T))
    assert plant.send(compressed(body)) == [(T, "a", 4)]
    plant.say("DDATA", 3)
    plant.router.tick(NOW + 9)
    assert plant.counters.sequence_gaps == 0
    for raw, cause in [(compress(bytes(2**21)), "once decompressed"), (body[:-9], "cut short"), (b"no", "neither")]:
        assert plant.send(compressed(raw)) == []
        assert cause in plant.router.last_problem
