"""Validation. What is normal for each sensor: its level, noise and range, and how long it may be silent or flat."""

import functools

import msgspec
import numpy as np

from foreshock_agent.basics.labels import is_word_code
from foreshock_agent.bundle.spec import Grid, Sensor
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.history import History
from foreshock_trainer.scanning.columns import map_columns

MIN_HOLD_ROWS, MAX_HOLD_ROWS = 3, 10_000
MIN_SAMPLES = 10
_TAIL = 0.002  # of the samples at each end, which are winsorised
_RANGE_MARGIN = 0.25  # of the range seen, beyond which a sensor is out of range
# A value is held for three times the gap that 98% of the sensor's gaps stay within.
_HOLD_GAPS, _USUAL_GAP = 3, 0.98
# A sensor that moves in under a tenth of its rows rests. Any other is stuck at twice its rarest usual repeats.
_RESTING_SHARE, _USUAL_REPEATS = 0.1, 0.999
# A coarse sensor repeats for far longer once its level sits on a step, which a short history may never have shown.
_COARSE_SHARE, _COARSE_FACTOR = 0.1, 5
_USUAL_GAPS = 20
# A constant has moved once it is this share of its value, or of 1, away. Its scale is this many times that.
_CONSTANT_MARGIN, _CONSTANT_SCALE = 1e-3, 1e12
_QUANTILE_SAMPLES = 100_000


def candidate_sensors(history: History, grid: Grid, reserved: set[str]) -> list[Sensor]:
    """An unscaled sensor for each column with samples enough."""

    def usual_gap(present: Flags) -> float:
        gaps = np.diff(history.times[present]) / grid.step
        counted = gaps[~history.failed[:-1]] if present.all() else gaps
        return float(np.quantile(counted, _USUAL_GAP, method="lower"))

    # Most columns have a value in every row.
    usual_gap_of_rows = functools.cache(lambda: usual_gap(np.ones(len(history.times), bool)))

    def candidate(index: int, column: Floats) -> Sensor | None:
        name, present = history.columns[index], ~np.isnan(column)
        if name in reserved or np.count_nonzero(present) < MIN_SAMPLES or is_word_code(column[present.argmax()]):
            return None
        usual = usual_gap_of_rows() if present.all() else usual_gap(present)
        hold = int(np.clip(_HOLD_GAPS * round(usual), MIN_HOLD_ROWS, MAX_HOLD_ROWS))
        return Sensor(name, mean=0.0, scale=1.0, low=0.0, high=0.0, hold_rows=hold)

    return [sensor for sensor in map_columns(candidate, history.values) if sensor]


def has_usual_gaps(cycles: Cycles) -> bool:
    """Whether healthy running broke off so often that its residuals show what a gap does."""
    timeline = cycles.timeline
    follows_gap = (np.diff(timeline.slots) > 1) & cycles.healthy[1:] & cycles.healthy[:-1]
    follows_gap[timeline.unit_starts[1:-1] - 1] = False
    return bool(follows_gap.sum() >= _USUAL_GAPS)


def level_and_noise(samples: Floats) -> tuple[float, float, float]:
    """Mean, standard deviation and row-to-row movement, with a few outliers held to the usual range."""
    low, high = _tails(samples, _TAIL)
    if low == high:
        low, high = samples.min(), samples.max()
    if low == high:
        return float(low), 0.0, 0.0
    tame = np.clip(samples, low, high)
    return float(tame.mean()), float(tame.std()), float(np.sqrt(np.mean(np.diff(tame) ** 2)))


def describe_sensor(sensor: Sensor, column: Floats, healthy: Flags, monitored: Flags) -> Sensor | None:
    """The sensor with its scaling and limits, or None if it is constant while the machine runs."""
    present = ~np.isnan(column)
    running, calm = column[present & monitored], column[present & healthy]
    if len(calm) < MIN_SAMPLES:
        return None
    mean, scale, movement = level_and_noise(calm)
    if scale == 0:  # it moves only before failures, if at all
        _, scale, movement = level_and_noise(running)
    if not scale > 1e-12 * abs(mean) or not np.isfinite(scale + movement):
        return None
    low, high = _tails(running, _TAIL / 4)
    margin = _RANGE_MARGIN * max(high - low, scale)
    return msgspec.structs.replace(
        sensor,
        mean=mean,
        scale=scale,
        noise=movement / scale,
        low=float(low - margin),
        high=float(high + margin),
        stuck_rows=_stuck_rows(running),
    )


def as_constant(sensor: Sensor, column: Floats, monitored: Flags) -> Sensor | None:
    """One that never moved, such as a leak rate of 0. So wide a scale that only its narrow range can speak."""
    running = column[~np.isnan(column) & monitored]
    if len(running) < MIN_SAMPLES or not np.isfinite(running).all():
        return None
    value = float(np.median(running))
    margin = _CONSTANT_MARGIN * max(abs(value), 1.0)
    scale = _CONSTANT_SCALE * margin
    return msgspec.structs.replace(sensor, mean=value, scale=scale, low=value - margin, high=value + margin)


def is_constant(sensor: Sensor) -> bool:
    return sensor.high - sensor.low < 4 * sensor.scale / _CONSTANT_SCALE


def _tails(samples: Floats, share: float) -> Floats:
    return np.quantile(samples[:: len(samples) // _QUANTILE_SAMPLES + 1], [share, 1 - share], method="nearest")


def _stuck_rows(samples: Floats) -> int:
    """Twice the repeats that are usual, or 0 for a sensor that mostly rests, such as a set-point."""
    lengths = np.diff(np.flatnonzero(np.diff(samples, prepend=np.nan, append=np.nan) != 0))
    if len(lengths) < len(samples) * _RESTING_SHARE:
        return 0
    limit = 2 * int(
        np.searchsorted(np.bincount(lengths).cumsum(), np.ceil(_USUAL_REPEATS * (len(lengths) - 1)), "right")
    )
    # One stuck spell in the history must not teach that sticking is normal; several do.
    limit = limit if (lengths > limit).sum() <= 2 else 2 * int(lengths.max())
    coarse = np.mean(lengths > 1) > _COARSE_SHARE and len(lengths) * (1 - _USUAL_REPEATS) < 1
    return limit * _COARSE_FACTOR if coarse else limit
