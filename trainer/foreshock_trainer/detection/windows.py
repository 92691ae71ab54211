"""The lengths of the change, drift and spread windows, and each sensor's unit for the three."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import MAX_WINDOW_ROWS, Detector, Spec, Statistic
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.records import CHANGE, DRIFT, KINDS, SPREAD
from foreshock_trainer.detection.blocks import Blocks
from foreshock_trainer.detection.features import features_at, spaced_rows, tracks_at, typical_sizes
from foreshock_trainer.detection.groundwork import Groundwork
from foreshock_trainer.detection.relevance import separation
from foreshock_trainer.detection.threads import map_passes
from foreshock_trainer.offline.runs import trace_rows

Windows = tuple[int, int, int]  # change, drift, spread; 0 turns one off

REFERENCE_HORIZONS = 4
# Slow movement can be told from normal wandering only with this many drift windows of healthy running.
MIN_DRIFT_WINDOWS = 50
# The gain in ROC area for which a window leaves its usual length.
_WORTH_MOVING = 0.02
_SCREENING_ROWS = 3000
_ERAS, _ERA_MARGIN, _SETTLED = 8, 6.0, 0.25


def usual_windows(ground: Groundwork, change: int | None) -> Windows:
    healthy = int(ground.cycles.healthy.sum())
    change = change or int(np.clip(min(ground.cycles.horizon // 6, healthy // 20), 3, 20))
    slow = min(2 * change, MAX_WINDOW_ROWS)
    return change, slow if healthy >= MIN_DRIFT_WINDOWS * slow else 0, max(slow, 10)


def choose_windows(ground: Groundwork, blocks: Blocks, change: int | None) -> Windows:
    """For each statistic, the length at which its largest value best tells failing blocks from healthy."""
    usual = usual_windows(ground, change)
    longest = max(min(ground.cycles.horizon // 2, MAX_WINDOW_ROWS), 3)
    factors = [1, 0.5, 2, *(factor for factor in (6, 18) if factor * usual[CHANGE] <= longest)]

    def try_out(factor: float) -> tuple[Windows, Floats]:
        lengths = [int(np.clip(rows * factor, min(rows, 3), max(longest, rows))) for rows in usual]
        windows = (change or lengths[CHANGE], lengths[DRIFT], max(lengths[SPREAD], 10))
        trace = trace_rows(with_windows(ground, windows, _SCREENING_ROWS)[0], ground.timeline)
        sizes = np.fmax(trace["wmd"], trace["guard"])
        maxima = np.column_stack([np.nan_to_num(blocks.maxima(sizes[:, kind])) for kind in range(KINDS)])
        return windows, separation(maxima, blocks.failing)

    best, areas = list(usual), np.zeros(KINDS)
    for windows, own_areas in map_passes(try_out, factors, ground.timeline):
        for kind, area in enumerate(own_areas):
            if area > areas[kind] + _WORTH_MOVING:
                best[kind], areas[kind] = windows[kind], area
    return best[CHANGE], best[DRIFT], best[SPREAD]


def with_windows(ground: Groundwork, windows: Windows, sample_rows: int) -> tuple[Spec, Floats]:
    """A spec with these windows and each sensor's typical sizes, and the healthy features that gave them."""
    spec, rows = ground.spec, spaced_rows(ground.cycles.healthy, sample_rows)

    def detector(first_typical: Floats) -> Detector:
        change, drift, spread = (
            Statistic(length, ((float(size**2),),), guard_gain=1.0) if length else None
            for length, size in zip(windows, first_typical, strict=True)
        )
        assert change is not None
        reference = min(REFERENCE_HORIZONS * max(ground.cycles.horizon, windows[DRIFT]), 10**9)
        return Detector({spec.sensors[0].name: 1.0}, change, drift, spread, reference, despike=True)

    spec = replace(spec, detector=detector(np.ones(KINDS)))
    if windows[DRIFT]:
        wander = _wander(spec, ground, rows)
        spec = replace(spec, sensors=tuple(replace(s, wander=w) for s, w in zip(spec.sensors, wander, strict=True)))
    features = features_at(spec, ground.timeline, rows)
    typical = typical_sizes(features)
    sensors = tuple(replace(s, typical=tuple(t)) for s, t in zip(spec.sensors, typical.T.tolist(), strict=True))
    return replace(spec, sensors=sensors, detector=detector(typical[:, 0])), features


def _wander(spec: Spec, ground: Groundwork, rows: Ints) -> list[float | None]:
    """How far each reference may go: as far as it was seen to, with a margin.

    A sensor whose level differs from era to era, or rests like a set-point, has no level to be held to.
    """
    references = np.nan_to_num(tracks_at(spec, ground.timeline, rows, "reference"))
    unrest = np.std([era.mean(axis=0) for era in np.array_split(references, _ERAS)], axis=0)
    bounds = np.quantile(np.abs(references), 0.995, axis=0) + _ERA_MARGIN * unrest
    return [
        float(bound) if sensor.stuck_rows and moved < _SETTLED else None
        for sensor, bound, moved in zip(spec.sensors, bounds, unrest, strict=True)
    ]
