"""An asset's own tag sheet, and the way of its findings to the broker."""

import json
import time

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.basics.times import format_time
from foreshock_agent.cli.check import check
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.fleet import Fleet
from support.agents import SENSORS, STATE, AgentThread, asset, write_config
from support.bundles import START, faulty_rows
from support.commanded import CommandedAgent

FINDINGS = "foreshock/asset/pm1/finding"
ONLY_TAGS = asset(bundle=None, tags="tags.csv")


@pytest.fixture
def sheet(tmp_path):
    (tmp_path / "tags.csv").write_text("tag,units,high,high_high\nx1,°C,15,40\nx2,,,\n")
    return tmp_path / "tags.csv"


def rows_of(values, step=1):
    return [{"time": format_time(START + step * row, "utc"), "x1": value} for row, value in enumerate(values)]


def waiting(agent):
    agent.durable.finding_outbox.rewind()
    messages = [json.loads(payload) for _, _, payload in iter(agent.durable.finding_outbox.take, None)]
    return [message for message in messages if message["cause"] == "limit"]


def listed(agent):
    return agent.durable.fleet.assets["pm1"].state(0.0).findings


def steps(messages):
    return [(message["state"], message["reason"]) for message in messages if message["state"] != "updated"]


def test_an_asset_with_only_a_sheet_raises_a_danger_and_follows_a_reload(tmp_path, port, scada, sheet):
    config = write_config(tmp_path, port, assets=[ONLY_TAGS])
    with AgentThread(config) as agent:
        scada.publish_all(SENSORS, rows_of([10, 10, 45]))
        danger = scada.wait_for(FINDINGS, state="opened", severity="danger", cause="limit")
        scada.wait_for(STATE, findings=[danger])
        sheet.write_text("tag,high\nx1,hot\n")
        assert "row 2, column 'high'" in agent.reload().refusals[0]
        assert agent.report().assets["pm1"].state["findings"] == [danger]
        sheet.write_text("tag,high\nx1,50\n")
        agent.reload()
        scada.wait_for(FINDINGS, state="closed", reason="reloaded", finding_id=danger["finding_id"])
        scada.wait_for(STATE, findings=[])
        agent.wait_for(lambda report: report.agent.counters["findings_delivered"] == 2)


@pytest.mark.parametrize("step", [0.25, 1, 60, 600])
def test_without_a_step_samples_may_come_at_any_pace(tmp_path, sheet, step):
    agent = CommandedAgent(tmp_path, assets=[ONLY_TAGS])
    agent.feed(rows_of([10] * 8 + [20] * 8 + [10] * 80, step))
    agent.durable.fleet.assets["pm1"].tick(time.time() + 10)  # no backlog has come to fill the gaps
    agent.durable.feed([], tick=True)
    assert steps(waiting(agent)) == [("opened", None), ("closed", "recovered")]


@pytest.mark.parametrize("committed", [True, False])
def test_a_kill_neither_loses_nor_repeats_a_finding(tmp_path, bundle, sheet, committed):
    rows, settings = faulty_rows(200), {"assets": [asset(tags="tags.csv")]}
    steady = CommandedAgent(tmp_path, **settings)
    steady.feed(rows)
    (tmp_path / "state0").rename(tmp_path / "steady")
    killed = CommandedAgent(tmp_path, **settings)
    for first in range(0, 200, 35):
        killed.feed(rows[first : first + 35])
        if committed:
            killed.durable.commit()
        killed.kill_and_start()
    assert waiting(killed) == waiting(steady)
    assert steps(waiting(killed)) == [("opened", None), ("closed", "recovered")] * 2


def test_a_finding_outlasts_a_broken_sheet_and_the_coming_and_going_of_a_bundle(tmp_path, bundle, sheet):
    agent, good = CommandedAgent(tmp_path, assets=[ONLY_TAGS, asset("other")]), sheet.read_text()
    agent.feed(rows_of([20] * 5))
    (opened,) = listed(agent)
    agent.durable.close()
    sheet.write_text("tag,high\nx1,hot\n")
    agent.kill_and_start()
    assert "pm1" in agent.durable.fleet.refused
    sheet.write_text(good)
    for settings in (ONLY_TAGS, asset(tags="tags.csv"), ONLY_TAGS):
        agent.settings["assets"] = [settings]
        agent.kill_and_start()
        assert listed(agent) == (opened,)
    agent.settings["assets"] = [asset()]
    agent.kill_and_start()
    assert steps(waiting(agent)) == [("opened", None), ("closed", "reloaded")]
    assert steps(agent.events) == [("raised", "level"), ("cleared", "reloaded")]


def test_an_alarm_clears_when_its_limit_is_taken_away(tmp_path, sheet):
    agent = CommandedAgent(tmp_path, assets=[ONLY_TAGS | {"record": True}])
    agent.feed([row | {"x2": 0} for row in rows_of([20] * 5)])
    sheet.write_text("tag\nx1\nx2\n")
    agent.durable.reload(agent.config())
    assert steps(agent.events) == [("raised", "level"), ("cleared", "reloaded")]


def test_a_slow_tag_that_the_bundle_lacks_is_watched_though_it_comes_after_its_row(tmp_path, bundle, sheet):
    sheet.write_text("tag,low\noil,2\n")
    agent = CommandedAgent(tmp_path, assets=[asset(tags="tags.csv")])
    for number, row in enumerate(faulty_rows(50)):
        oil = [{"time": row["time"], "oil": 3 if number < 30 else 1}] if number % 10 == 0 else []
        agent.feed([row, *oil])
    assert [(each["state"], each["sensors"][0]["name"]) for each in waiting(agent)] == [("opened", "oil")]


def test_a_sheet_says_what_is_recorded_and_must_give_something_to_do(tmp_path, sheet):
    agent = CommandedAgent(tmp_path, assets=[ONLY_TAGS | {"record": True}])
    assert agent.durable.fleet.assets["pm1"].columns == ("x1", "x2", "failure")
    sheet.write_text("tag,units\nx1,°C\n")
    config = load_config(write_config(tmp_path, 1883, assets=[ONLY_TAGS]))
    assert "no tag has a limit" in Fleet(config, Problems()).refused["pm1"]
    with pytest.raises(InputError, match="give a `bundle`, or `tags`"):
        load_config(write_config(tmp_path, 1883, assets=[asset(bundle=None)]))


def test_check_shows_the_limits_in_force_and_a_likely_misspelling(tmp_path, port, bundle, sheet):
    sheet.write_text("tag,high,for\nX1,15,10min\nx 2,30,\n")
    config = load_config(write_config(tmp_path, port, assets=[asset(tags="tags.csv")]))
    lines = [(each.level, each.text) for each in check(config, 0.0) if "fixed limits" in each.text]
    assert lines[0] == ("ok", "Asset 'pm1': fixed limits of 'x1': high 15, for 10min")
    assert lines[-1] == (
        "warning",
        "Asset 'pm1': fixed limits of 'x 2': the bundle has no such tag. Did you mean 'x2'?",
    )
