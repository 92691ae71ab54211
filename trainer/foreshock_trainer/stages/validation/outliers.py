"""Spells of outliers in healthy running: a sentinel such as -9999, or a stop that nobody listed.

Learnt as normal, one such spell would leave the alarm deaf for good.
"""

import numpy as np
from scipy.ndimage import binary_dilation, label

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle.spec import Preprocessing
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.history.summary import outlier_fences
from foreshock_trainer.scanning.columns import map_columns

_MARGIN_ROWS = 5  # either side of a spell, where a sensor is on its way there
# More spells than both of these are how the machine runs, and an alarm for each would be a flood.
_FEW_SPELLS, _ROWS_FOR_EACH_SPELL = 5, 2000


def remove_outliers(spec: Preprocessing, cycles: Cycles, regime: Ints) -> list[str]:
    """Empty the sensors in the rows that hold outliers, if those are rare, and say what was found."""
    outliers = _outlier_rows(spec, cycles, regime)
    if not outliers:
        return []
    spells, _ = label(binary_dilation(np.any(list(outliers.values()), axis=0), iterations=_MARGIN_ROWS))
    # One that runs into a failure's horizon is a sign of that failure.
    numbers = np.setdiff1d(spells, [0, *np.unique(spells[cycles.doomed])])
    if not len(numbers):
        return []
    rows = np.isin(spells, numbers)
    names = listed([name for name, own in outliers.items() if own[rows].any()])
    first = format_time(cycles.timeline.times[rows.argmax()], spec.clock)
    found = f"Warning: wild values in {names}, in {len(numbers)} spell(s) with no failure, the first near {first}."
    remedy = "If they are stops or faults, give --running or list them as failures."
    if len(numbers) > max(_FEW_SPELLS, cycles.healthy.sum() / _ROWS_FOR_EACH_SPELL):
        return [f"{found} So many are learnt as normal, which makes the alarm less sensitive. {remedy}"]
    cycles.timeline.rows[rows, : len(spec.sensors)] = np.nan
    return [f"{found} They are not learnt as normal, so their like will raise alarms beyond the budget. {remedy}"]


def _outlier_rows(spec: Preprocessing, cycles: Cycles, regime: Ints) -> dict[str, Flags]:
    """For each sensor that has any. A single such row does no harm, as the monitor removes spikes."""
    samples = [spaced_rows(cycles.healthy & (regime == index)) for index in range(max(len(spec.regimes), 1))]

    def lasting_outliers(_: int, column: Floats) -> Flags | None:
        bounds = np.full((len(samples) + 1, 2), [-np.inf, np.inf])  # the last is for rows in no known regime
        for index, rows in enumerate(samples):
            bounds[index] = outlier_fences(column[rows])
        if not ((column < bounds[:, 0].max()) | (column > bounds[:, 1].min())).any():
            return None
        present = np.flatnonzero(cycles.monitored & ~np.isnan(column))
        values, (lows, highs) = column[present], bounds[regime[present]].T
        far = (values < lows) | (values > highs)
        # A slow sensor's one sample is held for many rows.
        lasting = far & (np.append(far[1:], False) | np.append(False, far[:-1]) | (np.diff(present, append=0) > 1))
        return np.isin(np.arange(len(column)), present[lasting]) if lasting.any() else None

    by_sensor = map_columns(lasting_outliers, cycles.timeline.rows[:, : len(spec.sensors)])
    return {name: rows for name, rows in zip(spec.sensor_names, by_sensor, strict=True) if rows is not None}
