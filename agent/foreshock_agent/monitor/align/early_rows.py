"""The rows that have arrived beyond a gap. A backlog may yet fill the gap, or their times may be wrong."""

from itertools import pairwise

import msgspec

from foreshock_agent.monitor.align.losses import Losses
from foreshock_agent.monitor.align.present import Present
from foreshock_agent.monitor.align.row_maker import OpenRow, RowMaker
from foreshock_agent.monitor.align.rules import NEAR_ROWS, Rules
from foreshock_agent.monitor.align.samples import Samples
from foreshock_kernels.align.sources import ALLOWED_LATENESS

FORWARD_STEP_SLOTS = 4  # so many rows beyond a gap are no accident
OVERTAKING_ROWS = 32  # a client that reconnects lets its messages in flight, usually 20, overtake its backlog
MAX_ROWS_BEYOND_GAP = 1000  # with nothing falling into the gap meanwhile, as in a fast replay
MAX_BACKLOG_ROWS = 20_000  # a row that is further ahead of an advancing present is misdated


class Gap(msgspec.Struct):
    """How the rows beyond a gap have come. It is stored as it is."""

    progress_at: float  # when a sample last fell into the gap
    slots: list[int] = []  # of the rows that were begun since the present last advanced
    lowest: int = 0
    highest: int = 0
    rows_since_progress: int = 0
    on_time: int | None = None  # the newest row that the wall clock vouches for
    waiting_since: float = 0.0  # when the first such row came
    is_filling: bool = False

    def note_row(self, slot: int, now: float) -> None:
        if not self.slots:
            self.lowest = slot
            self.highest = slot
            self.progress_at = now
        elif slot < self.highest:
            self.lowest = min(self.lowest, slot)
            self.progress_at = now
            self.rows_since_progress = 0
        self.highest = max(self.highest, slot)
        self.rows_since_progress += 1
        self.slots.append(slot)

    def note_on_time(self, slot: int, now: float) -> None:
        if self.on_time is None:
            self.on_time = slot
            self.waiting_since = now
        self.on_time = max(self.on_time, slot)

    def note_advance(self, slot: int, now: float) -> None:
        self.slots = []
        self.progress_at = now
        self.rows_since_progress = 0
        self.is_filling = True
        if self.on_time is not None and self.on_time <= slot:
            self.on_time = None

    def far_side(self, near: int) -> int | None:
        """The newest row that is no accident: on time, within `near` rows of another, or among several."""
        slots = sorted(self.slots)
        credible = [later for earlier, later in pairwise(slots) if later - earlier <= near]
        if not credible and len(slots) >= FORWARD_STEP_SLOTS:
            came_in_order = slots == self.slots
            credible.append(slots[-1] if came_in_order else slots[-2])
        if self.on_time is not None:
            credible.append(self.on_time)
        return max(credible, default=None)


class EarlyRows:
    """Keeps these rows, and says when to give up the gap and to which row the present should then leap."""

    def __init__(self, rules: Rules, present: Present, maker: RowMaker, losses: Losses) -> None:
        self._rules = rules
        self._present = present
        self._maker = maker
        self._losses = losses
        self.rows: dict[int, OpenRow] = {}  # by slot
        self.gap: Gap | None = None

    def add(self, slot: int, time: float, samples: Samples, now: float) -> None:
        if self.gap is None:
            self.gap = Gap(now)
        if slot not in self.rows:
            self.rows[slot] = self._maker.open(slot, time, now)
            self.gap.note_row(slot, now)
        row = self.rows[slot]
        self._maker.put(row, time, samples)
        if self._present.is_live:
            is_credible = self._present.is_on_time(time, now)
        else:  # there is no wall clock to ask, but all sensors agree
            is_credible = self._rules.timed and row.has_sensors(self._rules.sensors)
        if is_credible:
            self.gap.note_on_time(slot, now)

    def may_be_backlog(self, stride: int) -> bool:
        """Only a gap that empties the windows is worth a wait, as that wait can delay no alarm."""
        return self._present.is_live and stride - 1 > self._rules.fill_rows and not self._maker.has_latched_sensor

    def is_backlog_tail(self, slot: int) -> bool:
        """Whether this row continues a backlog that comes newest first."""
        return self.gap is not None and bool(self.gap.slots) and 0 <= self.gap.lowest - slot <= 1

    def end_of_run(self, complete: bool = False) -> int:
        """The last of the rows that follow on from the present, or the present itself."""
        end = self._present.slot
        while end + 1 in self.rows and (not complete or self.rows[end + 1].has_sensors(self._rules.sensors)):
            end += 1
        return end

    def leap_if_sure(self, now: float) -> int | None:
        """The row to leap to, if the rows that have come show that no backlog will fill the gap."""
        gap = self.gap
        if gap is None or not gap.slots:
            return None
        has_waited = gap.rows_since_progress > OVERTAKING_ROWS and now - gap.progress_at > self._rules.grace
        is_full = gap.rows_since_progress > MAX_ROWS_BEYOND_GAP or len(self.rows) > self._rules.most_waiting_rows
        is_descending = self._present.is_live and gap.slots[0] > gap.lowest
        may_fill = is_descending or self.may_be_backlog(gap.lowest - self._present.slot)
        if may_fill and not (has_waited or is_full):
            return None
        far_side = self._far_side(gap)
        return gap.highest if far_side is None and is_full else far_side

    def leap_if_overdue(self, now: float) -> int | None:
        """The row to leap to, if the wall clock says that the gap has been waited for long enough."""
        gap = self.gap
        if gap is None:
            return None
        patience = self._rules.grace + (self._present.idle_seconds if gap.is_filling else 0.0)
        has_stalled = now - gap.progress_at > patience
        is_too_slow = gap.on_time is not None and now - gap.waiting_since > self._rules.max_lag_seconds
        if not (has_stalled or is_too_slow):
            return None
        far_side = self._far_side(gap)
        run_end = self.end_of_run()
        if far_side is not None:
            return max(far_side, run_end)
        return run_end if run_end > self._present.slot + 1 else None

    def take_before(self, slot: int, now: float) -> dict[int, OpenRow]:
        """The present is about to move to `slot`. Hand over the rows that it passes, and drop those out of reach."""
        gap = self.gap or Gap(now)
        span = range(self._present.slot + 1, slot)
        candidates = span if len(span) < len(self.rows) else [each for each in sorted(self.rows) if each in span]
        if gap.is_filling and len(candidates) > ALLOWED_LATENESS:
            time_of = self._rules.time_of
            self._losses.note("backlog", time_of(candidates[0]), time_of(slot), now, len(candidates))
        passed = {each: self.rows.pop(each) for each in candidates if each in self.rows}
        for each in gap.slots:
            is_credible = gap.on_time is not None and each <= gap.on_time
            if each > slot + MAX_BACKLOG_ROWS and not is_credible:
                for _, _, column, _ in self.rows.pop(each).samples(each):
                    self._losses.drop_misdated(column, now)
        gap.note_advance(slot, now)
        others = len(self.rows) - (slot in self.rows)
        self.gap = gap if others else None
        return passed

    def begin_next_gap(self, slots: list[int], now: float) -> None:
        """After a leap, these rows lie beyond a gap of their own."""
        if self.gap:
            self.gap = Gap(now)
            for slot in slots:
                if slot in self.rows:
                    self.gap.note_row(slot, now)

    def take_all(self) -> dict[int, OpenRow]:
        rows = self.rows
        self.rows = {}
        self.gap = None
        return rows

    def _far_side(self, gap: Gap) -> int | None:
        return gap.far_side(near=max(self._rules.fill_rows + 1, NEAR_ROWS))
