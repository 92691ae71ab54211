"""An answer acts on what it names, so that a later fault is still told."""

import numpy as np
import pytest
from msgspec.structs import replace

from support.watching import first_sensors

DAY = 144


def test_accepting_one_sensor_again_and_again_does_not_hide_a_wearing_bearing(either_pump):
    unanswered, watch = either_pump.watch(), either_pump.watch()
    for each in (unanswered, watch):
        each["bearing"][:] += 0.4 * np.arange(len(each["bearing"])) / DAY
    unanswered.run_to(12 * DAY)
    for day in range(0, 12, 3):
        watch["vibration"][day * DAY + 100 :] += 1.0
        assert "vibration" in first_sensors(watch.told_by((day + 1) * DAY))
        watch.answer("accept", sensor="vibration")
    watch.run_to(12 * DAY)

    of_bearing = [finding for finding in watch.told if finding.sensors[0].name == "bearing"]
    assert watch.row_of(of_bearing[0].time) <= watch.row_of(unanswered.told[0].time) + DAY
    assert first_sensors(watch.serious) == ["bearing"]


def test_a_plain_accept_leaves_a_notice_to_grow_into_an_alert(watch):
    watch["bearing"][DAY:] += 2.0
    watch["vibration"][3 * DAY :] += 1.0
    watch.run_to(4 * DAY)
    watch.answer("accept")
    assert [(each.part, each.severity) for each in watch.state.findings] == [("bearing", "notice")]
    watch["bearing"][5 * DAY :] += 2.5
    assert first_sensors(watch.told_by(6 * DAY)) == ["bearing"]


def test_accepting_one_of_two_findings_leaves_the_other_and_the_alarm(watch):
    watch["bearing"][DAY:] += 8.0
    watch["vibration"][DAY:] += 1.0
    found = {finding.sensors[0].name: finding for finding in watch.told_by(2 * DAY)}
    watch.answer("accept", finding_id=found["vibration"].finding_id)
    assert (watch.messages[-1].state, watch.messages[-1].reason) == ("closed", "accepted")
    assert watch.told_by(5 * DAY) == []
    assert [finding.finding_id for finding in watch.serious] == [found["bearing"].finding_id]
    assert watch.state.alarm


@pytest.mark.parametrize("sensor", ["current", "bearing", "oil", "winding1"])
def test_an_accepted_step_gives_no_false_alarm_in_the_sensors_that_it_predicts(either_pump, sensor):
    watch = either_pump.watch()
    watch[sensor][DAY:] += 15.0
    assert set(first_sensors(watch.told_by(2 * DAY))) == {sensor}
    watch.answer("accept")
    assert watch.told_by(7 * DAY) == []
    assert not watch.state.alarm
    watch[sensor][7 * DAY :] += 10.0
    assert set(first_sensors(watch.told_by(8 * DAY))) == {sensor}


@pytest.mark.parametrize(("sensor", "noise"), [("vibration", 0.5), ("current", 6.0)])
def test_accepted_noise_stays_accepted_and_hides_no_step(either_pump, sensor, noise):
    watch = either_pump.watch()
    watch[sensor][DAY:] += np.random.default_rng(1).normal(0, noise, len(watch[sensor]) - DAY)
    assert set(first_sensors(watch.told_by(2 * DAY))) == {sensor}
    watch.answer("accept")
    assert watch.told_by(10 * DAY) == []
    assert sensor in watch.state.dulled
    watch[sensor][10 * DAY :] += 4 * noise
    assert sensor in first_sensors(watch.told_by(11 * DAY))


@pytest.mark.parametrize("is_shelved", [False, True], ids=["standing", "shelved"])
@pytest.mark.parametrize(("first", "second"), [("oil", "bearing"), ("winding1", "winding2")])
def test_a_second_fault_is_told_beside_the_first(either_pump, first, second, is_shelved):
    watch = either_pump.watch()
    watch[first][DAY:] += 8.0
    watch[second][3 * DAY :] += 6.0
    assert first_sensors(watch.told_by(2 * DAY)) == [first]
    if is_shelved:
        watch.answer("shelve", duration="30d")
    assert watch.told_by(3 * DAY) == []
    assert watch.state.alarm != is_shelved
    assert first_sensors(watch.told_by(3 * DAY + 36)) == [second]
    assert watch.state.alarm


def test_a_shelved_finding_is_told_again_when_its_shelve_ends(watch):
    watch["bearing"][DAY:] += 8.0
    watch.run_to(2 * DAY)
    watch.answer("shelve", duration="1d")
    (again,) = watch.told_by(4 * DAY)
    assert again.state == "escalated"
    assert abs(watch.row_of(again.time) - 3 * DAY) <= 2
    assert watch.state.alarm


def test_eight_shelves_move_no_threshold(described_pump):
    shelved, untouched = described_pump.watch(), described_pump.watch()
    shelved["vibration"][DAY : 6 * DAY] += 1.0
    for half_days in range(3, 11):
        shelved.run_to(half_days * DAY // 2)
        assert shelved.state.alarm
        shelved.answer("shelve", duration="8h")
    told_at = []
    for watch in (shelved, untouched):
        watch["vibration"][9 * DAY :] += 0.4
        watch.run_to(9 * DAY)
        assert watch.state.threshold == pytest.approx(described_pump.bundle.spec.alarm.threshold, rel=1e-3)
        assert watch.state.dulled == {}
        told_at.append(watch.row_of(watch.told_by(10 * DAY)[0].time))
    assert told_at[0] <= told_at[1] + 2


def test_acknowledging_changes_no_scoring(described_pump):
    seen, unseen = described_pump.watch(), described_pump.watch()
    for watch in (seen, unseen):
        watch["bearing"][DAY:] += 8.0
        watch.run_to(2 * DAY)
    seen.answer("acknowledge", by="night shift")
    for watch in (seen, unseen):
        watch.run_to(3 * DAY)
    assert seen.serious[0].acknowledged_by == "night shift"
    assert seen.events == unseen.events != []


def test_a_repair_that_leaves_the_bearing_hot_is_not_repaired(either_pump):
    watch = either_pump.watch()
    watch["bearing"][DAY:] += 12.0
    watch.run_to(2 * DAY)
    (repaired,) = watch.serious
    watch.answer("repaired")
    assert watch.state.repairs == {repaired.finding_id: "checking"}
    told = watch.told_by(3 * DAY)
    assert {(finding.sensors[0].name, finding.cause) for finding in told} == {("bearing", "not_repaired")}
    watch.run_to(6 * DAY)
    assert watch.state.repairs == {repaired.finding_id: "not_repaired"}
    assert watch.state.alarm


def test_a_good_repair_is_said_to_have_worked_and_ends_its_shelve(either_pump):
    watch = either_pump.watch()
    watch["bearing"][DAY : 3 * DAY] += 12.0
    watch["bearing"][7 * DAY :] += 6.0
    watch.run_to(2 * DAY)
    watch.answer("shelve", duration="30d")
    watch.run_to(3 * DAY)
    (repaired,) = watch.serious
    watch.answer("repaired")
    assert watch.state.shelved_until is None
    assert watch.told_by(7 * DAY) == []
    assert watch.state.repairs == {repaired.finding_id: "worked"}
    (later,) = watch.told_by(8 * DAY)
    assert later.cause != "not_repaired"
    assert watch.state.alarm


def test_a_daily_trip_does_not_hide_wear(either_pump):
    watch = either_pump.watch()
    watch["bearing"][:] += 0.5 * np.arange(len(watch["bearing"])) / DAY
    watch.history.failed[DAY // 2 :: DAY] = True
    told = watch.told_by(12 * DAY)
    assert set(first_sensors(told)) == {"bearing"}
    assert len({finding.finding_id for finding in told}) == 1
    assert watch.serious[0].sensors[0].distance == pytest.approx(6.0, abs=2.0)
    assert watch.state.alarm


@pytest.mark.parametrize("edit", [{"stuck_rows": 77}, {"valid": (-50.0, 500.0)}], ids=["stuck_rows", "valid"])
def test_editing_a_sensors_checks_keeps_what_was_accepted_and_what_is_open(watch, edit):
    watch["oil"][DAY:] += 8.0
    watch["vibration"][2 * DAY :] += 1.0
    watch.run_to(3 * DAY)
    watch.answer("accept", sensor="oil")
    watch.run_to(4 * DAY)
    (standing,) = watch.serious
    watch.restart(watch.edited(sensors=tuple(replace(sensor, **edit) for sensor in watch.monitor.bundle.spec.sensors)))
    assert watch.told_by(6 * DAY) == []
    assert [finding.finding_id for finding in watch.serious] == [standing.finding_id]
    watch["oil"][6 * DAY :] += 6.0
    assert first_sensors(watch.told_by(7 * DAY)) == ["oil"]
