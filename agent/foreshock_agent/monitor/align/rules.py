"""An asset's grid, columns and limits on waiting, which all parts of its aligner read."""

import math
from collections.abc import Sequence

from foreshock_agent.bundle.spec import Grid
from foreshock_kernels.align.sources import ALLOWED_LATENESS

NEAR_ROWS = ALLOWED_LATENESS + 1  # the furthest ahead of the present that still follows on from it
DEFAULT_MAX_LAG = 300.0  # in seconds: covers gateways that send every few minutes, and still warns within minutes
LEAST_MAX_LAG_ROWS = 10  # on a slow grid the default would be less than a row
MAX_WAITING_CELLS = 200_000  # bounds the memory of an asset's waiting rows at some tens of megabytes
_MAX_SLOT = 2**53
_LAST_TIME = 253402300799.0  # the end of year 9999


class Rules:
    """The first columns are sensors, the last is the failure, and any between are states such as `running`.

    `hold_rows` is how many rows each sensor may miss and still be waited for. `timed` is false where time is a
    counter, whose lags then count as a second a row. `grace` and `max_lag` are in seconds.
    """

    def __init__(
        self,
        grid: Grid,
        columns: int,
        hold_rows: Sequence[int] = (),
        grace: float = 2.0,
        timed: bool = True,
        max_lag: float | None = None,
        correct_clocks: bool = True,
    ) -> None:
        self.grid = grid
        self.columns = columns
        self.sensors = len(hold_rows)
        self.failure = columns - 1
        self.hold_rows = hold_rows
        self.fill_rows = max(hold_rows, default=0)  # a gap up to this long is filled with empty rows
        self.grace = grace
        self.timed = timed
        self.corrects_clocks = timed and correct_clocks
        self.averages = False  # as the bundle's `average_samples`
        self.failure_holds = False  # as the bundle's `failure_holds`
        self.row_seconds = grid.step if timed else 1.0
        self.most_waiting_rows = max(MAX_WAITING_CELLS // columns, LEAST_MAX_LAG_ROWS)
        if max_lag:
            wanted_rows = max_lag / self.row_seconds
        else:
            wanted_rows = max(DEFAULT_MAX_LAG / self.row_seconds, LEAST_MAX_LAG_ROWS)
        self.max_lag_rows = min(wanted_rows, self.most_waiting_rows)
        self.max_lag_seconds = self.max_lag_rows * self.row_seconds
        self.furthest_time = min(_LAST_TIME if timed else _MAX_SLOT, _MAX_SLOT * grid.step)
        self._rows_per_unit = 1 / grid.step
        self._slot_at_zero = 0.5 - grid.origin / grid.step

    def slot_of(self, time: float) -> int:
        """The number of the nearest row."""
        return math.floor(time * self._rows_per_unit + self._slot_at_zero)

    def time_of(self, slot: int) -> float:
        return self.grid.origin + slot * self.grid.step
