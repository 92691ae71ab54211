"""A simulated production line, with faults of known kinds, for the demo and the tests."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.table import History

Kind = Literal["shift", "drift", "spread", "unannounced"]

_START = datetime(2025, 1, 6, tzinfo=UTC).timestamp()
ROWS_A_DAY = 1440

# Level and noise in the sensor's units; then, in noise units, its tie to the line's load, its daily swing,
# and how far off it reads when the line stands still.
_SENSORS = {
    "line_speed_m_min": (420.0, 2.5, 0.7, 0.0, -168.0),
    "motor_current_a": (186.0, 2.2, 0.7, 0.2, -84.0),
    "web_tension_n": (950.0, 12.0, 0.4, 0.0, -79.0),
    "bearing_temp_c": (68.0, 0.6, 0.3, 0.6, -8.0),
    "vibration_mm_s": (2.8, 0.12, 0.3, 0.0, -22.0),
    "oil_pressure_bar": (4.2, 0.05, -0.2, -0.3, -10.0),
    "vacuum_kpa": (54.0, 0.7, 0.2, 0.0, -20.0),
    "steam_flow_t_h": (12.5, 0.2, 0.6, -0.3, -30.0),
    "moisture_pct": (6.4, 0.15, 0.3, 0.2, 0.0),
    "hall_temp_c": (24.0, 0.3, 0.0, 5.0, 0.0),
    "supply_voltage_v": (400.0, 1.5, 0.0, -0.5, 0.0),
    "tank_level_pct": (62.0, 1.8, 0.0, 0.0, 0.0),
}
_LEVEL, _NOISE, _LOAD, _DAILY, _STOPPED = np.array(list(_SENSORS.values())).T

# Each kind's share of the failures, its range of warning in minutes, and its effect in noise units.
_FAULTS: dict[Kind, tuple[float, tuple[int, int], dict[str, float]]] = {
    "shift": (0.40, (20, 60), {"vacuum_kpa": -4.5, "moisture_pct": 3.5, "motor_current_a": 2.0}),
    "drift": (0.25, (60, 120), {"bearing_temp_c": 8.0, "oil_pressure_bar": -5.5}),
    "spread": (0.20, (35, 70), {"vibration_mm_s": 4.5, "web_tension_n": 3.5}),
    "unannounced": (0.15, (0, 0), {}),
}
_SHORTEST_RUN = 150
_MEAN_EXTRA_RUN = 315
_DOWNTIME = (8, 25)
_START_UP_ROWS = 3.0
_DISTURBANCES_A_DAY = 4
_MISSING_SHARE = 0.001


@dataclass(frozen=True)
class Fault:
    """A failure at `row`, whose signs begin at `onset` in `sensors`. The line runs again at `restart`."""

    kind: Kind
    onset: int
    row: int
    restart: int
    sensors: tuple[str, ...]


def line_faults(days: float, seed: int) -> list[Fault]:
    """The failures in `simulate_line(days, seed)`: about three a day."""
    rng = np.random.default_rng([seed, 0])
    kinds, shares = list(_FAULTS), [share for share, _, _ in _FAULTS.values()]
    faults, restart = [], 0
    while (row := restart + _SHORTEST_RUN + int(rng.exponential(_MEAN_EXTRA_RUN))) < _n_rows(days):
        kind = kinds[rng.choice(len(kinds), p=shares)]
        _, (least, most), effects = _FAULTS[kind]
        restart = row + int(rng.integers(*_DOWNTIME))
        faults.append(Fault(kind, row - int(rng.integers(least, most + 1)), row, restart, tuple(effects)))
    return faults


def simulate_line(days: float, seed: int) -> History:
    """One row a minute. The same arguments give the same history."""
    rng = np.random.default_rng([seed, 1])
    n_rows = _n_rows(days)
    deviations = _healthy_running(rng, n_rows)
    _add_disturbances(rng, deviations)
    failed = np.zeros(n_rows, dtype=bool)
    for fault in line_faults(days, seed):
        deviations[fault.onset : fault.row] += _warning_signs(rng, fault)
        deviations[fault.row : fault.restart] += _STOPPED
        _add_start_up(deviations[fault.restart :])
        failed[fault.row : fault.restart] = True
    values = np.maximum(_LEVEL + _NOISE * deviations, 0.0).round(3)
    values[rng.random(values.shape) < _MISSING_SHARE] = np.nan
    return History(
        times=np.linspace(row_time(0), row_time(n_rows - 1), n_rows),
        values=values,
        columns=tuple(_SENSORS),
        failed=failed,
        unit_names=("",),
        unit_starts=np.array([0, n_rows]),
        clock="utc",
        time_column="time",
        failure_column="failed",
    )


def row_time(row: int) -> float:
    return _START + 60.0 * row


def _n_rows(days: float) -> int:
    return round(days * ROWS_A_DAY)


def wander(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> Floats:
    """Autoregressive noise of unit variance."""
    noise: Floats = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis=0)
    return noise


def _healthy_running(rng: np.random.Generator, n_rows: int) -> Floats:
    shape = (n_rows, len(_SENSORS))
    own = 0.9 * wander(rng, shape, 0.5) + 0.45 * wander(rng, shape, 0.995)
    load = wander(rng, (n_rows, 1), 0.95)
    warmest_at_three = np.cos(2 * np.pi * (np.arange(n_rows)[:, None] / ROWS_A_DAY - 15 / 24))
    deviations: Floats = np.sqrt(1 - _LOAD**2) * own + _LOAD * load + _DAILY * warmest_at_three
    return deviations


def _add_disturbances(rng: np.random.Generator, deviations: Floats) -> None:
    """Harmless bumps of a few minutes in one sensor."""
    n_rows, n_sensors = deviations.shape
    for _ in range(rng.poisson(_DISTURBANCES_A_DAY * n_rows / ROWS_A_DAY)):
        start = rng.integers(n_rows)
        rows = deviations[start : start + rng.integers(3, 15), rng.integers(n_sensors)]
        rows += rng.choice([-1, 1]) * rng.uniform(2, 5) * np.hanning(len(rows) + 2)[1:-1]


def _warning_signs(rng: np.random.Generator, fault: Fault) -> Floats:
    _, _, effects = _FAULTS[fault.kind]
    effect: Floats = rng.uniform(0.7, 1.3) * np.array([effects.get(name, 0.0) for name in _SENSORS])
    progress: Floats = np.linspace(0, 1, fault.row - fault.onset)[:, None]
    if fault.kind == "drift":
        return effect * progress
    if fault.kind == "spread":
        return effect * np.sqrt(progress) * rng.standard_normal((len(progress), len(effect)))
    return effect * np.ones_like(progress)


def _add_start_up(deviations: Floats) -> None:
    """The sensors swing back from standstill, and are within their noise after about ten minutes."""
    age = np.arange(min(len(deviations), 30))[:, None] / _START_UP_ROWS
    deviations[: len(age)] += np.clip(_STOPPED, -20, 20) * np.exp(-age) * np.cos(age)
