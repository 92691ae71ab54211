"""Ordinary oddities, with no flags and no tag sheet. A healthy machine is told nothing, and a fault is still found.

Each machine is trained from a CSV file, and then watched row by row by a live monitor.
"""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

from foreshock_agent.basics.labels import label_code
from foreshock_agent.basics.times import format_time
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.data.settings.options import TrainOptions
from support.bundles import START
from support.machines import fit, history_of
from support.watching import Watch, first_sensors, rows_of

DAY, STEP = 96, 900.0
TRAINED, FAULT, ROWS = 30 * DAY, 35 * DAY, 38 * DAY
ALL = np.arange(ROWS)
TIMES = START + STEP * ALL
IS_FAULTY = ALL >= FAULT


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def watch_of(tmp_path):
    def watch_of(columns, **options):
        options, file = TrainOptions(**options), tmp_path / "history.csv"
        lines = [",".join(["time", *columns])]
        for row in range(TRAINED):
            cells = [cell_of(values[row]) for values in columns.values()]
            lines.append(",".join([format_time(TIMES[row], "utc"), *cells]))
        file.write_text("\n".join(lines))
        bundle = fit(read_history([file], ReadOptions(label_columns=options.label_columns)), options)
        table = np.column_stack([numbers_of(values) for values in columns.values()])
        history = dataclasses.replace(history_of(table, times=TIMES), columns=tuple(columns))
        return Watch(bundle, rows_of(history, TRAINED))

    return watch_of


def cell_of(value):
    if isinstance(value, str):
        return value
    return "" if np.isnan(value) else f"{value:.3f}"


def numbers_of(values):
    return [label_code(value) for value in values] if isinstance(values[0], str) else values.round(3)


def swell(rng, size, rows):
    """Noise of this deviation that takes about so many rows to change."""
    keep = 1 - 1 / rows
    return lfilter([size * np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(ROWS))


def blower(rng):
    """Its bearing is 5 °C too warm from the fault on."""
    daily = 2 * np.pi * ALL / DAY
    speed = 900 + 90 * np.cos(daily) + swell(rng, 50, 15)
    outdoors = 9 + 5 * np.sin(daily) + swell(rng, 1.5, 60)
    return {
        "speed": rng.normal(speed, 1.5),
        "outdoor_temp": rng.normal(outdoors, 0.1),
        "current": rng.normal(speed / 25, 0.25),
        "bearing_temp": rng.normal(25 + outdoors + speed / 50, 0.3) + 5 * IS_FAULTY,
        "vibration": rng.normal(speed / 400, 0.05),
    }


def assert_only_the_fault_is_told(watch, sensor="bearing_temp"):
    assert watch.told_by(FAULT - TRAINED) == []
    assert first_sensors(watch.told_by(FAULT - TRAINED + DAY))[:1] == [sensor]
    watch.run_to()
    assert len(watch.told) <= 2
    assert {finding.finding_id for finding in watch.told} == {finding.finding_id for finding in watch.serious}
    assert first_sensors(watch.serious) == [sensor]


def test_days_of_empty_cells(rng, watch_of):
    columns = blower(rng)
    for values in columns.values():
        values[9 * DAY : 17 * DAY] = np.nan
    assert_only_the_fault_is_told(watch_of(columns))


def test_a_grade_that_changes_twice_a_day(rng, watch_of):
    grades = np.array(["Fine", "Coarse", "Mixed"])[ALL // (DAY // 2) % 3]
    columns = blower(rng) | {"grade": grades}
    columns["current"] += 4 * (grades == "Coarse")
    assert_only_the_fault_is_told(watch_of(columns, regime=("grade",)))


def test_a_fans_switch_is_not_the_running_signal(rng, watch_of):
    columns = blower(rng)
    columns["fan_on"] = 1.0 * (columns["outdoor_temp"] > 12)
    columns["bearing_temp"] -= 2 * columns["fan_on"]
    watch = watch_of(columns)
    assert watch.monitor.bundle.spec.columns.running is None
    assert_only_the_fault_is_told(watch)


def test_a_pump_that_runs_for_half_an_hour_at_a_time(rng, watch_of):
    starts = np.cumsum(rng.integers(5, 10, ROWS))
    runs = 1.0 * (np.isin(ALL, starts) | np.isin(ALL, starts + 1))
    columns = {
        "current": runs * rng.normal(15, 0.2, ROWS),
        "pressure": runs * rng.normal(4, 0.05, ROWS),
        "vibration": 0.02 + runs * (rng.normal(1.5, 0.05, ROWS) + IS_FAULTY),
        "bearing_temp": rng.normal(15 + lfilter([0.25], [1, -0.75], 25 * runs), 0.3),
    }
    assert_only_the_fault_is_told(watch_of(columns), "vibration")


def test_angles_that_wrap(rng, watch_of):
    """After the history, the wind settles around north."""
    wind = 200 + swell(rng, 40, 50) + np.interp(ALL, [TRAINED, TRAINED + 2 * DAY], [0, 160])
    speed = np.clip(9 + swell(rng, 2, 30), 4, 14)
    columns = {
        "wind_speed": rng.normal(speed, 0.1),
        "wind_direction": rng.normal(wind, 2.5) % 360,
        "yaw_angle": (rng.normal(wind, 2.5) + 25 * IS_FAULTY) % 360,
        "power": rng.normal(12 * speed**2, 15),
    }
    assert np.abs(np.diff(columns["yaw_angle"][TRAINED:FAULT])).max() > 300
    assert_only_the_fault_is_told(watch_of(columns), "yaw_angle")


def test_meters_that_count_up_are_reset_and_roll_over(rng, watch_of):
    columns = blower(rng)
    energy = 5000 + np.cumsum(columns["current"] / 8)
    columns["energy"] = energy - energy[TRAINED + 2 * DAY] * (ALL >= TRAINED + 2 * DAY)
    columns["revolutions"] = np.cumsum(rng.normal(columns["speed"] / 20, 0.3)) % 50_000
    columns["hours"] = 700 + ALL / 4
    watch = watch_of(columns)
    watch.run_to(3 * DAY)
    watch.restart()
    assert_only_the_fault_is_told(watch)


def test_a_meter_that_runs_fast_is_told(rng, watch_of):
    columns = blower(rng)
    columns["bearing_temp"] -= 5 * IS_FAULTY
    columns["oil_used"] = np.cumsum(rng.normal(2, 0.1, ROWS) + IS_FAULTY)
    assert_only_the_fault_is_told(watch_of(columns), "oil_used")


@pytest.mark.parametrize("codes", [(-127, -127, -127, 85), (6553.1, 6552.8, 6553.5, 6553.3)], ids=["probe", "unsigned"])
@pytest.mark.parametrize("first_day", [2, 31], ids=["in the history", "only later"])
def test_error_codes_are_the_instruments_fault(rng, watch_of, codes, first_day):
    columns = blower(rng)
    for start in range(first_day * DAY, ROWS, 2 * DAY + 7):
        columns["bearing_temp"][start : start + len(codes)] = codes
    watch = watch_of(columns)
    watch.run_to(np.flatnonzero(watch["bearing_temp"] == codes[0])[0] + len(codes))
    assert "bearing_temp" in watch.state.faults
    assert watch.told == []
    assert_only_the_fault_is_told(watch)


def test_a_tag_that_was_always_zero(rng, watch_of):
    columns = blower(rng)
    columns["bearing_temp"] -= 5 * IS_FAULTY
    columns["leak_rate"] = IS_FAULTY * rng.normal(12, 1, ROWS)
    assert_only_the_fault_is_told(watch_of(columns), "leak_rate")


def test_a_winding_is_not_the_weather(rng, watch_of):
    columns = blower(rng)
    columns["Motor_Wind_Temp"] = columns.pop("bearing_temp")
    assert_only_the_fault_is_told(watch_of(columns), "Motor_Wind_Temp")


@pytest.mark.parametrize("prefix", ["Hall2_", "Outdoor_Unit_"])
def test_a_prefix_silences_no_tag(rng, watch_of, prefix):
    columns = {prefix + name: values for name, values in blower(rng).items()}
    assert_only_the_fault_is_told(watch_of(columns), f"{prefix}bearing_temp")


def test_an_inferred_condition_that_leaves_its_range_is_reported(rng, watch_of):
    columns = blower(rng)
    columns["outdoor_temp"] += 40 * IS_FAULTY
    columns["bearing_temp"] += 35 * IS_FAULTY
    watch = watch_of(columns)
    assert "outdoor_temp" in watch.monitor.bundle.spec.expected.conditions
    watch.run_to(FAULT - TRAINED)
    assert "outdoor_temp" not in first_sensors(watch.state.findings)
    watch.run_to(FAULT - TRAINED + DAY)
    assert "outdoor_temp" in first_sensors(watch.state.findings)


def test_a_lost_input_is_estimated_from_the_rest(rng, watch_of):
    columns = blower(rng)
    columns["speed"][TRAINED + DAY :] = np.nan
    assert_only_the_fault_is_told(watch_of(columns))
