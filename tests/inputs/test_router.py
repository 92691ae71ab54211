import random
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.yaml_file import read_yaml, to_settings
from foreshock_agent.inputs import InputSettings, Router, router
from foreshock_agent.inputs.settings import Format
from support.shapes import SHAPES, messages
from support.sinks import NOW, Feed, Notes

T = 1_700_000_000
_SPLINTERS = [
    b"null",
    b"[]",
    b"{}",
    b'"',
    b"\\",
    b"\xff",
    b"\0",
    b"-1e999",
    b"NaN",
    b'"\\ud800"',
    b"true",
    b"[" * 2000,
]


def _damage(raw, rng):
    start = rng.randrange(len(raw))
    match rng.randrange(6):
        case 0:
            return raw[:start]
        case 1:
            return rng.randbytes(rng.randrange(40))
        case 2:
            return raw[:start] + rng.randbytes(1) + raw[start + 1 :]
        case 3:
            return raw[:start] + rng.choice(_SPLINTERS) + raw[start + rng.randrange(8) :]
    # Often still JSON, but with a value of the wrong kind.
    start = raw.find(b":", start) + 1
    return raw[:start] + rng.choice(_SPLINTERS) + b', "was":' + raw[start:]


@pytest.mark.parametrize("shape", SHAPES)
def test_100_000_damaged_payloads_cost_no_good_sample(shape):
    rng, feed = random.Random(shape), Feed(**SHAPES[shape][0])
    row = {"a": 1.5, "b": -2.0, "y": 0}
    for topic, raw in messages(shape, 0, T, row):
        feed.send(raw, topic)
    per_row = 10
    for index in range(1, 100_000 // len(SHAPES) // per_row + 1):
        good = messages(shape, index, T + index, row)
        for topic, raw in rng.choices(good, k=per_row):
            feed.send(_damage(raw, rng), topic)
        heard = [sample for topic, raw in good for sample in feed.send(raw, topic)]
        assert heard == [(T + index, name, value) for name, value in row.items()]
    assert feed.counters.malformed > 2000


@pytest.mark.parametrize("shape", ["siemens", "sparkplug"])
def test_damaged_metadata_and_births_leave_a_state_that_can_be_saved(shape):
    rng, feed = random.Random(shape), Feed(**SHAPES[shape][0])
    topic, raw = messages(shape, 0, T, {"a": 1.5, "b": -2.0})[0]
    for _ in range(3000):
        feed.send(_damage(raw, rng), topic)
        feed.router.restore(feed.router.snapshot())
    assert feed.counters.malformed > 1000


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b" " * 2**20 + b"{}", "larger than the limit"),
        (b"[" * 33 + b"]" * 33, "nested deeper"),
        (b'{"a": 1, "x": ' + b"[" * 500_000 + b"]" * 500_000 + b"}", "nested deeper"),
    ],
    ids=["size", "depth", "depth under an unknown key"],
)
def test_limits(raw, cause):
    feed = Feed()
    assert feed.send(raw) == []
    assert cause in feed.router.last_problem


def test_brackets_in_text_are_not_nesting():
    assert Feed().send([{"a": 1, "note": '\\"' + "[" * 99}]) == [(NOW, "a", 1)]


def test_the_topic_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(router, "MAX_CACHED_TOPICS", 10)
    feed = Feed(topic="plant/#")
    assert all(feed.send({"a": 1}, f"plant/{number}") for number in range(100))
    assert len(feed.router._handlers) <= 10


def test_assets_share_a_topic():
    feed, other = Feed(qos=0), Notes()
    feed.send({"a": 1})
    feed.router.add(other, [InputSettings("plant/pm1"), InputSettings("more/+", qos=0)])
    assert feed.router.subscriptions() == {"more/+": 0, "plant/pm1": 1}
    assert feed.send({"a": 2}) == other.samples == [(NOW, "a", 2)]


@pytest.mark.parametrize(("snapshot", "cause"), [(b"{", "damaged"), (b'{"format": 2}', "newer")])
def test_a_snapshot_that_cannot_be_used(snapshot, cause):
    with pytest.raises(InputError, match=cause):
        Router().restore(snapshot)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"topic": "a/#/b"}, "comes last"),
        ({"topic": "a/b+"}, "whole level"),
        ({"topic": ""}, "empty"),
        ({"topic": "$share/g/a"}, "shared subscription"),
        ({"topic": "a", "format": "kepwere"}, "Did you mean `kepware`"),
        ({"topic": "a", "layout": {"feilds": "x"}}, "Did you mean `fields`"),
        ({"topic": "a", "hold": "true"}, "not a duration"),
        ({"topic": "a", "sensor": "x"}, "format: value"),
        ({"topic": "a", "timezone": "Mars/Base"}, "timezone"),
        ({"topic": "spBv1.0/g/NDATA/n"}, "format: sparkplug"),
        ({"topic": "spBv1.0/g/#", "format": "sparkplug"}, "one Sparkplug node or device"),
        ({"topic": "spBv1.0/g/DDATA/n", "format": "sparkplug"}, "one Sparkplug node or device"),
    ],
)
def test_settings_that_cannot_work(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        to_settings(settings, InputSettings, tmp_path / "agent.yaml")


def test_protobuf_is_not_loaded_without_sparkplug():
    program = "import sys, foreshock_agent.inputs; sys.exit('google.protobuf' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_manuals_examples_are_valid(tmp_path):
    manual, file = Path(__file__).parents[2] / "docs/inputs.md", tmp_path / "example.yaml"
    entries = []
    for example in re.findall(r"```yaml\n(inputs:.*?)```", manual.read_text(encoding="utf-8"), re.DOTALL):
        file.write_text(example)
        entries += [to_settings(entry, InputSettings, file) for entry in read_yaml(file)["inputs"]]
    Router().add(Notes(), entries)
    assert {entry.format for entry in entries} == set(get_args(Format))
