"""Which sensors are meters that only count up, which are angles, and which readings are a probe's error codes."""

from typing import NamedTuple

import numpy as np

from foreshock_agent.bundle.spec import Angle, Conversions, Preprocessing
from foreshock_kernels.arrays import Floats
from foreshock_kernels.conversion import TURN
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.history import History
from foreshock_trainer.data.history.names import vocabulary, words_of
from foreshock_trainer.scanning.columns import map_columns
from foreshock_trainer.stages.guesses import is_named_for_weather

_ENOUGH = 20  # rises of a meter, or different readings of a sensor
_COUNTER_WORDS = vocabulary("total totaliser totalizer counter count hours kwh mwh cumulative odometer")
_ANGLE_WORDS = vocabulary("angle direction dir heading azimuth yaw")
# Two angles turn together if their difference keeps this close to its mean, as a share of how close either does.
_TURNING_TOGETHER = 0.3
# An angle with this deviation, in degrees, follows something, and has no normal level of its own.
_ROAMING = 20.0
# Codes are fewer than this share of the readings at either end, and come in at least this many separate spells.
_CODE_SHARE, _CODE_SPELLS = 0.05, 3
# They stand apart from all real readings by this share of the usual range.
_CODE_GAP = 0.25


class _Readings(NamedTuple):
    """What one column holds: a meter, angles, of which these are a sample, or plain readings with any error codes."""

    is_counter: bool = False
    angles: Floats | None = None
    codes: tuple[float, ...] = ()


def find_conversions(spec: Preprocessing, history: History) -> Conversions:
    """The tag sheet's `kind` decides. Where it gives none, the readings do."""
    names = set(spec.sensor_names)

    def examine(index: int, column: Floats) -> _Readings:
        name = history.columns[index]
        if name not in names:
            return _Readings()
        kind, readings = spec.tag(name).kind, column[~np.isnan(column) & ~history.failed]
        if kind == "counter" or (kind is None and _is_counter(name, readings, history)):
            return _Readings(is_counter=True)
        if kind == "angle" or (kind is None and _is_angle(name, readings)):
            return _Readings(angles=column[spaced_rows(~history.failed)])
        return _Readings(codes=_error_codes(readings))

    examined = dict(zip(history.columns, map_columns(examine, history.values), strict=True))
    codes = {name: own.codes for name, own in examined.items() if own.codes}
    counters = [name for name, own in examined.items() if own.is_counter]
    angles = {name: own.angles for name, own in examined.items() if own.angles is not None}
    return Conversions(codes, tuple(counters), _related_angles(spec, angles))


def conversions_of(conversions: Conversions, sensors: set[str]) -> Conversions:
    """Those of the sensors that are kept."""
    codes = {name: own for name, own in conversions.codes.items() if name in sensors}
    counters = tuple(name for name in conversions.counters if name in sensors)
    angles = {name: own for name, own in conversions.angles.items() if {name, own.relative_to or name} <= sensors}
    return Conversions(codes, counters, angles)


def _is_counter(name: str, readings: Floats, history: History) -> bool:
    """It only rises, or drops by more than half. Before failures, wear does that too, so there the name must agree."""
    if history.failed.any() and _COUNTER_WORDS.isdisjoint(words_of(name)):
        return False
    steps = np.diff(readings)
    rises, drops = steps > 0, steps < 0
    if rises.sum() < _ENOUGH * (1 + drops.sum()):
        return False
    is_reset = readings[1:][drops] < readings[:-1][drops] / 2
    return bool((~is_reset).sum() < len(history.unit_names))  # the next unit's meter may stand anywhere


def _is_angle(name: str, readings: Floats) -> bool:
    """Within one turn, and either named as an angle or seen to wrap."""
    if not len(readings) or readings.min() < -TURN / 2 or readings.max() > TURN:
        return False
    words = words_of(name)
    if _ANGLE_WORDS.intersection(words) or {"position", "deg"} <= set(words):
        return True
    steps = np.abs(np.diff(readings))
    wraps, leaps = steps > 0.9 * TURN, (steps > TURN / 2) & (steps <= 0.9 * TURN)
    return bool(np.ptp(readings) <= TURN and wraps.sum() > max(leaps.sum(), 1) and np.ptp(readings) > 0.98 * TURN)


def _related_angles(spec: Preprocessing, angles: dict[str, Floats]) -> dict[str, Angle]:
    """Each is taken from an earlier one that it turns with, if any. Conditions come first."""

    def is_condition(name: str) -> bool:
        role = spec.tag(name).role
        return role == "condition" if role else is_named_for_weather(words_of(name))

    related: dict[str, Angle] = {}
    for name in sorted(angles, key=lambda name: not is_condition(name)):
        usual, deviation = _circular_mean(angles[name])
        related[name] = Angle(usual)
        references = [other for other, angle in related.items() if other != name and not angle.relative_to]
        for other in references if deviation > _ROAMING and not is_condition(name) else ():
            apart, spread = _circular_mean(angles[name] - angles[other], lowest=-TURN / 2)
            if spread < _TURNING_TOGETHER * deviation:
                related[name] = Angle(apart, other)
                break
    return related


def _circular_mean(degrees: Floats, lowest: float | None = None) -> tuple[float, float]:
    """The mean direction, in the turn from `lowest` on, and the circular deviation sqrt(-2 ln R), in degrees."""
    known = degrees[~np.isnan(degrees)]
    if not len(known):
        return 0.0, np.inf
    if lowest is None:
        lowest = -TURN / 2 if known.min() < 0 else 0.0
    resultant = np.exp(1j * np.radians(known)).mean()
    deviation = np.degrees(np.sqrt(-2 * np.log(np.clip(abs(resultant), 1e-12, 1.0))))
    mean = (np.degrees(np.angle(resultant)) - lowest) % TURN + lowest
    return round(float(mean), 1), float(deviation)


def _error_codes(readings: Floats) -> tuple[float, ...]:
    """Rare values, far from all the others, that a sensor jumps to exactly, again and again. Zero is a stop."""
    sample = readings[:: len(readings) // 100_000 + 1]
    if len(np.unique(sample)) < _ENOUGH:
        return ()
    low, high = np.quantile(sample, [_CODE_SHARE, 1 - _CODE_SHARE])
    gap = _CODE_GAP * (high - low)
    outside = np.flatnonzero((readings < low - gap) | (readings > high + gap))
    values = np.unique(readings[outside])
    begins_spell = readings[outside] != readings[np.maximum(outside - 1, 0)]
    candidates, spells = np.unique(readings[outside[begins_spell]], return_counts=True)
    candidates = candidates[(spells >= _CODE_SPELLS) & (candidates != 0)]
    ordered = np.union1d(values, [low - gap, high + gap])
    steps = np.diff(ordered, prepend=-np.inf, append=np.inf)
    to_nearest = np.minimum(steps[:-1], steps[1:])[np.searchsorted(ordered, candidates)]
    return tuple(candidates[to_nearest > gap].tolist()) if gap > 0 else ()
