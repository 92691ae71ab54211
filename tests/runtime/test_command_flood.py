"""A client that sends commands without end, and a disk that fails under a command."""

import errno
import json
import time

import pytest

from foreshock_agent.runtime import answers
from foreshock_agent.runtime.allowance import BURST, REFILL_SECONDS
from foreshock_agent.storage.command_log import read_entries
from foreshock_agent.storage.journal import Journal
from support.bundles import faulty_rows
from support.commanded import CommandedAgent


@pytest.fixture
def agent(tmp_path, bundle):
    agent = CommandedAgent(tmp_path)
    agent.feed(faulty_rows(200)[:62])
    return agent


def shelve(command_id):
    return {"id": str(command_id), "action": "shelve", "for": "1h"}


def test_a_flood_is_refused_and_reported_and_costs_no_other_answer(agent, monkeypatch):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    label = {"id": "real", "action": "label", "alarm_id": agent.events[0]["alarm_id"], "useful": True}
    assert agent.send(**label)["ok"]
    flood = [json.dumps(shelve(number) | {"note": "\x01" * 2000}).encode() for number in range(BURST + 1000)]
    agent.durable.feed([(answers.BY_MQTT + "pm1", payload, False, 0, False) for payload in flood])
    assert "flood of `shelve`" in agent.problems.current("command")[0]
    agent.kill_and_start()
    assert "again in a minute" in agent.send(**shelve("late"))["error"]
    assert agent.send(id="other", action="unshelve")["ok"]
    assert "used for another command" in agent.send(**label | {"useful": False})["error"]
    now += REFILL_SECONDS
    assert agent.send(**shelve("late"))["ok"]
    recorded = [entry.command.id for entry in agent.recorded]
    assert recorded == ["real", *map(str, range(BURST)), "other", "late"]


def test_ok_is_said_only_once_the_command_is_on_the_disk(agent, monkeypatch):
    def failing_sync(journal):
        time.sleep(0.05)  # longer than a reply that did not wait would take
        raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as broken:
        broken.setattr(Journal, "sync", failing_sync)
        reply = agent.send(**shelve("a"))
    assert (reply["ok"], "a restart would undo it" in reply["error"]) == (False, True)
    assert agent.state.shelved_until is not None
    (problem,) = agent.problems.current("store")
    assert "Input/output error" in problem
    assert "disk space" not in problem
    agent.durable.retry_disk()
    assert agent.send(**shelve("a")) == {"id": "a", "ok": True}
    assert len(agent.recorded) == 1


def test_commands_are_refused_rather_than_dropped_while_the_record_cannot_be_written(agent, monkeypatch):
    monkeypatch.setattr(answers, "MAX_UNWRITTEN", 2)
    obstacle = agent.recording / "commands.jsonl"
    obstacle.mkdir()
    assert [agent.send(**shelve(name))["ok"] for name in "abc"] == [True, True, False]
    obstacle.rmdir()
    assert [entry.command.id for entry in agent.recorded] == ["a", "b"]


@pytest.mark.parametrize(("cut", "kept"), [(1, ["a", "b"]), (2, ["a"]), (40, ["a"])])
def test_a_last_line_that_a_power_cut_shortened_spoils_nothing(agent, cut, kept):
    agent.send(**shelve("a"))
    agent.send(**shelve("b"))
    file = agent.recording / "commands.jsonl"
    file.write_bytes(file.read_bytes()[:-cut])
    assert [entry.command.id for entry in read_entries(file)] == kept
    agent.send(**shelve("c"))
    assert [entry.command.id for entry in read_entries(file)] == [*kept, "c"]
