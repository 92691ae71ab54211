"""Readings that must be converted before they can be scored: a meter's total, an angle, and a probe's error codes.

    rate  = (total - last total) / the time between them
    angle = the turn of (reading - reference angle) that lies nearest to its usual value

Training converts its whole timeline and the agent each row, both through `convert_rows`, before `scan`.
"""

import math

from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.jit import kernel
from foreshock_kernels.records import record_type

CODE, COUNTER, ANGLE = range(3)
NO_REFERENCE = -1
TURN = 360.0

# `number` is the code, the rows to the unit of time that a rate is given in, or the angle's usual value.
CONVERSION = record_type(ints=["kind", "column", "reference"], floats=["number"], flags=[])
# What a counter remembers.
LAST_TOTAL, LAST_SLOT = range(2)


@kernel
def convert_rows(conversions: Records, totals: Floats, slots: Ints, rows: Floats) -> None:
    """In place, and in the conversions' order. `totals` is [conversion, last total or slot], and starts as NaN."""
    for index in range(slots.size):
        row = rows[index]
        for i in range(conversions.size):
            conversion = conversions[i]
            value = row[conversion.column]
            if not math.isfinite(value):
                continue
            if conversion.kind == CODE:
                value = math.nan if value == conversion.number else value
            elif conversion.kind == COUNTER:
                value = _rate(totals[i], value, slots[index]) * conversion.number
            else:
                reference = 0.0 if conversion.reference == NO_REFERENCE else row[conversion.reference]
                value = nearest_turn(value - reference, conversion.number)
            row[conversion.column] = value


@kernel
def _rate(last: Floats, total: float, slot: int) -> float:
    """For one row. NaN where the meter was reset or rolled over, as nobody knows how far it had got."""
    rise, rows = total - last[LAST_TOTAL], slot - last[LAST_SLOT]
    last[LAST_TOTAL] = total
    last[LAST_SLOT] = slot
    return float(rise / rows) if rise >= 0.0 and rows > 0.0 else math.nan


@kernel
def nearest_turn(angle: float, usual: float) -> float:
    if not math.isfinite(angle):
        return math.nan
    return usual + (angle - usual + TURN / 2) % TURN - TURN / 2
