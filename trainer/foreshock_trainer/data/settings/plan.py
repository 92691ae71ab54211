"""The user's options with every gap filled from the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, format_duration, parse_duration
from foreshock_agent.bundle.spec import MAX_WINDOW_ROWS, Budget, Columns, Grid
from foreshock_agent.bundle.tags import Tag
from foreshock_kernels.arrays import Ints
from foreshock_trainer.data.dataset.splits import FIRST_TESTED, cut_at
from foreshock_trainer.data.dataset.transients import transient_rows
from foreshock_trainer.data.history import History, ReadOptions, find_name, sampling_step
from foreshock_trainer.data.history.names import what_was_meant
from foreshock_trainer.data.settings.options import (
    TrainOptions,
    parse_false_alarms,
    parse_names,
    parse_running,
    parse_valid,
    parse_warning_time,
)
from foreshock_trainer.data.settings.roles import stated_conditions, stated_tags

MIN_ROWS = 50
# With fewer failures than this, nothing is learnt from them and no verdict is given.
MIN_FAILURES = 5

_HORIZON_ROWS = (10, 1440)
_HORIZON_ROWS_WITHOUT_FAILURES = 60
_ROUND_SECONDS = [1, 2, 5, 10, 15, 20, 30, 45] + [60 * m for m in (1, 2, 3, 5, 10, 15, 20, 30, 45, 60, 90)]
_ROUND_SECONDS += [3600 * h for h in (2, 3, 4, 6, 8, 12, 24, 48, 72, 120, 168, 336, 720, 1440, 2160)]
_HORIZONS_A_CYCLE, _LEADS_A_HORIZON, _SETTLES_A_HORIZON = 5, 10, 3
_REGULAR_PHASE = 0.3  # the resultant length above which the samples' times keep to a phase of the grid


@dataclass(frozen=True)
class Plan:
    """Durations are in the clock's units. A window, budget or conditions of None are chosen while fitting."""

    method: Literal["default", "paper"]
    clock: Clock
    grid: Grid
    columns: Columns
    horizon: float
    min_lead: float
    settle: float
    window_rows: int | None
    budget: Budget | None
    rul_cap: float | None
    ard_cut: float | None
    max_sensors: int | None
    seed: int
    conditions: tuple[str, ...] | None = None
    settle_measured: bool = True
    valid: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    tags: dict[str, Tag] = field(default_factory=dict)  # only what the engineer said, in the sheet or with --conditions

    def describe(self) -> str:
        parts = {"step": self.grid.step, "horizon": self.horizon, "minimum lead": self.min_lead}
        parts["settling"] = self.settle
        return ", ".join(f"{name} {format_duration(value, self.clock)}" for name, value in parts.items())


def make_plan(history: History, options: TrainOptions, reading: ReadOptions) -> Plan:
    if len(history.times) < MIN_ROWS:
        raise InputError(f"{len(history.times)} rows are too few to fit on. At least {MIN_ROWS} are needed.")
    if options.method not in (None, "default", "paper"):
        raise InputError(f"--method: {options.method!r} is neither default nor paper.")
    grid, clock = _grid(history), history.clock

    def given(text: str | None, flag: str) -> float | None:
        return None if text is None else parse_duration(text, clock, flag)

    min_lead = given(options.min_lead, "--min-lead")
    settle = given(options.settle, "--settle")
    horizon = given(options.horizon, "--horizon")
    # What is chosen here holds for every fold of the backtest, so it may not look at their tested rows.
    earliest = history if options.method == "paper" else cut_at(history, FIRST_TESTED).before(history)
    if horizon is None:
        least_failures = MIN_FAILURES if earliest is history else 2
        horizon = max(_default_horizon(earliest, grid, least_failures), 3 * (min_lead or 0))
    if min_lead is None:
        min_lead = max(grid.rows(horizon) // _LEADS_A_HORIZON, 1) * grid.step
    if grid.rows(horizon) < 2 or min_lead >= horizon:
        raise InputError(
            f"--horizon must be longer than --min-lead ({format_duration(min_lead, clock)}) and at least two "
            f"rows of {format_duration(grid.step, clock)}."
        )

    window = given(options.window, "--window")
    rul_cap = given(options.rul_cap, "--rul-cap")
    longest = min(MAX_WINDOW_ROWS, len(history.times) // 10)
    if window is not None and not 1 <= grid.rows(window) <= longest:
        raise InputError(f"--window must be 1 to {longest} rows of {format_duration(grid.step, clock)}.")
    if rul_cap is not None and grid.rows(rul_cap) < 2:
        raise InputError(f"--rul-cap must be at least two rows of {format_duration(grid.step, clock)}.")

    if settle is None:
        transient = transient_rows(earliest.values, _restarts(earliest), ~earliest.failed, grid.rows(horizon))
        settle = None if transient is None else transient * grid.step
    settle_measured = settle is not None
    if settle is None:
        settle = grid.rows(horizon) // _SETTLES_A_HORIZON * grid.step

    columns = _columns(history, options, reading)
    flagged_conditions = _conditions(history, options)
    tags = stated_tags(history, options.sheet, flagged_conditions or ())
    conditions = stated_conditions(history, tags, columns, flagged_conditions)
    if options.conditions == "none" and flagged_conditions == () and conditions:
        raise InputError(f"--conditions is none, but the tag sheet makes {conditions[0]!r} one. Change one of them.")
    return Plan(
        method=options.method or "default",
        clock=clock,
        grid=grid,
        columns=columns,
        horizon=horizon,
        min_lead=min_lead,
        settle=settle,
        settle_measured=settle_measured,
        conditions=None if options.method == "paper" else conditions,
        tags=tags,
        window_rows=None if window is None else grid.rows(window),
        budget=_budget(options, clock),
        rul_cap=rul_cap,
        ard_cut=options.ard_cut,
        max_sensors=options.max_sensors,
        seed=options.seed or 0,
        valid={_column(history, name, "--valid"): ends for name, ends in parse_valid(options.valid).items()},
    )


def _grid(history: History) -> Grid:
    """Centred on the samples, so that jitter does not push them into neighbouring slots."""
    step = sampling_step(history)
    # Each time is a point on a circle of one step. Their mean's angle is the usual phase, and its length how usual.
    phase = np.exp(2j * np.pi * (history.times % step) / step).mean()
    share = float(np.angle(phase)) / (2 * np.pi) if abs(phase) > _REGULAR_PHASE else 0.0
    return Grid(step, round(share, 1) * step + 0.0)  # adding 0.0 turns -0.0 into 0.0


def _column(history: History, name: str, flag: str) -> str:
    found = find_name(name, history.columns)
    if found is None:
        remedy = what_was_meant(name, history.columns)
        raise InputError(f"{flag}: the history has no column {name!r} that can be used. {remedy}")
    return found


def _columns(history: History, options: TrainOptions, reading: ReadOptions) -> Columns:
    column = partial(_column, history)
    running = parse_running(options.running)
    return Columns(
        time=history.time_column,
        failure=history.failure_column,
        failure_words=reading.failure_words,
        unit=history.unit_column,
        regime=tuple(dict.fromkeys(column(name, "--regime") for name in options.regime)),
        running=running and replace(running, column=column(running.column, "--running")),
        ignore=reading.ignore,
        timezone=reading.timezone,
        date_order=reading.date_order or history.date_order,
        header_row=reading.header_row,
        time_format=reading.time_format,
    )


def _conditions(history: History, options: TrainOptions) -> tuple[str, ...] | None:
    if options.conditions is None:
        return None
    if options.method == "paper":
        raise InputError("--conditions: the paper's method has no expected values. Leave one of the two out.")
    names = parse_names(options.conditions)
    if names == ["none"] and find_name("none", history.columns) is None:
        return ()
    return tuple(dict.fromkeys(_column(history, name, "--conditions") for name in names))


def _budget(options: TrainOptions, clock: Clock) -> Budget | None:
    if options.false_alarms and options.warning_time:
        raise InputError("--false-alarms and --warning-time each set the threshold. Give one of them.")
    if options.false_alarms:
        return Budget(false_alarm_every=parse_false_alarms(options.false_alarms, clock))
    return Budget(warning_time=parse_warning_time(options.warning_time)) if options.warning_time else None


def _restarts(history: History) -> Ints:
    rows = np.flatnonzero(history.failed[:-1] & ~history.failed[1:]) + 1
    return np.setdiff1d(rows, history.unit_starts)


def _default_horizon(history: History, grid: Grid, least_failures: int) -> float:
    """About a fifth of the mean time between failures, so that a warning says something."""
    failures = int((history.failed[1:] & ~history.failed[:-1]).sum())
    rows = float(_HORIZON_ROWS_WITHOUT_FAILURES)
    if failures >= least_failures:
        gaps = np.diff(history.times)[~history.failed[:-1]] / grid.step
        running_rows = np.clip(gaps, 0, _HORIZON_ROWS[0]).sum()  # a long gap is not running time
        rows = float(np.clip(running_rows / failures / _HORIZONS_A_CYCLE, *_HORIZON_ROWS))
    horizon = rows * grid.step
    if history.clock == "utc" and _ROUND_SECONDS[0] <= horizon <= _ROUND_SECONDS[-1]:
        nearest = min(_ROUND_SECONDS, key=lambda seconds: abs(math.log(seconds / horizon)))
        return max(grid.rows(nearest), 2) * grid.step
    return float(f"{rows:.1g}") * grid.step  # to one digit
