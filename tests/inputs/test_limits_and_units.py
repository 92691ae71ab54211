"""Payloads that would hold up every asset, and SenML's units."""

import sys

import pytest

from foreshock_agent.inputs import Router
from foreshock_agent.inputs.parsing import MAX_RECORDS
from foreshock_agent.monitor import BAD
from support.sinks import NOW, Feed, Notes


def calls_made(work):
    """How many Python functions it calls: a measure of its cost that no load on the machine changes."""
    calls = 0

    def count(_frame, event, _argument):
        nonlocal calls
        calls += event == "call"

    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(None)
    return calls


@pytest.mark.parametrize("settings", [{}, {"format": "value", "sensor": "a"}, {"format": "opcua"}])
@pytest.mark.parametrize("shape", [b"[%b]", b'{"a": [%b]}'])
def test_a_long_array_of_nans_is_not_searched_for_names(settings, shape):
    feed, count = Feed(**settings), 5000
    payload = shape % b",".join([b"NaN"] * count)
    assert calls_made(lambda: feed.send(payload)) < 2.5 * count
    assert feed.sink.samples in ([], [(NOW, "a", BAD)])


@pytest.mark.parametrize(
    ("settings", "payload"),
    [
        ({}, b"[%b]" % b",".join([b'{"a":NaN}'] * MAX_RECORDS)),
        ({"format": "telegraf"}, b"m a=NaN\n" * (MAX_RECORDS + 1)),
        ({"format": "sparkplug", "topic": "spBv1.0/G/NDATA/N"}, b"\x12\0" * (MAX_RECORDS + 1)),
    ],
    ids=["json", "lines", "sparkplug"],
)
def test_more_records_than_the_limit_are_refused(settings, payload):
    feed = Feed(**settings)
    assert feed.send(payload) == []
    assert "limit of 65,536" in feed.router.last_problem


def test_senml_quantities_that_share_a_name_are_told_apart_by_their_units():
    pack = [{"bn": "probe", "bu": "%RH", "v": 20}, {"u": "Cel", "v": 4.5}, {"u": "lat", "v": 60}]
    feed = Feed(format="senml", tags={"a": "probe[Cel]", "b": "probe[%RH]"})
    assert (feed.send(pack), feed.counters.malformed) == ([(NOW, "a", 4.5), (NOW, "b", 20)], 0)
    bare = Feed(format="senml", tags={"a": "probe"})
    assert bare.send(pack) == [(NOW, "a", 20)]
    assert '"probe[%RH]"' in bare.router.last_problem


def test_a_senml_unit_that_changes_is_reported_and_not_scored_even_after_a_restart():
    feed = Feed(format="senml")
    assert feed.send([{"n": "a", "u": "Cel", "v": 20}]) == [(NOW, "a", 20)]
    saved, feed.router, feed.sink = feed.router.snapshot(), Router(), Notes()
    feed.router.add(feed.sink, feed.inputs)
    feed.router.restore(saved)
    assert feed.send([{"n": "a", "u": "K", "v": 293}, {"n": "b", "u": "K", "v": 1}]) == [(NOW, "b", 1)]
    assert "came in 'K' and was left out, as it came in 'Cel' before" in feed.router.last_problem
    assert feed.send([{"n": "a", "v": 21}]) == [(NOW, "a", 21)]
