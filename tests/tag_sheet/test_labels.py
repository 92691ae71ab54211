"""Answers that name a finding: what is recorded of them, and what a later run makes of that."""

import pytest

from foreshock_agent.bundle.tags import Tag
from foreshock_agent.messages.finding import FindingSensor
from foreshock_agent.monitor.findings.book import Evidence, FindingBook
from foreshock_agent.storage.command_log import NamedFinding
from foreshock_trainer import api
from foreshock_trainer.evaluate.findings import findings_sentence, findings_table, summarise_findings
from foreshock_trainer.evaluate.recorded_answers import RecordedAnswers
from support.bundles import START, faulty_rows, write_small_bundle
from support.commanded import CommandedAgent

ROWS = faulty_rows(200)


@pytest.fixture
def agent(tmp_path):
    """x1 is past its limit from row 60 to row 80."""
    write_small_bundle(tmp_path / "pm1", tags={"x1": Tag(part="inlet", units="bar", high=16)})
    agent = CommandedAgent(tmp_path)
    agent.feed(ROWS[:65])
    return agent


def limit_finding(agent):
    return next(each for each in agent.state.findings if each.cause == "limit")


def test_a_label_on_a_finding_is_recorded_with_its_sensors_and_whole_period(agent):
    finding = limit_finding(agent)
    assert agent.send(id="1", action="label", finding_id=finding.finding_id, useful=True)["ok"]
    assert (
        "None of the asset's last 200 findings"
        in agent.send(id="2", action="label", finding_id="x", useful=True)["error"]
    )
    agent.kill_and_start()
    agent.feed(ROWS[65:150])
    assert agent.send(id="3", action="label", finding_id=finding.finding_id, useful=False)["ok"]
    while_open, afterwards = agent.recorded
    assert while_open.finding == afterwards.finding == NamedFinding("inlet", "limit", ("x1",), ROWS[60]["time"])
    assert while_open.raised == afterwards.raised == ROWS[60]["time"]
    assert while_open.cleared == afterwards.cleared > ROWS[80]["time"]


def test_a_recorded_answer_finds_its_finding_under_another_id_and_no_other(agent):
    assert agent.send(id="1", action="acknowledge", finding_id=limit_finding(agent).finding_id)["ok"]
    (entry,) = agent.recorded
    book, answers = FindingBook("renamed", "utc", 60.0), RecordedAnswers([entry])
    for key, cause, sensor in (("learnt", "level", "x1"), ("other", "limit", "x2"), ("same", "limit", "x1")):
        assert answers.aimed(entry.command, book) == entry.command
        book.report(
            "any", key, Evidence(part="inlet", severity="alert", cause=cause, since=0, sensors=(FindingSensor(sensor),))
        )
    assert answers.aimed(entry.command, book).finding_id == book.get("any", "same").finding_id


def test_findings_are_summed_up_a_line_each(agent):
    agent.feed(ROWS[65:170])
    messages = [each for each in api.findings(agent.folder / "pm1", agent.recording) if each.cause == "limit"]
    findings = summarise_findings(messages, start=START + 70 * 60)
    assert findings_sentence(findings).endswith(
        "0 danger, 2 alert, 0 notice. The operator would have been told 1 time(s)."
    )
    _, closed, standing = findings_table(findings)
    assert closed[:4] == ["inlet", "alert", "limit", "2026-01-01 01:00"]
    assert (standing[5], standing[6].endswith("bar, limit 16")) == ("open", True)
    assert len(summarise_findings(messages, start=START + 150 * 60)) == 1
