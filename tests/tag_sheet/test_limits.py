"""Fixed limits: when they are told, when they are not told again, and that nothing hides them."""

import math

import numpy as np
import pytest

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Columns, Running
from foreshock_agent.bundle.tags import Tag
from foreshock_agent.messages.command import Command
from foreshock_agent.monitor import Acquisition, Grid, Monitor, Timing
from foreshock_trainer import api
from support.bundles import START, small_spec

HOT = Tag(description="Bearing", units="°C", part="drive end", kind="temperature", high=80, high_high=95)


class Gauge:
    """An asset with no bundle, and one reading a minute."""

    def __init__(self, tag):
        self.row, self.monitor = 0, None
        self.restart(tag)

    def restart(self, tag):
        saved = self.monitor and self.monitor.snapshot()
        self.monitor = Acquisition("pump", ("t", "failure"), Grid(60.0), "utc", Timing())
        self.monitor.watch_limits({"t": tag})
        if saved:
            self.monitor.restore(saved)
        return self.monitor.take_findings()

    def read(self, *values):
        for value in values:
            time = START + 60 * self.row
            self.monitor.add_row(time, np.array([value, 0.0]), time)
            self.row += 1
        return self.monitor.take_findings()


def steps(findings):
    return [(each.state, each.severity, each.reason) for each in findings if each.state != "updated"]


def of_limits(findings):
    return [(each.state, each.sensors[0].name, each.time[11:16]) for each in findings if each.cause == "limit"]


def test_a_finding_opens_escalates_and_closes_and_says_since_when_and_how_far():
    gauge = Gauge(HOT)
    opened, escalated = gauge.read(60, 80, 81, 90, 99)
    assert steps([opened, escalated]) == [("opened", "alert", None), ("escalated", "danger", None)]
    assert (escalated.finding_id, escalated.part, escalated.cause) == (opened.finding_id, "drive end", "limit")
    assert (escalated.since, escalated.time) == ("2026-01-01T00:02:00Z", "2026-01-01T00:04:00Z")
    sensor = escalated.sensors[0]
    assert (sensor.name, sensor.value, sensor.limit, sensor.distance, sensor.units) == ("t", 99, 95, 4, "°C")
    assert "95 °C" in escalated.advice
    assert "cooling" in escalated.advice
    assert [(each.state, each.severity) for each in gauge.read(*[85] * 30)] == [("updated", "alert")]
    assert steps(gauge.read(*[60] * 10)) == [("closed", "alert", "recovered")]


def test_a_limit_must_be_passed_without_a_break_for_its_time():
    gauge = Gauge(Tag(low=2, duration=180))
    assert gauge.read(1, 1, 1, 2.1, 1, 1, 1) == []
    (opened,) = gauge.read(1)
    assert (opened.since, opened.time) == ("2026-01-01T00:04:00Z", "2026-01-01T00:07:00Z")


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).normal(80, 0.2, 3000),
        np.random.default_rng(0).normal(72, 5, 3000),
        80 + np.sin(np.arange(3000) / 20),
    ],
)
def test_a_reading_that_hovers_at_a_limit_is_told_once(values):
    assert steps(Gauge(Tag(high=80)).read(*values)) == [("opened", "alert", None)]


def test_a_tag_whose_normal_lies_within_the_deadband_still_recovers():
    assert steps(Gauge(Tag(high=50.2)).read(50.3, *[50.0] * 100))[-1] == ("closed", "alert", "recovered")


def test_bad_readings_neither_trip_nor_clear_a_limit_and_their_run_is_reported():
    gauge, bad = Gauge(HOT), [math.inf, math.nan, 9999, 32767, 3276.7, 1e38]
    assert gauge.read(60, *bad) == []
    assert steps(gauge.read(90, *[-9999, *bad] * 10)) == [("opened", "alert", None)]
    assert gauge.monitor.is_troubled
    assert "the limits of 't' are not watched" in gauge.monitor.problems(None)[-1]


def test_a_finding_stays_open_across_a_gap_and_a_restart():
    gauge = Gauge(HOT)
    (opened,) = gauge.read(90)
    gauge.row += 5000
    assert gauge.restart(HOT) == []
    assert steps(gauge.read(*[90] * 20)) == []
    assert [each.finding_id for each in gauge.monitor.state(0.0).findings] == [opened.finding_id]


@pytest.mark.parametrize(
    ("tag", "messages"),
    [(Tag(high=85), [("updated", None)]), (Tag(high=91), [("closed", "reloaded")]), (Tag(), [("closed", "reloaded")])],
)
def test_a_changed_limit_closes_its_finding_unless_it_is_still_passed(tag, messages):
    gauge = Gauge(HOT)
    gauge.read(90)
    assert [(each.state, each.reason) for each in gauge.restart(tag)] == messages


def test_a_repair_is_checked_against_the_limit():
    for readings, cause in (([90], "not_repaired"), ([60] * 30 + [90], "limit")):
        gauge = Gauge(HOT)
        gauge.read(90)
        book = gauge.monitor.findings
        (finding,) = book
        book.sources["limits"].repair(finding)
        book.close("limits", finding.key, "repaired")
        assert [each.cause for each in gauge.read(*readings) if each.state == "opened"] == [cause]


def machine_rows(count, **changes):
    """Columns for `small_spec`, each change a function of the row's number."""
    rng, rows = np.random.default_rng(0), np.arange(count)
    table = {"time": START + 60 * rows, "on": np.ones(count), "y": np.zeros(count)}
    table |= {f"x{number}": rng.normal(10 * number, 0.1, count).round(3) for number in (1, 2, 3)}
    return table | {
        name: change(rows) + rng.normal(0, 0.01, count).round(3) * (name != "on") for name, change in changes.items()
    }


def live(monitor, table):
    for row, time in enumerate(table["time"]):
        monitor.feed(time, {name: column[row] for name, column in table.items()})
    monitor.flush()
    return monitor.take_findings()


def test_at_a_stop_low_limits_rest_but_for_a_level_and_nothing_recovers():
    tags = {"x1": Tag(kind="pressure", low=5), "x2": Tag(high=25), "x3": Tag(high=35), "tank": Tag(kind="level", low=1)}
    bundle = Bundle(small_spec(tags=tags, columns=Columns(time="time", failure="y", running=Running("on"))))
    table = machine_rows(
        80,
        on=lambda row: 1.0 * ((row < 20) | (row >= 50)),
        x1=lambda row: np.where((row < 20) | (row >= 50), 10, 0),
        x2=lambda row: np.where((row >= 10) & (row < 20), 28, 20),
        x3=lambda row: np.where(row == 25, 38, 30),
        tank=lambda row: np.where(row < 45, 2, 0.5),
    )
    findings = live(Monitor(bundle), table)
    assert [each for each in of_limits(findings) if each[0] != "updated"] == [
        ("opened", "x2", "00:10"),
        ("opened", "x3", "00:25"),
        ("closed", "x3", "00:30"),
        ("opened", "tank", "00:45"),
        ("closed", "x2", "00:54"),
    ]
    assert api.findings(bundle, table) == findings


def test_limits_work_from_the_first_row_and_while_the_machine_is_shelved():
    monitor = Monitor(Bundle(small_spec(tags={"x1": Tag(high=50), "x2": Tag(high=15)})), tags={"X1": Tag(high_high=5)})
    monitor.obey(Command("1", "shelve", duration="8h"))
    findings = live(monitor, machine_rows(1))
    assert [(each.sensors[0].name, each.severity) for each in findings] == [("x1", "danger"), ("x2", "alert")]
