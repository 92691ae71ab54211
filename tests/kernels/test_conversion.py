"""Codes, meters and angles, beside twins that take one whole column at a time."""

import itertools
import math

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.bundle.conversions import Converter
from foreshock_agent.bundle.spec import Angle, Conversions
from support.bundles import small_spec

ROWS, ROWS_AN_HOUR = 200, 60
CODES, USUAL_HEADING, USUAL_OFFSET = (-127.0, 85.0), 350.0, -4.0
CONVERSIONS = Conversions({"x1": CODES}, ("x2",), {"x3": Angle(USUAL_HEADING), "x4": Angle(USUAL_OFFSET, "x3")})
SPEC = replace(small_spec(sensors=5), conversions=CONVERSIONS)


def readings(seed):
    """With gaps, a clock that goes back, a meter that is reset, and readings that are missing or bad."""
    rng = np.random.default_rng(seed)
    slots = np.cumsum(rng.choice([1, 2, 7, -20], ROWS, p=[0.8, 0.1, 0.07, 0.03]))
    probe = rng.choice([20.0, 84.9, *CODES], ROWS)
    meter = np.cumsum(rng.choice([0.0, 1.5, 4.0], ROWS)) % 100
    rows = np.column_stack([probe, meter, rng.uniform(0, 360, (ROWS, 3))])
    rows[rng.random(rows.shape) < 0.05] = np.nan
    rows[rng.random(rows.shape) < 0.03] = np.inf
    return slots, rows


def slow_rates(slots, totals):
    rates = totals.copy()
    read = np.flatnonzero(np.isfinite(totals))
    rates[read] = np.nan
    for before, row in itertools.pairwise(read):
        if totals[row] >= totals[before] and slots[row] > slots[before]:
            rates[row] = (totals[row] - totals[before]) / (slots[row] - slots[before]) * ROWS_AN_HOUR
    return rates


def slow_angles(angles, references, usual):
    turned = angles.copy()
    for row in np.flatnonzero(np.isfinite(angles)):
        turns = angles[row] - references[row] + 360.0 * np.arange(-3, 4)
        turned[row] = turns[np.argmin(np.abs(turns - usual))] if math.isfinite(references[row]) else np.nan
    return turned


@pytest.mark.parametrize("seed", range(3))
def test_converted_rows_equal_their_slow_twins(seed):
    slots, rows = readings(seed)
    probe, meter, heading, follower, plain = rows.T.copy()
    twins = [
        np.where(np.isin(probe, CODES), np.nan, probe),
        slow_rates(slots, meter),
        slow_angles(heading, np.zeros(ROWS), USUAL_HEADING),
        slow_angles(follower, heading, USUAL_OFFSET),
        plain,
    ]
    Converter(SPEC).convert(slots, rows)
    np.testing.assert_allclose(rows, np.column_stack(twins), atol=1e-9)


def test_row_by_row_across_restarts_equals_all_at_once():
    slots, rows = readings(0)
    saved, one_by_one = {}, []
    for slot, row in zip(slots, rows, strict=True):
        converter = Converter(SPEC)
        converter.restore(saved)
        one_by_one.append(converter.converted(slot, row))
        saved = converter.save()
    Converter(SPEC).convert(slots, rows)
    np.testing.assert_array_equal(one_by_one, rows)
