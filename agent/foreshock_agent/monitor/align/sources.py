"""When each column was last heard, which rows it missed, and how far it lags. The kernels hold the rules."""

import math
from collections.abc import Sequence

import numpy as np

from foreshock_agent.monitor.align.compiled import compiled_kernels
from foreshock_agent.monitor.align.present import Present
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.samples import Samples
from foreshock_kernels.align.sources import LATE_NOTE, NEVER, SOURCE
from foreshock_kernels.arrays import Floats, Records


class Sources:
    """`table` has a SOURCE record for each column. Lags are in rows."""

    def __init__(self, rules: Rules, present: Present) -> None:
        self._rules = rules
        self._present = present
        self._kernels = compiled_kernels()
        self.table: Records = np.zeros(rules.columns, SOURCE)
        self.table["hold_rows"][: rules.sensors] = rules.hold_rows
        self.may_lag = False  # while this is false no source lags, and none need be asked
        self.start_afresh()

    def start_afresh(self) -> None:
        """The rows begin anew, so nothing that is known by slot still holds."""
        self.forget_timing(range(self._rules.columns))
        self.table["last_used"] = NEVER
        self.table["ranges"] = 0

    def forget_timing(self, columns: Sequence[int]) -> None:
        """These columns' clocks were wrong, and with them what was learnt from their times."""
        for field in ("newest_slot", "newest_time"):
            self.table[field][columns] = -math.inf
        for field in ("lag", "recent_lag", "lag_confirmed", "disorder", "occasions"):
            self.table[field][columns] = 0

    # What is known

    def is_heard(self, column: int) -> bool:
        return self.newest_slot(column) > -math.inf

    def newest_slot(self, column: int) -> float:
        return float(self.table["newest_slot"][column])

    @property
    def newest_times(self) -> Floats:
        return self.table["newest_time"]

    def lag(self, column: int) -> float:
        return float(self.table["lag"][column])

    def disorder(self, column: int) -> float:
        return float(self.table["disorder"][column])

    @property
    def longest_lag(self) -> float:
        return float(self.table["lag"].max()) if self.may_lag else 0.0

    def silent_sensors(self) -> list[int]:
        """Those that have missed more rows than they may."""
        sensors = self.table[: self._rules.sensors]
        return np.flatnonzero(sensors["misses"] > sensors["hold_rows"]).tolist()

    def was_missed(self, column: int, slot: int) -> bool:
        """Whether this closed row went without a sample of the column."""
        return self._kernels.was_missed(self.table, column, slot)

    def lag_holding_back(self, cells: Records, slot: int, closed_slot: int) -> float:
        """The longest lag of a source that may yet send a sample for this open row, or 0."""
        present = self._present
        return self._kernels.lag_holding_back(
            self.table, cells, slot, closed_slot, present.slot, present.resumed_slot, self._rules.max_lag_rows
        )

    # What is learnt

    def note_samples(self, slot: int, time: float, samples: Samples) -> None:
        """They went into an open row."""
        self.may_lag |= self._kernels.note_samples(
            self.table, slot, time, samples.first, samples.values, self._present.slot, self._rules.max_lag_rows
        )

    def note_late_samples(
        self, slot: int, time: float, samples: Samples, lag: float | None, is_recent: bool
    ) -> Records:
        """Their row has closed. `lag` is how late they are, or None if no source can be to blame.

        Gives a LATE_NOTE for each.
        """
        notes = np.empty(len(samples.values), LATE_NOTE)
        count, any_lags = self._kernels.note_late_samples(
            self.table,
            slot,
            time,
            samples.first,
            samples.values,
            -1.0 if lag is None else lag,
            self._present.slot,
            self._rules.max_lag_rows,
            is_recent,
            notes,
        )
        self.may_lag |= any_lags
        return notes[:count]

    def note_reached_row(self, cells: Records, slot: int) -> None:
        self._kernels.note_reached_row(self.table, cells, slot)

    def note_closed_row(self, cells: Records, slot: int) -> None:
        self.may_lag = self._kernels.note_closed_row(self.table, cells, slot)

    def expect_lag(self, column: int, rows: float) -> None:
        """Have rows wait for the column, though it has not been seen to lag."""
        self._kernels.note_lag(self.table, column, min(rows, self._rules.max_lag_rows), self._present.slot)
        self.may_lag = True
