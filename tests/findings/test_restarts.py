"""Findings across a restart, and onto another bundle."""

import pytest

from foreshock_agent.monitor import Monitor
from support.bundles import default_spec, faulty_rows, small_spec, write_small_bundle
from support.watching import first_sensors

DAY = 144


def test_restarts_change_nothing_that_is_said(described_pump):
    steady, restarted = described_pump.watch(), described_pump.watch()
    answers = {
        200: ("shelve", {"sensor": "bearing", "duration": "1d"}),
        300: ("accept", {"sensor": "current"}),
        500: ("repaired", {}),
    }
    for watch in (steady, restarted):
        watch["bearing"][100:700] += 8.0
        watch["current"][250:] += 15.0
        for row in range(50, 900, 50):
            watch.run_to(row)
            if row in answers:
                action, fields = answers[row]
                watch.answer(action, **fields)
            if watch is restarted:
                watch.restart()
    assert {"accepted", "repaired", "recovered"} <= {message.reason for message in steady.messages}
    assert restarted.messages == steady.messages
    assert restarted.events == steady.events
    assert restarted.state == steady.state


@pytest.fixture(scope="module")
def retrained(described_pump):
    return described_pump.train(first_row=2500)


def test_a_finding_and_its_shelve_are_carried_onto_a_retrained_bundle(watch, retrained):
    watch["bearing"][DAY : 5 * DAY] += 8.0
    watch["vibration"][DAY:] += 1.0
    watch.run_to(2 * DAY)
    watch.answer("shelve", sensor="vibration", duration="30d")
    before = {finding.finding_id: finding.shelved_until for finding in watch.serious}
    watch.restart(retrained)
    assert watch.told_by(5 * DAY) == []
    assert {finding.finding_id: finding.shelved_until for finding in watch.serious} == before
    assert [event.state for event in watch.events if event.state != "updated"] == ["raised"]
    watch.run_to(6 * DAY)
    assert first_sensors(watch.serious) == ["vibration"]
    assert not watch.state.alarm


@pytest.fixture
def one_alarm(watch):
    """The pump's bundle as the earlier formats had it, with one alarm and no findings of its parts."""
    return watch.edited(parts=None, keeps_baseline=False)


@pytest.mark.parametrize("begins_with_one_alarm", [True, False], ids=["from", "to"])
def test_an_alarm_is_carried_from_and_to_a_bundle_with_one_alarm(described_pump, one_alarm, begins_with_one_alarm):
    first, second = described_pump.bundle, one_alarm
    if begins_with_one_alarm:
        first, second = second, first
    watch = described_pump.watch(first)
    watch["bearing"][DAY : 4 * DAY] += 8.0
    watch.run_to(2 * DAY)
    alarm_id = watch.state.alarm_id
    watch.restart(second)
    watch.run_to(4 * DAY)
    assert watch.state.alarm_id == alarm_id is not None
    assert first_sensors(watch.serious) == ["bearing"]
    watch.run_to(7 * DAY)
    assert [event.state for event in watch.events if event.state != "updated"] == ["raised", "cleared"]
    assert watch.serious == []


def test_a_shelve_is_carried_from_a_bundle_with_one_alarm(described_pump, one_alarm):
    watch = described_pump.watch(one_alarm)
    watch["bearing"][DAY:] += 8.0
    watch.run_to(2 * DAY)
    watch.answer("shelve", duration="2d")
    until = watch.state.shelved_until
    watch.restart(described_pump.bundle)
    assert watch.told_by(4 * DAY - 5) == []
    assert watch.state.shelved_until == until
    assert first_sensors(watch.told_by(4 * DAY + 5)) == ["bearing"]


@pytest.mark.parametrize("spec", [default_spec, small_spec])
def test_ids_do_not_repeat_when_a_counter_restarts(tmp_path, spec):
    monitor = Monitor(write_small_bundle(tmp_path / "pm1", step=1.0, rul=False, spec=spec, clock="counter"))
    events = []
    for row in 3 * faulty_rows(200, step=1.0, start=0.0, clock="counter"):
        events += monitor.feed(row["time"], row)
    raised = [event for event in events if event.state == "raised"]
    assert len({event.alarm_id for event in raised}) == len(raised) >= 6
    for messages in (events, monitor.findings.take_messages()):
        assert len({message.id for message in messages}) == len(messages) > 0
