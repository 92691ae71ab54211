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
        return int(np.count_nonzero(self.warning)) / max(len(self.warning), 1)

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
    raises = np.flatnonzero(raise_rows(cycles, standing))
    next_raises = np.append(raises, len(standing))[1:]
    recent = _within(raises, np.minimum(cycles.horizon_stops[raises], next_raises), len(standing))
    warning: Flags = (standing | recent) & cycles.monitored
    return warning


def _within(starts: Ints, stops: Ints, rows: int) -> Flags:
    """Whether each row lies in one of these spans, which are in order and do not overlap."""
    edges = np.column_stack([starts, stops]).ravel()
    lengths = np.diff(edges, prepend=0, append=rows)
    is_span = np.arange(len(lengths)) % 2 == 1
    return np.repeat(is_span, lengths)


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

    is_false = cycles.ends[cycles.cycle[lasts]] > lasts + 1  # it ended before its cycle did
    is_false[spell_at_deadline[caught]] = False

    hits = counted & caught
    slots = cycles.timeline.slots
    lead_rows = slots[cycles.failure_rows[hits]] - slots[starts[spell_at_deadline[hits]]]
    return Outcome(
        warning=warning[scored],
        deadlines=np.searchsorted(np.flatnonzero(scored), deadlines[counted]),
        lead_rows=lead_rows,
        too_soon=int((tested[cycles.failure_rows] & ~could_be_warned).sum()),
        false_alarms=int((is_false & tested[lasts]).sum()),
        raises=int(np.count_nonzero(raise_rows(cycles, standing) & tested)),
    )


def _spells(cycles: Cycles, warning: Flags) -> tuple[Ints, Ints]:
    """The first and the last row of each unbroken warning. None runs on into the next cycle."""
    goes_on = warning & np.append(warning[1:], False)
    goes_on[cycles.ends] = False
    goes_on_from_before = np.append(False, goes_on[:-1])
    return np.flatnonzero(warning & ~goes_on_from_before), np.flatnonzero(warning & ~goes_on)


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
