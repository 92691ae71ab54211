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
        # The catches at every shift are the circular cross-correlation of the warnings with the deadlines.
        deadline_spectrum = np.fft.rfft(np.bincount(self.deadlines, minlength=size))
        warning_spectrum = np.fft.rfft(self.warning.astype(float))
        catches_by_shift = np.fft.irfft(warning_spectrum * np.conj(deadline_spectrum), size)
        return float(np.mean(np.round(catches_by_shift) >= self.caught.sum()))


def raise_rows(cycles: Cycles, standing: Flags) -> Flags:
    before = np.roll(standing, 1)
    before[cycles.timeline.unit_starts[:-1]] = False
    return standing & ~before


def under_warning(cycles: Cycles, standing: Flags) -> Flags:
    """From a raise until its clear or one horizon later, whichever is later, cut at the failure."""
    slots = cycles.timeline.slots
    own_row_if_raised = np.where(raise_rows(cycles, standing), np.arange(len(slots)), -1)
    last_raise = np.maximum.accumulate(own_row_if_raised)
    raised_in_this_cycle = (last_raise >= 0) & (cycles.cycle[last_raise] == cycles.cycle)
    recent = raised_in_this_cycle & (slots - slots[last_raise] < cycles.horizon)
    warning: Flags = (standing | recent) & cycles.monitored
    return warning


def judge(cycles: Cycles, standing: Flags, tested: Flags) -> Outcome:
    """Score the `tested` rows. A warning counts where it ends, and one still open at the end is not false."""
    warning = under_warning(cycles, standing)
    starts, lasts = _spells(cycles, warning)

    scored = cycles.monitored & tested
    deadlines = cycles.deadlines
    could_be_warned = deadlines >= 0
    counted = could_be_warned & scored[deadlines]
    caught = could_be_warned & warning[deadlines]
    spell_at_deadline = np.searchsorted(starts, deadlines, "right") - 1

    ended_before_its_cycle = cycles.ends[cycles.cycle[lasts]] > lasts + 1
    caught_a_failure = np.isin(np.arange(len(starts)), spell_at_deadline[caught])
    is_false = ended_before_its_cycle & ~caught_a_failure

    hits = counted & caught
    slots = cycles.timeline.slots
    lead_rows = slots[cycles.failure_rows[hits]] - slots[starts[spell_at_deadline[hits]]]
    position_among_scored = np.cumsum(scored) - 1
    return Outcome(
        warning=warning[scored],
        deadlines=position_among_scored[deadlines[counted]],
        lead_rows=lead_rows,
        too_soon=int((tested[cycles.failure_rows] & ~could_be_warned).sum()),
        false_alarms=int((is_false & tested[lasts]).sum()),
        raises=int((raise_rows(cycles, standing) & tested).sum()),
    )


def _spells(cycles: Cycles, warning: Flags) -> tuple[Ints, Ints]:
    """The first and the last row of each unbroken warning. None runs on into the next cycle."""
    cycle_if_warned = np.where(warning, cycles.cycle, -1)
    starts = np.flatnonzero(warning & (np.diff(cycle_if_warned, prepend=-1) != 0))
    lasts = np.flatnonzero(warning & (np.diff(cycle_if_warned, append=-1) != 0))
    return starts, lasts


def pool(outcomes: Sequence[Outcome]) -> Outcome:
    """As if their rows had followed each other."""
    lengths = [len(outcome.warning) for outcome in outcomes]
    offsets = np.cumsum([0, *lengths[:-1]])
    deadlines = [outcome.deadlines + offset for outcome, offset in zip(outcomes, offsets, strict=True)]
    return Outcome(
        warning=np.concatenate([outcome.warning for outcome in outcomes]),
        deadlines=np.concatenate(deadlines),
        lead_rows=np.concatenate([outcome.lead_rows for outcome in outcomes]),
        too_soon=sum(outcome.too_soon for outcome in outcomes),
        false_alarms=sum(outcome.false_alarms for outcome in outcomes),
        raises=sum(outcome.raises for outcome in outcomes),
    )
