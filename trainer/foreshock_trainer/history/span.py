"""Whether a history's times can make a grid. One mistyped year would fill the memory with empty rows."""

from collections.abc import Sequence

import numpy as np

from foreshock_agent.errors import InputError
from foreshock_agent.times import format_duration, format_time
from foreshock_kernels.arrays import Floats
from foreshock_trainer.history.blocks import Block
from foreshock_trainer.history.limits import MAX_GRID_STEPS, SMALLER
from foreshock_trainer.history.sampling import unit_slices
from foreshock_trainer.history.table import History

_STRAY_SPANS = 5
_STRAY_STEPS = 10_000


def check_span(source: str, history: History, step: float, blocks: Sequence[Block], times: Sequence[Floats]) -> None:
    """`blocks` and their `times` serve to name the row."""
    steps = 0.0
    for rows in unit_slices(history.unit_starts):
        own = history.times[rows]
        steps += (own[-1] - own[0]) / step
        stray = _find_stray(own, step)
        if stray is not None:
            block, found = next((block, t) for block, t in zip(blocks, times, strict=True) if stray in t)
            when, usual = (format_time(time, history.clock) for time in (stray, own[len(own) // 2]))
            raise InputError(
                f"{block.source}, row {block.rows[np.argmax(found == stray)]}: the time {when} lies far from "
                f"the others (around {usual}), and would stretch the grid to "
                f"{(own[-1] - own[0]) / step:,.0f} rows. Correct or delete that row."
            )
    if steps > MAX_GRID_STEPS:
        raise InputError(
            f"{source}: at one row every {format_duration(step, history.clock)}, the period makes a grid of "
            f"{steps:,.0f} rows, past the limit of {MAX_GRID_STEPS:,}. Look for stray dates. {SMALLER}"
        )


def _find_stray(times: Floats, step: float) -> float | None:
    """A time that lies, with few others, so far from the rest that the grid would be nearly all gap."""
    few = max(1, len(times) // 100)
    if len(times) < 4:
        return None
    first, last = times[few], times[-1 - few]
    reach = max(_STRAY_SPANS * (last - first), _STRAY_STEPS * step)
    if first - times[0] > reach:
        return float(times[0])
    return float(times[-1]) if times[-1] - last > reach else None
