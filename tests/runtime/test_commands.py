"""How commands are answered and recorded."""

from pathlib import Path

import pytest

from support.bundles import faulty_rows
from support.commanded import CommandedAgent

ROWS = faulty_rows(200)


@pytest.fixture
def agent(tmp_path, bundle):
    """With an alarm standing."""
    agent = CommandedAgent(tmp_path)
    agent.feed(ROWS[:62])
    assert agent.state.alarm
    return agent


def label(agent, **fields):
    return {"id": "1", "action": "label", "alarm_id": agent.events[0]["alarm_id"], "useful": True} | fields


def test_a_label_is_recorded_with_its_alarms_whole_period(agent):
    assert agent.send(**label(agent, by="day shift", note='"Dry",\ngrease')) == {"id": "1", "ok": True}
    agent.kill_and_start()
    agent.feed(ROWS[62:100])
    (entry,) = agent.recorded
    raised, cleared = (event for event in agent.events if event["state"] != "updated")
    assert (entry.time, entry.raised, entry.cleared) == (ROWS[61]["time"], raised["time"], cleared["time"])
    assert (entry.command.by, entry.command.note) == ("day shift", '"Dry",\ngrease')


def test_a_command_takes_effect_once_through_repeats_kills_and_reloads(agent):
    for upset in (
        lambda: None,
        agent.kill_and_start,
        agent.kill_and_start,
        lambda: agent.durable.reload(agent.config()),
    ):
        assert agent.send(**label(agent)) == {"id": "1", "ok": True}
        upset()
    assert "used for another command" in agent.send(**label(agent, useful=False))["error"]
    assert (agent.recording / "commands.jsonl").read_text().count("\n") == 1


def test_a_retained_command_is_never_obeyed(agent):
    assert "never obeyed" in agent.send(retained=True, **label(agent))["error"]
    assert agent.recorded == []
    assert agent.send(**label(agent))["ok"]


def test_the_memory_of_commands_that_was_saved_in_state_format_1_is_restored(agent):
    agent.durable.fleet.commands.restore((Path(__file__).parents[1] / "fixtures" / "commands-v1.state").read_bytes())
    assert agent.send(id="old", action="accept") == {"id": "old", "ok": True}
    assert (agent.state.alarm, agent.recorded) == (True, [])
    assert agent.send(id="new", action="label", alarm_id="earlier", useful=False)["ok"]
    assert [(entry.raised, entry.cleared) for entry in agent.recorded] == [(ROWS[10]["time"], ROWS[20]["time"])]


def test_another_agents_asset_gets_no_reply(agent):
    assert agent.send(name="pm2", **label(agent)) is None


@pytest.mark.parametrize(
    ("payload", "command_id", "words"),
    [
        (b"", None, "Not a command"),
        (b"\xff", None, "Not a command"),
        (b"[" * 9000, None, "Not a command"),
        (b'{"action": "accept"}', None, "`id`"),
        (b'{"id": 7, "action": "accept"}', 7, "`id` as text"),
        (b'{"id": "a", "action": "ignore"}', "a", "accept, repaired, shelve"),
        (b'{"id": "a", "action": "shelve"}', "a", "needs `for`"),
        (b'{"id": "a", "action": "label", "alarm_id": "x", "useful": "yes"}', "a", "useful"),
        (b'{"id": "a", "action": "label", "alarm_id": "x", "useful": true}', "a", "has this alarm_id"),
        (b'{"id": "a", "action": "accept", "note": "%b"}' % (b"x" * 20_000), "a", "at most 16,384 bytes"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_command_gets_a_reason_and_changes_nothing(agent, payload, command_id, words):
    reply = agent.send(payload)
    assert (reply["id"], reply["ok"], agent.state.alarm, agent.recorded) == (command_id, False, True, [])
    assert words in reply["error"]


def test_a_command_that_cannot_be_recorded_is_reported_and_recorded_later(agent):
    obstacle = agent.recording / "commands.jsonl"
    obstacle.mkdir()
    assert agent.send(**label(agent))["ok"]
    assert any("Commands wait to be recorded" in text for text in agent.problems.current())
    obstacle.rmdir()
    assert (len(agent.recorded), agent.problems.current("command")) == (1, [])
