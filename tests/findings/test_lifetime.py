"""When a finding opens, how serious it is, when it is told again and when it ends."""

import numpy as np
import pytest

from foreshock_trainer.evaluate.alarms import said_of
from support.watching import first_sensors, rows_of

DAY = 144


def test_nothing_is_told_of_a_healthy_pump(either_pump):
    watch = either_pump.watch()
    said = said_of(either_pump.bundle, watch.history)
    assert [finding for finding in said.findings if finding.is_told] == []


def test_a_finding_says_since_when_how_far_and_what_to_check(watch):
    watch["bearing"][DAY:] += 8.0
    watch.run_to(2 * DAY)
    (finding,) = watch.state.findings
    (sensor,) = finding.sensors
    assert (finding.part, sensor.name, sensor.units) == ("bearing", "bearing", "°C")
    assert abs(watch.row_of(finding.since) - DAY) <= 12
    assert sensor.distance == pytest.approx(8.0, abs=2.0)
    assert sensor.value - sensor.expected == pytest.approx(8.0, abs=2.0)
    assert finding.advice


def test_a_whole_part_that_heats_does_not_explain_itself_away(watch):
    for name in ("winding1", "winding2"):
        watch[name][DAY:] += np.minimum(np.arange(len(watch[name]) - DAY) / DAY, 6.0)
    (told,) = watch.told_by(9 * DAY)
    (finding,) = watch.state.findings
    assert told.part == "motor"
    assert {sensor.name for sensor in finding.sensors} == {"winding1", "winding2"}
    assert finding.sensors[0].distance == pytest.approx(6.0, abs=2.0)


@pytest.mark.parametrize("sensor", ["current", "bearing", "oil", "winding1", "winding2", "vibration"])
def test_one_sensors_fault_is_one_finding(either_pump, sensor):
    watch = either_pump.watch()
    watch[sensor][DAY:] += 2.0 if sensor == "vibration" else 20.0
    watch.run_to(4 * DAY)
    assert len({message.finding_id for message in watch.messages}) == 1
    assert [each.name for each in watch.serious[0].sensors] == [sensor]


@pytest.mark.parametrize(("step", "severity"), [(-20, "notice"), (2, "notice"), (6, "alert"), (20, "danger")])
def test_severity_comes_from_direction_and_size(watch, step, severity):
    watch["bearing"][DAY:] += step
    watch.run_to(4 * DAY)
    assert [finding.severity for finding in watch.state.findings] == [severity]
    assert bool(watch.told) == watch.state.alarm == (severity != "notice")


def test_a_finding_is_told_again_when_it_is_clearly_worse(watch):
    watch["vibration"][DAY:] += 1.0
    watch["vibration"][2 * DAY :] += 0.3
    watch["vibration"][3 * DAY :] += 2.0
    (opened,) = watch.told_by(3 * DAY)
    (again,) = watch.told_by(4 * DAY)
    assert (again.state, again.finding_id) == ("escalated", opened.finding_id)


@pytest.mark.parametrize("edge", [3.0, 12.0], ids=["alert", "danger"])
def test_a_finding_that_hovers_at_an_edge_is_not_told_again(watch, edge):
    rows = np.arange(len(watch["bearing"]) - DAY)
    watch["bearing"][DAY:] += edge * (1 + 0.2 * np.cos(2 * np.pi * rows / 100))
    watch["bearing"][DAY : DAY + 36] += 3.0
    assert watch.told_by(2 * DAY)
    assert watch.told_by(12 * DAY) == []
    assert len(watch.serious) == 1


@pytest.mark.parametrize("step", [5.0, 40.0])
def test_a_finding_ends_soon_after_its_evidence(either_pump, step):
    watch = either_pump.watch()
    watch["bearing"][DAY : 7 * DAY] += step
    assert "closed" not in [message.state for message in watch.run_to(7 * DAY)]
    assert watch.state.alarm
    assert watch.told_by(8 * DAY) == []
    assert not watch.state.alarm
    assert watch.told_by(10 * DAY) == []
    assert watch.state.findings == ()
    assert watch.messages[-1].reason == "recovered"
    assert len({message.finding_id for message in watch.messages}) == 1


def test_a_danger_that_ends_by_itself_is_no_false_alarm(watch):
    watch["bearing"][DAY : 2 * DAY] += 20.0
    watch.run_to(4 * DAY)
    assert watch.told[-1].severity == "danger"
    assert not watch.state.alarm
    assert watch.state.dulled == {}


def test_a_finding_stays_open_across_a_stop(stopping_pump):
    watch = stopping_pump.watch()
    watch["bearing"][300:] += 8.0
    watch.run_to(590)
    (before,) = watch.serious
    watch.run_to(690)
    assert watch.state.health == "stopped"
    assert [finding.finding_id for finding in watch.serious] == [before.finding_id]
    watch.run_to(1000)
    assert [finding.finding_id for finding in watch.serious] == [before.finding_id]
    assert len(watch.told) == 1
    assert watch.state.alarm


def test_a_finding_stays_open_across_a_gap(watch):
    watch["bearing"][DAY:] += 8.0
    (told,) = watch.told_by(2 * DAY)
    watch.row = 5 * DAY
    assert watch.told_by(7 * DAY) == []
    assert [finding.finding_id for finding in watch.serious] == [told.finding_id]


def test_a_finding_stays_open_while_its_sensor_is_silent(watch):
    watch["bearing"][DAY:] += 8.0
    watch["bearing"][2 * DAY : 4 * DAY] = np.nan
    (told,) = watch.told_by(2 * DAY)
    for day in (4, 5):
        assert watch.told_by(day * DAY) == []
        assert [finding.finding_id for finding in watch.serious] == [told.finding_id]


def test_row_by_row_equals_batch(stopping_pump):
    watch = stopping_pump.watch()
    watch["bearing"][200:1500] += np.linspace(0, 20, 1300)
    watch["winding1"][400:900] += 6.0
    watch["current"][800:1000] = np.nan
    watch.history.failed[1100] = True
    watch.run_to(1800)
    said = said_of(stopping_pump.bundle, rows_of(watch.history, 0, 1800), "pump")
    assert {message.state for message in watch.messages} == {"opened", "updated", "escalated", "closed"}
    assert watch.messages == said.findings
    assert watch.events == [event for _, event in said.events]


@pytest.mark.parametrize("dead", ["load", "ambient", "current", "oil", "winding1", "winding2", "vibration"])
@pytest.mark.parametrize(("pump", "step"), [("guessed_pump", 4.0), ("described_pump", 4.0)])
def test_with_an_input_dead_a_bearing_fault_is_told_or_said_to_be_out_of_reach(request, pump, step, dead):
    watch = request.getfixturevalue(pump).watch()
    watch[dead][DAY:] = np.nan
    watch["bearing"][3 * DAY :] += step
    assert watch.told_by(3 * DAY) == []
    least_found = watch.state.dulled.get("bearing", 0.0)
    told = first_sensors(watch.told_by(4 * DAY))
    assert told == ["bearing"] or (told == [] and (least_found is None or least_found > step))


def test_a_sensor_that_stands_in_for_its_own_lost_input_is_said_to_be_blind(watch):
    """The load is estimated from the current, which then agrees with it whatever it reads."""
    watch["load"][DAY:] = np.nan
    watch.run_to(2 * DAY)
    least_found = watch.state.dulled["current"]
    assert least_found is None or least_found > 15.0
