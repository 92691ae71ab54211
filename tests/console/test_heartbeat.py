"""What the agent adds to its messages for the console's sake."""

import json
from types import SimpleNamespace

import msgspec
import numpy as np

from foreshock_agent.basics.problems import Problems
from foreshock_agent.messages.asset import AssetState
from foreshock_agent.mqtt.publisher import Topics
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_agent.runtime.fleet import Fleet
from foreshock_agent.status import agent as agent_status
from foreshock_agent.status.assets import StatePublisher
from support.agents import asset, write_config
from support.bundles import START


def publisher_into(sent):
    def retain(_topic, payload):
        sent.append(json.loads(payload))

    return SimpleNamespace(topics=Topics("f", "a"), events_delivered=0, retain=retain)


def test_an_idle_agent_repeats_its_status_and_says_at_once_when_its_input_is_lost(tmp_path, bundle, monkeypatch):
    clock, sent, link = SimpleNamespace(now=0), [], SimpleNamespace(ready=True)
    monkeypatch.setattr(agent_status, "time", SimpleNamespace(monotonic=lambda: clock.now, time=lambda: clock.now))
    durable = DurableFleet(load_config(write_config(tmp_path, 1883)), Problems())
    status = agent_status.StatusPublisher("a", durable, publisher_into(sent), None, [link], False)
    status.publish("online")
    for clock.now in range(1, 46):
        link.ready = clock.now < 45
        status.refresh()
    beats = [(each["time"][-3:], each["input_connected"]) for each in sent]
    assert beats == [("00Z", True), ("20Z", True), ("40Z", True), ("45Z", False)]


def fleet_of(folder, **settings):
    (folder / "tags.csv").write_text("tag,units,description\nx1,bar,Oil pressure\n")
    return Fleet(load_config(write_config(folder, 1883, assets=[asset(tags="tags.csv", **settings)])), Problems())


def test_the_sensors_message_has_the_tag_sheets_words(tmp_path, bundle):
    fleet = fleet_of(tmp_path, publish_sensors="1min")
    for row in range(3):
        fleet.assets["pm1"].add_row(START + 60 * row, np.zeros(len(fleet.assets["pm1"].columns)), START)
    fleet.assets["pm1"].catch_up()
    sensors = msgspec.to_builtins(fleet.results.readings[-1])["sensors"]
    assert (sensors["x1"]["units"], sensors["x1"]["description"], "units" in sensors["x2"]) == (
        "bar",
        "Oil pressure",
        False,
    )


def test_a_state_describes_its_asset_and_its_dulled_sensors_and_names_the_last_alarm(tmp_path, bundle):
    def settings(**words):
        return fleet_of(tmp_path, **words).assets.values()

    sent, calm = [], AssetState(asset="pm1", health="ok", time=3, dulled={"x1": 2.0})
    states = StatePublisher("a", publisher_into(sent), None, 1.0)
    states.start_over([AssetState(asset="pm1", health="ok", time=1, alarm=True, alarm_id="x")], settings())
    states.publish(calm)
    states.start_over([calm], settings(area="Hall 2", criticality="High"))
    assert not {"area", "last_alarm", "tags"} & sent[0].keys()
    assert sent[1]["last_alarm"] == {"alarm_id": "x", "raised": 1, "cleared": 3}
    assert sent[1]["tags"] == {"x1": {"description": "Oil pressure", "units": "bar"}}
    assert (sent[2]["agent"], sent[2]["area"], sent[2]["criticality"]) == ("a", "Hall 2", "high")
