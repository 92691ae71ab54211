"""The values that several messages share."""

import math

import msgspec

Time = str | int | float


class RulEstimate(msgspec.Struct, frozen=True):
    median: float
    low: float
    high: float
    unit: str
    p_failure: float


def rounded(value: float) -> float:
    """Six digits: enough for any display, and the same on processors that round sums differently."""
    return float(f"{value:.6g}")


def known(value: float) -> float | None:
    return rounded(value) if math.isfinite(value) else None
