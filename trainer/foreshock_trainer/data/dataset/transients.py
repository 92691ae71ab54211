"""How long the sensors take to calm down after a start or a change of regime."""

import warnings

import numpy as np

from foreshock_kernels.arrays import Flags, Floats, Ints

# A transient is measured on the last 100 starts, over at most 200 rows, and half as long again is allowed for it.
_MAX_STARTS, _LONGEST_TRANSIENT, _SAFETY = 100, 200, 1.5


def transient_rows(values: Floats, starts: Ints, usable: Flags, longest: int) -> int | None:
    """Rows until the typical distance from the later level stops being unusual. None with no evidence."""
    span = 2 * min(longest, _LONGEST_TRANSIENT)
    starts = np.array([start for start in starts if usable[start : start + span].sum() == span], dtype=int)
    if not len(starts) or span < 8:
        return None
    runs = values[starts[-_MAX_STARTS:, None] + np.arange(span)]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # sensors missing throughout
        later = runs[:, span // 2 :]  # [start, row, sensor]
        later_level = np.nanmedian(later, axis=1, keepdims=True)
        noise = np.nanmedian(np.nanstd(later, axis=1), axis=0)
        distances = np.abs(runs - later_level) / np.where(noise > 0, noise, np.nan)
        typical_by_sensor = np.nanmedian(distances, axis=0)
        typical = np.nanmax(typical_by_sensor, axis=1)
        unusual = max(2 * np.nanmedian(typical[span // 2 :]), 2.0)
        calm = ~(typical > unusual)  # a row with no reading is calm
    first_calm = next((row for row in range(span // 2) if calm[row : row + 3].all()), span // 2)
    return min(round(_SAFETY * first_calm), longest)
