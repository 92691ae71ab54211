"""One sensor's expected value from the others: inputs screened, chosen by ARD, and tried on unseen periods."""

import itertools
from dataclasses import dataclass

import numpy as np

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.maths.gp.additive import fit_penalties, ridge
from foreshock_trainer.stages.expected.basis import SHAPES, Basis

MAX_INPUTS = 12
# Screening takes an input that explains this much of what is left, and gives up on a sensor under this in all.
_WORTH_TAKING, _WORTH_FITTING = 0.005, 0.15
_SCREENING_RIDGE = 1e-3
_BEND_PRIOR = 0.3  # of a line's variance: relations are nearer straight than not
_LEAST_EFFECT = 0.02  # in the sensor's deviations: a fainter input costs more, when it fails, than it gives
_OUTLIER_DEVIATIONS = 6.0
_LEAST_ROWS = 40


@dataclass(frozen=True)
class Fit:
    """`weights` is [fit, input, column]: first on all rows, then without each part. `intercepts` follow them.

    `errors` and `constant_errors` are mean squares on each part, as predicted from the others.
    """

    inputs: Ints
    weights: Floats
    intercepts: Floats
    effects: Floats
    errors: Floats
    constant_errors: Floats


class Screen:
    """Forward selection on a few columns of each input, which narrows hundreds of sensors to what ARD can take."""

    def __init__(self, basis: Basis) -> None:
        lags = len(basis.lags)
        few = sorted({0, lags // 2, lags - 1, SHAPES // 2 * lags, SHAPES // 2 * lags + lags // 2})
        columns = basis.columns[:, :, few].transpose(1, 0, 2).reshape(len(basis.rows), -1)
        columns = columns - columns.mean(axis=0)
        targets = np.nan_to_num(basis.scaled).clip(-_OUTLIER_DEVIATIONS, _OUTLIER_DEVIATIONS)
        targets -= targets.mean(axis=0)
        self._gram = (columns.T @ columns).astype(float) / len(columns) + _SCREENING_RIDGE * np.eye(columns.shape[1])
        self._moments, self._variances = targets.T @ columns / len(columns), targets.var(axis=0)
        self._blocks = np.arange(columns.shape[1]).reshape(-1, len(few))
        self._chance = 2 * len(few) / len(columns)

    def inputs(self, sensor: int, allowed: Flags) -> Ints:
        blocks, allowed, chosen = self._blocks, allowed.copy(), list[int]()
        moments, left = self._moments[sensor].copy(), self._variances[sensor]
        grams, taken = self._gram[blocks[:, :, None], blocks[:, None]], np.zeros((len(self._gram), 0))
        while len(chosen) < MAX_INPUTS:
            own = moments[blocks][:, :, None]
            gains = (own * np.linalg.solve(grams, own)).sum(axis=(1, 2)) * allowed
            best = int(gains.argmax())
            if not gains[best] > (_WORTH_TAKING + self._chance) * left:
                break
            # One block of a Cholesky factorisation takes the chosen columns out of all the others.
            inverse = np.linalg.inv(np.linalg.cholesky(grams[best])).T
            factor = (self._gram[:, blocks[best]] - taken @ taken[blocks[best]].T) @ inverse
            moments -= factor @ (moments[blocks[best]] @ inverse)
            grams, taken = grams - factor[blocks] @ factor[blocks].transpose(0, 2, 1), np.hstack([taken, factor])
            grams[best], allowed[best], left = np.eye(blocks.shape[1]), False, left - gains[best]
            chosen.append(best)
        return np.array(chosen if left < (1 - _WORTH_FITTING) * self._variances[sensor] else [], int)


def fit_regression(basis: Basis, sensor: int, inputs: Ints, part: Ints) -> Fit | None:
    """None if the rows are too few, or no input is left. `part` numbers the rows' stretches, in order."""
    sensors = inputs[inputs < basis.scaled.shape[1]]
    known = ~np.isnan(basis.scaled[:, [sensor, *sensors]]).any(axis=1)
    rows_by_part = np.bincount(part[known], minlength=part.max() + 1)
    if not len(inputs) or (rows_by_part < _LEAST_ROWS / 4).sum() > 1:  # one may be empty, as when a sensor was out
        return None
    target, part, width = basis.scaled[known, sensor], part[known], basis.columns.shape[2]
    design, owner = np.ones((len(target), len(inputs) * width + 1)), np.repeat(np.arange(len(inputs)), width)
    for place, source in enumerate(inputs):
        design[:, place * width : (place + 1) * width] = basis.columns[source][slice(None) if known.all() else known]
    columns = design[:, :-1]
    means = columns.mean(axis=0)
    columns -= means
    # Nearly all the work is in these products, so every fit below takes its own from them.
    parts = [slice(*ends) for ends in itertools.pairwise(np.searchsorted(part, range(len(rows_by_part) + 1)))]
    grams = np.array([design[own].T @ design[own] for own in parts])
    gram = grams.sum(axis=0)
    bends = np.tile(np.arange(width) >= len(basis.lags), len(inputs))
    prior = np.where(bends, _BEND_PRIOR * (inputs[owner] < basis.scaled.shape[1]) + 1e-12, 1.0)
    target = target.clip(*np.quantile(target, [0.0005, 0.9995]))
    penalties = np.append(fit_penalties(columns, gram[:-1, :-1], target - target.mean(), owner, prior), 1e-9)

    def solved(gram: Floats, moments: Floats, used: Flags) -> Floats:
        weights = np.zeros(len(used))
        weights[used] = ridge(gram[np.ix_(used, used)], moments[used], penalties[used])
        return weights

    first = solved(gram, target @ design, np.isfinite(penalties))
    weights, blocks = first[:-1].reshape(-1, width), gram[:-1, :-1].reshape(-1, width, len(inputs), width)
    effects = np.sqrt(np.einsum("iv,iviw,iw->i", weights, blocks, weights).clip(0) / len(target))
    kept = effects > _LEAST_EFFECT
    if not kept.any():
        return None
    # Refitted without the faint inputs, and with the odd outlier held to a few deviations from the first fit.
    errors = target - design @ first
    reach = _OUTLIER_DEVIATIONS * np.abs(errors).mean()
    tamed, used = target - errors + errors.clip(-reach, reach), np.isfinite(penalties) & np.append(kept[owner], True)
    moments = np.array([tamed[own] @ design[own] for own in parts])
    left_out = [(0, 0), *zip(grams, moments, strict=True)]
    fits = np.array([solved(gram - own_gram, moments.sum(axis=0) - own, used) for own_gram, own in left_out])
    table = fits[:, :-1]
    return Fit(
        inputs=inputs[kept],
        weights=table.reshape(len(fits), -1, width)[:, kept],
        intercepts=fits[:, -1] - table @ means,
        effects=effects[kept],
        errors=np.array(
            [_mean_square(tamed[own] - design[own] @ fit) for own, fit in zip(parts, fits[1:], strict=True)]
        ),
        constant_errors=np.array([_mean_square(tamed[own] - np.delete(tamed, own).mean()) for own in parts]),
    )


def _mean_square(errors: Floats) -> float:
    return float(np.mean(errors**2)) if len(errors) else 0.0
