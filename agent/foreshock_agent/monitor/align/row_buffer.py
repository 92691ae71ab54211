"""The open rows, and when each closes.

A row closes when every column that is still reporting has arrived, when the present is more than
`ALLOWED_LATENESS` rows past it, or when the wall clock passes its end by the grace period. A column that is
seen to lag holds back the rows that it lacks. Rows always close in order.
"""

import math

from foreshock_agent.monitor.align.early_rows import EarlyRows
from foreshock_agent.monitor.align.losses import Losses
from foreshock_agent.monitor.align.present import Present
from foreshock_agent.monitor.align.row_maker import OpenRow, RowMaker
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.sources import Sources
from foreshock_kernels.align.sources import ALLOWED_LATENESS

MAX_LATCHED_FILL = 1000  # rows of unchanged values that one message may bring about
USUAL_STRIDE_MARGIN = 1.5  # between one missed sample of a slow feed and jitter


class RowBuffer:
    def __init__(
        self, rules: Rules, present: Present, sources: Sources, maker: RowMaker, early: EarlyRows, losses: Losses
    ) -> None:
        self._rules = rules
        self._present = present
        self._sources = sources
        self._maker = maker
        self._early = early
        self._losses = losses
        self.rows: dict[int, OpenRow] = {}  # by slot
        self.strides = (0, 0, 0)  # the last two leaps between closed rows, and the slot at which the last ended

    def close_ready(self, now: float) -> None:
        """Close up to the newest row that is complete, or else those that the present has left behind."""
        rows = self.rows
        last = self._present.slot
        too_old = last - ALLOWED_LATENESS - 1
        while last > too_old and (last not in rows or rows[last].awaited):
            last -= 1
        if last > self._maker.closed_slot:
            self._close_through(last, now, lags_waited_until=-math.inf)

    def close_overdue(self, now: float) -> None:
        overdue = [slot for slot, row in self.rows.items() if now >= row.deadline]
        if overdue:
            self._close_through(max(overdue), now, lags_waited_until=now)

    def close_all(self, now: float) -> None:
        self._close_through(self._present.slot, now, lags_waited_until=math.inf)

    def is_usual_stride(self, stride: int) -> bool:
        """Whether the feed is so slow that it leaps like this from each row to the next."""
        before, last, ended = self.strides
        is_recent = self._maker.closed_slot - ended < last
        return is_recent and stride <= USUAL_STRIDE_MARGIN * min(before, last)

    def _close_through(self, last: int, now: float, lags_waited_until: float) -> None:
        """Stop at a row that a lagging column holds back, unless its wait was over by `lags_waited_until`."""
        rows = self.rows
        while rows:
            next_slot = self._maker.closed_slot + 1
            slot = next_slot if next_slot in rows else min(rows)
            if slot > last:
                return
            if self._sources.may_lag and lags_waited_until < self._end_of_wait(slot):
                return
            if slot > next_slot:
                self._cross_gap(slot, now)
            self._close(slot, rows.pop(slot), now)

    def _end_of_wait(self, slot: int) -> float:
        """Until when, on the wall clock, this row waits for the sources that lag."""
        row = self.rows[slot]
        lag = self._sources.lag_holding_back(row.cells, slot, self._maker.closed_slot)
        return row.deadline + lag * self._rules.row_seconds if lag else -math.inf

    def _cross_gap(self, slot: int, now: float) -> None:
        """No sample came for the rows before this one. Fill a short gap with empty rows, and report a long one."""
        rules = self._rules
        maker = self._maker
        missing = range(maker.closed_slot + 1, slot)
        if len(missing) <= rules.fill_rows + (MAX_LATCHED_FILL if maker.latched else 0):
            for empty in missing:
                self._close(empty, maker.open(empty, maker.closed_time, now), now)
            return
        stride = slot - maker.closed_slot
        if not self.is_usual_stride(stride):
            self._losses.note("gap", rules.time_of(missing[0]), rules.time_of(missing[-1]), now, len(missing))
        _, last, ended = self.strides
        is_recent = maker.closed_slot - ended < last
        self.strides = (last if is_recent else 0, stride, slot)

    def _close(self, slot: int, row: OpenRow, now: float) -> None:
        if slot in self._early.rows:
            self._maker.merge_early(row, self._early.rows.pop(slot), now)
        self._maker.close(slot, row, now)
