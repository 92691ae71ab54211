"""Which sensors matter: GP classification with ARD on what each sensor did before failures and in health."""

from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Scoring
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.dataset.blocks import Blocks
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.maths.gp import fit_ard
from foreshock_trainer.maths.metrics.significance import roc_auc
from foreshock_trainer.stages.statistics.features import features_at

DEFAULT_SENSORS = 8
RESAMPLES = 8
MAX_BLOCKS = (150, 250)  # failing and healthy: the GP is cubic in their number
_ROWS_A_BLOCK = 40
_SCREENED = 24  # the GP is fitted on this many sensors, those that do best alone
_RESAMPLE_SHARE = 0.7
# With the prior, a sensor that does not matter stays near a length-scale of 4 sqrt(d).
_RELEVANT_LENGTH = 1.6
_PLAIN_SIGMAS = 3.5  # an AUC this far above chance is no accident, even among hundreds of sensors


@dataclass(frozen=True)
class Relevance:
    """By sensor. A length-scale is infinite for one screened out; `stability` is its share of resamples."""

    length_scales: Floats
    stability: Floats
    ranking: Ints
    selected: Ints


def rank_sensors(
    spec: Scoring, timeline: Timeline, blocks: Blocks, cut: float | None, most: int | None, seed: int
) -> Relevance:
    """One row for each block, so that the GP cannot memorise time, refitted on resampled cycles."""
    failing, healthy = (
        spaced_rows(blocks.failing == kind, n) for kind, n in zip((True, False), MAX_BLOCKS, strict=True)
    )
    blocks = blocks[np.union1d(failing, healthy)]
    sizes = _largest_sizes(spec, timeline, blocks)
    alone = roc_auc(sizes, blocks.failing)
    watched = np.array([name not in spec.expected.conditions for name in spec.sensor_names])
    alone[~watched] = 0.0
    screened = np.argsort(-alone, kind="stable")[: min(max(_SCREENED, most or 0), watched.sum())]

    rng, cycles = np.random.default_rng(seed), np.unique(blocks.cycle)
    fits = np.full((RESAMPLES, len(spec.sensors)), np.inf)
    for fit in fits:
        chosen = np.isin(blocks.cycle, rng.choice(cycles, round(_RESAMPLE_SHARE * len(cycles)), replace=False))
        if not 0 < blocks.failing[chosen].mean() < 1:
            chosen[:] = True
        fit[screened] = fit_ard(sizes[chosen][:, screened], blocks.failing[chosen], seed=seed).length_scales
    stability = (fits < (cut or _RELEVANT_LENGTH * np.sqrt(len(screened)))).mean(axis=0)
    length_scales = np.median(fits, axis=0)
    # ARD keeps one of several sensors that say the same. Those that stand out alone add to its evidence.
    chance_spread = np.sqrt((len(blocks) + 1) / (12 * len(failing) * len(healthy)))
    stable, plain = stability >= 0.5, alone > 0.5 + _PLAIN_SIGMAS * chance_spread
    ranking = np.lexsort((-alone, np.where(plain & ~stable, 0, length_scales), ~plain & ~stable, ~stable))
    count = int(np.clip((stable | plain).sum(), 1, most or DEFAULT_SENSORS))
    return Relevance(length_scales, stability, ranking, np.sort(ranking[:count]))


def _largest_sizes(spec: Scoring, timeline: Timeline, blocks: Blocks) -> Floats:
    """[block, sensor]: the log of its most unusual statistic."""
    rows, firsts = blocks.rows(_ROWS_A_BLOCK)
    typical = kernel_model(spec).feature_units
    features = features_at(spec, timeline, rows)
    sizes = np.fmax.reduce(np.divide(np.abs(features, out=features), typical, out=features), axis=1)
    largest: Floats = np.log1p(np.nan_to_num(np.fmax.reduceat(sizes, firsts)))
    return largest
