"""Residuals: which sensors' history was compressed, so that it cannot show their noise."""

import numpy as np

from foreshock_agent.bundle.spec import Expected, Residual
from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.maths.metrics.correlation import autocorrelation

_ROWS, _LEAST_ROWS = 20_000, 30
# On a straight line, most moves equal the one before to within this share, or to within the resolution.
_STRAIGHT = 0.02
# A residual that moves by less than this in a row, in its own deviations, has no noise to speak of.
_SMOOTH_NOISE = 0.7
# A value that rests this often after it moves, in jumps of several times its resolution, was not merely rounded.
_RESTING_SHARE, _JUMP_RESOLUTIONS = 0.25, 2.5
_EQUAL_RESTS = 0.8  # of the rests have one length where each is the mean of an interval
# The differences of a moving average over m rows have a correlation of -1/2 at lag m, and none beside it.
_LONGEST_AVERAGE, _ECHO = 120, 0.2
_CARRYING_ON = 0.3


def find_compression(names: tuple[str, ...], expected: Expected, cycles: Cycles) -> Residual:
    rows, kinds = np.flatnonzero(cycles.healthy)[-_ROWS:], {}
    for name, column in zip(names, cycles.timeline.rows.T, strict=False):
        noise = expected.models[name].noise if name in expected.models else None
        kinds[name] = _compression(column[rows], noisy=noise is not None and noise > _SMOOTH_NOISE)
    return Residual({name: kind for name, kind in kinds.items() if kind and name not in expected.conditions})


def _compression(column: Floats, noisy: bool) -> str | None:
    values = column[~np.isnan(column)]
    moves = np.diff(values)
    moved = np.flatnonzero(moves)
    if len(values) < _LEAST_ROWS or len(moved) < 2:
        return None
    rests, resolution = np.diff(moved), np.diff(np.unique(values)).min()
    sizes, bends = np.abs(moves[moved[1:]]), np.abs(np.diff(moves))[moved[1:] - 1]
    if np.mean((bends <= np.maximum(_STRAIGHT * sizes, 1.5 * resolution)) & (sizes > 2 * bends)) > 0.5:
        return "interpolated"
    if (rests > 1).mean() > _RESTING_SHARE and np.median(np.abs(moves[moved])) > _JUMP_RESOLUTIONS * resolution:
        return "averaged" if np.bincount(rests).max() > _EQUAL_RESTS * len(rests) else "dead-banded"
    echoes = autocorrelation(moves[:, None])[:_LONGEST_AVERAGE, 0]
    dips = np.minimum(echoes[1:-2], echoes[3:]).clip(max=0) - echoes[2:-1]
    if dips.max() > _ECHO + 3 / np.sqrt(len(moves)):
        return "averaged"
    # Noise makes successive moves undo each other. Filtering, by the historian or the sensor, makes them carry on.
    return "smoothed" if echoes[1] > _CARRYING_ON and not noisy else None
