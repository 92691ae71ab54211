"""Finds the sources whose clocks are off, and by how much.

Lag and clock offset look alike in one sample. Over several they differ: a batch or a backlog catches up with
the present, and a wrong clock keeps its distance while others advance the present.
"""

from statistics import fmean

import msgspec
import numpy as np

from foreshock_agent.monitor.align.present import Present
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.samples import Sample, Samples
from foreshock_agent.monitor.align.sources import Sources
from foreshock_kernels.align.sources import ALLOWED_LATENESS

LEAST_OFFSET_SECONDS = 2.0  # a smaller skew may be the network's, and is waited for
# An offset must hold for so many rows and turns: longer than a hiccup, and short enough to alarm soon.
STEADY_ROWS = 8
STEADY_TURNS = 3
STATE_LAG_ROWS = 15  # a stop that is told late must not be moved later still, so a state column is waited for so long
MAX_SKEWED_SAMPLES = 5000


class Skew(msgspec.Struct):
    """A run of one column's samples, all far from the present. It is stored as it is.

    A sample's skew is how far it is ahead of the present, in seconds. A turn lasts until the present next advances.
    """

    low: float
    high: float
    began: float  # the present at its first sample
    present: float
    peaks: list[float]  # each turn's greatest skew, which is that of its least delayed sample, as in NTP's filter
    samples: list[tuple[float, float]] = []  # time and value

    def extend(self, skew: float, present: float) -> None:
        self.low = min(self.low, skew)
        self.high = max(self.high, skew)
        if present != self.present:
            self.present = present
            self.peaks.append(skew)
        self.peaks[-1] = max(self.peaks[-1], skew)

    @property
    def distance(self) -> float:
        return max(self.low, -self.high)

    @property
    def is_apart(self) -> bool:
        """Further from the present than it is wide, which a batch that ends near the present is not."""
        return self.distance > self.high - self.low

    def has_lasted(self, step: float) -> bool:
        return len(self.peaks) > STEADY_TURNS and self.present - self.began >= STEADY_ROWS * step

    def is_steady(self, tolerance: float) -> bool:
        """A backlog that is being worked off has a trend."""
        peaks = self.peaks[:-1]
        half = len(peaks) // 2
        return abs(fmean(peaks[:half]) - fmean(peaks[-half:])) <= tolerance / 2

    @property
    def offset(self) -> float:
        """The last turn is left out where there are others, as it may be unfinished."""
        return max(self.peaks[:-1] or self.peaks)


class Skews:
    """Each column's run of skewed samples.

    Most runs end in their first turn, when a gap proves real. That turn decides nothing, so its messages are only
    listed, and are sorted into the columns' runs if those are asked for.
    """

    def __init__(self) -> None:
        self._runs: dict[int, Skew] = {}
        self._first_turn: list[tuple[float, float, Samples]] = []  # skew, time, samples
        self._turn_present = 0.0
        self.is_empty = True  # if so, nothing here need be asked

    @property
    def runs(self) -> dict[int, Skew]:
        if self._first_turn:
            self._runs = self.copy_of_runs()
            self._first_turn = []
        return self._runs

    def copy_of_runs(self) -> dict[int, Skew]:
        runs = dict(self._runs)
        for skew, time, samples in self._first_turn:
            for column, value in samples.items():
                if column in runs:
                    runs[column].extend(skew, self._turn_present)
                _add_to_run(runs, column, skew, self._turn_present, (time, value))
        return runs

    def has_run(self, samples: Samples, present: float) -> bool:
        """Whether any of these columns has a run that is more than a listed first turn."""
        runs = self._runs if present == self._turn_present else self.runs
        return bool(runs) and any(map(samples.has, runs))

    def list_in_first_turn(self, skew: float, present: float, time: float, samples: Samples) -> None:
        self._turn_present = present
        self.is_empty = False
        if len(self._first_turn) < MAX_SKEWED_SAMPLES:  # a run keeps no more
            self._first_turn.append((skew, time, samples))

    def end(self, samples: Samples) -> None:
        """End the runs of these columns."""
        if self._first_turn and self._first_turn[-1][2] is samples:
            self._first_turn.pop()
        for column in [column for column in self.runs if samples.has(column)]:
            del self._runs[column]
        self.is_empty = not self._runs

    def replace(self, runs: dict[int, Skew]) -> None:
        self._runs = runs
        self._first_turn = []
        self.is_empty = not runs

    def clear(self) -> None:
        self.replace({})


def _add_to_run(runs: dict[int, Skew], column: int, skew: float, present: float, sample: tuple[float, float]) -> Skew:
    """Keep the sample in the column's run, which begins anew if it has come near the present."""
    run = runs.get(column)
    if run is None or not run.is_apart:
        run = Skew(skew, skew, present, present, [skew])
        runs[column] = run
    if len(run.samples) < MAX_SKEWED_SAMPLES:
        run.samples.append(sample)
    return run


class Correction(msgspec.Struct):
    """Offsets have changed, so the samples that wait must be placed again."""

    shifts: dict[int, float]  # by how much each column's times become earlier
    skewed: list[tuple[float, int, float]]  # the time, column and value of the samples that showed it


class Clocks:
    """A column's times, less its entry in `offsets`, are on the grid's clock."""

    def __init__(self, rules: Rules, present: Present, sources: Sources) -> None:
        self._rules = rules
        self._present = present
        self._sources = sources
        self._tolerance = max(LEAST_OFFSET_SECONDS, ALLOWED_LATENESS * rules.grid.step)
        self.offsets = [0.0] * rules.columns
        self.has_offsets = False
        self.skews = Skews()

    def share_offset(self, samples: Samples) -> None:
        """Samples of one message and time have one clock, so a column that is seldom sent takes the others' offset."""
        columns = samples.first + np.flatnonzero(~np.isnan(samples.values))
        last_heard = columns[self._sources.newest_times[columns].argmax()]
        offset = self.offsets[last_heard]
        for column in columns.tolist():
            self.offsets[column] = offset

    def watch(self, time: float, samples: Samples, now: float) -> float | None:
        """Compare the samples' corrected time with the present. Gives their clock's skew, once that has held steady.

        Columns that already have a run must come one at a time.
        """
        present = self._present
        if abs(time - present.time) <= self._tolerance:
            if not self.skews.is_empty:
                self.skews.end(samples)
            return None
        if present.first_slot is None or not self._rules.corrects_clocks:
            return None
        skew = time - present.time - (now - present.advanced_at if present.is_live else 0.0)
        if self.skews.has_run(samples, present.time):
            return self._extend_run(samples.first, skew, (time, samples.values.item(0)))
        self.skews.list_in_first_turn(skew, present.time, time, samples)
        return None

    def _extend_run(self, column: int, skew: float, sample: tuple[float, float]) -> float | None:
        present = self._present
        step = self._rules.grid.step
        runs = self.skews.runs
        run = runs[column]
        run.extend(skew, present.time)
        if run.has_lasted(step) and run.is_apart:
            is_beyond_disorder = run.distance > max(self._tolerance, self._sources.disorder(column) * step)
            if run.is_steady(self._tolerance) and is_beyond_disorder and not self._is_late_state(run.offset):
                return run.offset
            del runs[column]
            return None
        run = _add_to_run(runs, column, skew, present.time, sample)
        if len(run.peaks) == 2 and self._sources.lag(column) < STEADY_ROWS:  # let its rows wait for the verdict
            self._sources.expect_lag(column, STEADY_ROWS)
            present.resumed_slot = present.slot
        return None

    def _runs_near(self, skew: float) -> dict[int, Skew]:
        return {column: run for column, run in self.skews.runs.items() if abs(run.offset - skew) <= self._tolerance}

    def _is_late_state(self, skew: float) -> bool:
        """Whether only state columns are off by this much, and are so little behind that rows can wait for them."""
        has_no_sensor = min(self._runs_near(skew)) >= self._rules.sensors
        return has_no_sensor and -STATE_LAG_ROWS * self._rules.grid.step <= skew < 0

    def correct(self, skew: float, move_others: bool) -> Correction:
        """Shift all the columns that are off by about `skew`, or else move all others onto their clock."""
        runs = self._runs_near(skew)
        if move_others:
            heard = filter(self._sources.is_heard, range(self._rules.columns))
            moved = [column for column in heard if column not in runs]
            skew = -skew
        else:
            moved = list(runs)
        shifts = {column: self._snapped(self.offsets[column] + skew) - self.offsets[column] for column in moved}
        skewed: list[tuple[float, int, float]] = []
        for column in runs.keys() & moved:
            skewed += [(time, column, value) for time, value in runs[column].samples]
        affected = [*runs.keys() | moved]
        for column in affected:
            self.offsets[column] = round(self.offsets[column] + shifts.get(column, 0.0), 6)
            self.skews.runs.pop(column, None)
        self._sources.forget_timing(affected)
        return Correction(shifts, skewed)

    def _snapped(self, offset: float) -> float:
        """The offset of a clock that is already known, or else a round one."""
        nearest = min((0.0, *self.offsets), key=lambda known: abs(known - offset))
        if abs(nearest - offset) <= self._tolerance:
            return nearest
        unit = min(self._rules.grid.step, 1.0)
        return round(offset / unit) * unit

    def columns_by_offset(self) -> dict[float, list[int]]:
        """The clocks that are known, each with its columns."""
        clocks: dict[float, list[int]] = {}
        for column, offset in enumerate(self.offsets):
            if offset or self._sources.is_heard(column):
                clocks.setdefault(offset, []).append(column)
        return clocks

    def forget_common_offset(self) -> None:
        """Once the clocks agree again the grid follows them, even if that is a step."""
        if len(self.columns_by_offset()) == 1:
            self.offsets = [0.0] * self._rules.columns
        self.has_offsets = any(self.offsets)

    def awaits_verdict(self, sample: Sample) -> bool:
        """Whether this sample is part of a run that may yet prove to be an offset."""
        _, time, column, _ = sample
        run = self.skews.runs.get(column)
        return run is not None and time >= run.samples[0][0]
