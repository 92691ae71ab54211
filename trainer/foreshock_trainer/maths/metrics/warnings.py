"""From standing alarms to what they were worth, by the scoring rules in docs/accuracy.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foreshock_kernels.arrays import Flags, Ints
from foreshock_trainer.data.dataset.cycles import Cycles

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Outcome:
    """`warning` runs over the monitored rows alone, and `deadlines` are positions in it."""

    warning: Flags
    deadlines: Ints
    lead_rows: Ints
    too_soon: int
    false_alarms: int
    raises: int

    @property
    def caught(self) -> Flags:
        return self.warning[self.deadlines]

    @property
    def warning_time(self) -> float:
        return float(self.warning.mean()) if len(self.warning) else 0.0

    @property
    def p_value(self) -> float:
        """The share of circular shifts of the warning pattern that catch as many."""
        if not self.caught.any():
            return 1.0
        size = len(self.warning)
        marks = np.fft.rfft(np.bincount(self.deadlines, minlength=size))
        catches = np.fft.irfft(np.fft.rfft(self.warning.astype(float)) * np.conj(marks), size)
        return float(np.mean(np.round(catches) >= self.caught.sum()))


def raise_rows(cycles: Cycles, standing: Flags) -> Flags:
    before = np.roll(standing, 1)
    before[cycles.timeline.unit_starts[:-1]] = False
    return standing & ~before


def under_warning(cycles: Cycles, standing: Flags) -> Flags:
    """From a raise until its clear or one horizon later, whichever is later, cut at the failure."""
    slots = cycles.timeline.slots
    last = np.maximum.accumulate(np.where(raise_rows(cycles, standing), np.arange(len(slots)), -1))
    recent = (last >= 0) & (cycles.cycle[last] == cycles.cycle) & (slots - slots[last] < cycles.horizon)
    warning: Flags = (standing | recent) & cycles.monitored
    return warning


def judge(cycles: Cycles, standing: Flags, tested: Flags) -> Outcome:
    """Score the `tested` rows. A warning counts where it ends, and one still open at the end is not false."""
    slots, warning = cycles.timeline.slots, under_warning(cycles, standing)
    spell = np.where(warning, cycles.cycle, -1)
    starts = np.flatnonzero(warning & (np.diff(spell, prepend=-1) != 0))
    lasts = np.flatnonzero(warning & (np.diff(spell, append=-1) != 0))
    cycle_ends = cycles.ends[cycles.cycle[lasts]]
    in_vain = (cycle_ends > lasts + 1) & ~np.isin(
        np.searchsorted(starts, lasts, "right"), _catching(cycles, warning, starts)
    )

    scored = cycles.monitored & tested
    failures, deadlines = cycles.failure_rows, cycles.deadlines
    counted = (deadlines >= 0) & scored[deadlines]
    hits = counted & warning[deadlines]
    began = starts[np.searchsorted(starts, deadlines[hits], "right") - 1]
    return Outcome(
        warning=warning[scored],
        deadlines=(np.cumsum(scored) - 1)[deadlines[counted]],
        lead_rows=slots[failures[hits]] - slots[began],
        too_soon=int((tested[failures] & (deadlines < 0)).sum()),
        false_alarms=int((in_vain & tested[lasts]).sum()),
        raises=int((raise_rows(cycles, standing) & tested).sum()),
    )


def _catching(cycles: Cycles, warning: Flags, starts: Ints) -> Ints:
    """The warnings that caught a failure, counted from 1."""
    deadlines = cycles.deadlines[cycles.deadlines >= 0]
    return np.searchsorted(starts, deadlines[warning[deadlines]], "right")


def pool(outcomes: Sequence[Outcome]) -> Outcome:
    offsets = np.cumsum([0, *(len(outcome.warning) for outcome in outcomes)])
    return Outcome(
        warning=np.concatenate([outcome.warning for outcome in outcomes]),
        deadlines=np.concatenate([o.deadlines + offset for o, offset in zip(outcomes, offsets, strict=False)]),
        lead_rows=np.concatenate([outcome.lead_rows for outcome in outcomes]),
        too_soon=sum(outcome.too_soon for outcome in outcomes),
        false_alarms=sum(outcome.false_alarms for outcome in outcomes),
        raises=sum(outcome.raises for outcome in outcomes),
    )
