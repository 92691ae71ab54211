"""A fixed limit on one sensor's level, as a plant would set for wear. It is a rival, and where it wins a part."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import gaussian_filter1d

from foreshock_agent.bundle.spec import Alarm, Budget, Detector, Preprocessing, Scoring, Statistic, extended
from foreshock_kernels.arrays import Floats
from foreshock_kernels.records import BAND_UNITS, MAX_NORM
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.maths.metrics.significance import roc_auc
from foreshock_trainer.scanning.runs import norms_of, tracks_at
from foreshock_trainer.stages.alarm.threshold import CLEAR_RATIO, RuleReplay

WINDOWS = (1, 4, 16)
# Units differ in level, and some run high for long. A limit that overlooks most of the slow mean watches the rise.
DISCOUNT = 0.85
# Of limits that all catch, the latest is wanted: so here a catch that chance explains counts for nothing.
_CHANCE_COST = 1.0
_CANDIDATES, _HEALTHY_ROWS = 4, 3000
# A limit is worth the mean of its neighbours within about a tenth, so one that only just fits the failures loses.
_LEVEL_STEP, _NEIGHBOUR_STEPS, _MOST_LEVELS = 1.06, 1.5, 50
# Wear does not heal, so an alarm clears only half way back to the healthy median. That is where the rule's own
# hysteresis ends if the score is measured from this share of the limit's height below the median.
_CLEARS_AT = 0.5
_BELOW = (CLEAR_RATIO - _CLEARS_AT) / (1 - CLEAR_RATIO)


class Candidate(NamedTuple):
    """A sensor and a side. `median` is that of its healthy rows, outwards in scaled units."""

    sensor: int
    kind: str
    median: float
    area: float
    discount: float = 0.0

    @property
    def origin(self) -> float:
        """What the statistic reads at the median."""
        return (1 - self.discount) * self.median


@dataclass(frozen=True)
class Limit:
    """It stands at `height` beyond the median. `scores` reach 1 where it is passed."""

    on: Candidate
    window: int
    height: float
    worth: float
    scores: Floats


def rank_limits(spec: Preprocessing, cycles: Cycles) -> list[Candidate]:
    """The sensors and sides whose level best tells the last moment for a warning from health, by AUC."""
    deadlines = cycles.deadlines[cycles.deadlines >= 0]
    rows = np.union1d(spaced_rows(cycles.healthy, _HEALTHY_ROWS), deadlines)
    scaled, last = np.nan_to_num(tracks_at(spec, cycles.timeline, rows, "scaled")[0]), np.isin(rows, deadlines)
    areas, medians = roc_auc(scaled, last), np.median(scaled[~last], axis=0).tolist()
    areas[[name in spec.expected.conditions for name in spec.sensor_names]] = 0.5
    return [
        Candidate(j, "high", medians[j], areas[j]) if areas[j] > 0.5 else Candidate(j, "low", -medians[j], 1 - areas[j])
        for j in np.argsort(-np.abs(areas - 0.5), kind="stable")[:_CANDIDATES].tolist()
    ]


def limit_norms(
    spec: Preprocessing, cycles: Cycles, candidates: list[Candidate]
) -> dict[tuple[Candidate, int], Floats]:
    """How far beyond the median the agent's limit statistic reads, for each candidate and window."""
    keys = [(each, window) for each in candidates for window in WINDOWS]
    statistics = tuple(
        Statistic(each.kind, window, gain=0.0, origin=each.origin, discount=each.discount) for each, window in keys
    )
    alone = tuple(
        replace(s, typical=tuple(float(each.sensor == j) for each, _ in keys)) for j, s in enumerate(spec.sensors)
    )
    reference_rows = spec.detector.reference_rows if isinstance(spec, Scoring) else 1
    probe = extended(spec, Scoring, sensors=alone, detector=Detector({}, statistics, reference_rows))
    return dict(zip(keys, np.ascontiguousarray(norms_of(probe, cycles.timeline)[:, :, MAX_NORM].T), strict=True))


def limit_scores(norms: Floats, height: float) -> Floats:
    return (norms / height + _BELOW) / (1 + _BELOW)


def best_limit(
    norms: Iterable[tuple[tuple[Candidate, int], Floats]], beside: RuleReplay, rule: Alarm, budget: Budget | None
) -> Limit | None:
    """The limit that is worth most when it is added to the scores `beside` it, within the budget."""
    cycles, best = beside.cycles, None
    for key, own in norms:
        reached = np.nan_to_num(own[cycles.deadlines[cycles.deadlines >= 0]])
        if not (top := float(np.quantile(reached, 0.75))) > 0:
            continue
        bottom = max(float(reached.min()) / 2, top / _LEVEL_STEP**_MOST_LEVELS)
        levels = np.geomspace(bottom, top, 2 + int(np.log(top / bottom) / np.log(_LEVEL_STEP)))
        worths, allowed = np.zeros(len(levels)), np.ones(len(levels), bool)
        for index, level in enumerate(levels.tolist()):
            standing = RuleReplay(beside.spec, cycles, np.fmax(beside.scores, limit_scores(own, level))).standing(rule)
            worths[index], allowed[index] = (
                beside.worth(standing, _CHANCE_COST),
                not budget or beside.spent(standing, budget) <= 1,
            )
        worths = np.where(allowed, gaussian_filter1d(worths, _NEIGHBOUR_STEPS, mode="nearest"), -np.inf)
        if worths.max() > (best.worth if best else 0.0):
            level = float(levels[worths.argmax()])
            best = Limit(*key, level, float(worths.max()), limit_scores(own, level))
    return best


def with_limit(spec: Scoring, limit: Limit, threshold: float) -> Scoring:
    origin, unit = limit.on.origin - _BELOW * limit.height, (1 + _BELOW) * limit.height / BAND_UNITS
    statistic = Statistic(
        limit.on.kind,
        limit.window,
        gain=0.0,
        guard_gain=threshold / BAND_UNITS,
        origin=origin,
        discount=limit.on.discount,
    )
    sensors = (
        replace(sensor, typical=(*sensor.typical, unit * (index == limit.on.sensor)))
        for index, sensor in enumerate(spec.sensors)
    )
    detector = replace(spec.detector, statistics=(*spec.detector.statistics, statistic))
    return replace(spec, sensors=tuple(sensors), detector=detector)


def describe_limit(spec: Scoring, limit: Limit) -> str:
    sensor, sign = spec.sensors[limit.on.sensor], 1 if limit.on.kind == "high" else -1

    def place(height: float) -> str:
        level = limit.on.median + height
        return f"{level:.3g} deviations" if spec.regimes else f"{sensor.mean + sign * level * sensor.scale:.4g}"

    side, slowly = "above" if sign > 0 else "below", place(limit.height / (1 - limit.on.discount))
    reached = f" if it gets there fast, or {slowly} if slowly" if limit.on.discount else ""
    return f"A limit foretells failures here: {sensor.name!r} {side} {place(limit.height)}{reached}."
