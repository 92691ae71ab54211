"""A simulated pump whose load and weather vary far more than its faults do. It never fails."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.table import History
from foreshock_trainer.workflows.demo.simulation import row_time, wander

STEP_SECONDS, DAY_SECONDS = 600.0, 86400.0
ROWS_A_DAY = round(DAY_SECONDS / STEP_SECONDS)


@dataclass(frozen=True)
class PumpFault:
    """`effect` gives a sensor's readings from its healthy ones and the days since the fault began."""

    sensor: str
    effect: Callable[[Floats, Floats], Floats]


WEAR_A_DAY = 1.0
BEARING_WEAR = PumpFault("bearing_temp_c", lambda healthy, days: healthy + np.minimum(WEAR_A_DAY * days, 25.0))
THROTTLED_VALVE = PumpFault("pressure_bar", lambda healthy, days: healthy + 0.4)
FROZEN_SENSOR = PumpFault("vibration_mm_s", lambda healthy, days: np.full_like(healthy, 2.5))


def simulate_pump(days: float, seed: int) -> History:
    """Healthy running, a row every ten minutes. With the same seed, a longer history continues a shorter one."""
    rng, count = np.random.default_rng([seed, 2]), round(days * ROWS_A_DAY)
    day = np.arange(count) / ROWS_A_DAY

    def drift(memory: float) -> Floats:
        return wander(rng.spawn(1)[0], (count,), memory)

    def noise(size: float) -> Floats:
        return size * (0.9 * drift(0.0) + 0.45 * drift(0.98))

    demand = 0.7 + 0.13 * np.sin(2 * np.pi * (day - 0.3)) + 0.1 * drift(0.985)
    load = np.clip(demand, 0.35, 1.0)
    ambient = 18 + 4 * np.sin(2 * np.pi * (day - 0.375)) + 2 * drift(0.997)
    # Flow goes with speed, head with its square and power with its cube. Heat follows late.
    sensors = {
        "speed_rpm": 1480 * load + noise(2.0),
        "ambient_temp_c": ambient + noise(0.1),
        "flow_m3_h": 320 * load + noise(2.5),
        "pressure_bar": 1.2 + 5.5 * load**2 + noise(0.04),
        "motor_current_a": 22 + 110 * load**3 + noise(0.7),
        "winding_temp_c": 24 + ambient + 42 * _lagged(load**3, rows=3) + noise(0.5),
        "bearing_temp_c": 26 + 0.8 * ambient + 30 * _lagged(load**2, rows=5) + noise(0.4),
        "vibration_mm_s": 0.9 + 2.2 * load + noise(0.08),
    }
    return History(
        times=row_time(0) + STEP_SECONDS * np.arange(count),
        values=np.column_stack(list(sensors.values())).round(3),
        columns=tuple(sensors),
        failed=np.zeros(count, bool),
        unit_names=("",),
        unit_starts=np.array([0, count]),
        clock="utc",
        time_column="time",
    )


def with_fault(history: History, fault: PumpFault, onset: float) -> History:
    values, days = history.values.copy(), (history.times - onset) / DAY_SECONDS
    column = values[:, history.columns.index(fault.sensor)]
    column[days >= 0] = fault.effect(column[days >= 0], days[days >= 0]).round(3)
    return replace(history, values=values)


def _lagged(signal: Floats, rows: float) -> Floats:
    memory = np.exp(-1 / rows)
    lagged: Floats = signal[0] + lfilter([1 - memory], [1, -memory], signal - signal[0])
    return lagged
