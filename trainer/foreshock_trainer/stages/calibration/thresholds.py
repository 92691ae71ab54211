"""The size at which each statistic alarms, and the factors that bring those norms onto one threshold's scale.

`thresholds` is [statistic, WMD or MAX_NORM] throughout, and infinite for one that never alarms.
"""

import numpy as np
from msgspec.structs import replace
from scipy.stats import chi2

from foreshock_agent.bundle.spec import Scoring
from foreshock_kernels.arrays import Floats
from foreshock_kernels.calibration import combine_rows
from foreshock_kernels.records import BAND_UNITS, MAX_NORM, WMD
from foreshock_trainer.data.dataset.blocks import Blocks, find_blocks
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.maths.metrics.significance import roc_auc

# With fewer expected exceedances than this, the sample's own quantile says too little.
TRUSTED_COUNT = 5
_LEAST_BLOCKS = 100  # for the tail of their maxima
# A quiet WMD stays this far above the largest seen, and above what normal features pass once in a million rows.
WMD_MARGIN, WMD_TAIL = 1.4, 1e-6
# A sensor's noise follows the load and the weather, for which `spread` has no expected value.
_MARGIN_OF = {"spread": 1.2}
# A WMD that never moved in health is still given the level at which a normal one would be rare.
_LEAST_WMD = 2.0


def quiet_thresholds(spec: Scoring, cycles: Cycles, norms: Floats, false_alarms: float) -> Floats:
    """Levels that healthy running passes about `false_alarms` times in a history's length, or less."""
    blocks, weights = healthy_blocks(spec, cycles), np.array(list(spec.detector.weights.values()))
    thresholds = np.full(norms.shape[1:], np.inf)
    for index, each in enumerate(spec.detector.statistics):
        if each.window_rows:
            covariance = np.array(each.covariance)
            mean_square = np.trace(np.linalg.solve(covariance, covariance * np.outer(weights, weights)))
            normal = np.sqrt(mean_square * chi2.isf(WMD_TAIL, len(weights)) / len(weights))
            wmd, guard = (_passed(blocks.maxima(own), int(false_alarms / 2)) for own in norms[:, index].T)
            thresholds[index] = max(normal, WMD_MARGIN * wmd), max(BAND_UNITS, np.nextafter(guard, np.inf))
            thresholds[index] *= _MARGIN_OF.get(each.kind, 1.0)
    return thresholds


def spending_thresholds(spec: Scoring, cycles: Cycles, norms: Floats, share: float) -> Floats:
    """Levels at which the WMDs that foretell failures divide a `share` of healthy horizons among them."""
    both, blocks = find_blocks(cycles), healthy_blocks(spec, cycles)
    distances, thresholds = norms[:, :, WMD].T, np.full(norms.shape[1:], np.inf)
    merits = roc_auc(np.nan_to_num(np.column_stack([*map(both.maxima, distances)])), both.failing) - 0.5
    useful = np.flatnonzero(merits >= min(merits.max() / 2, merits.max()))
    each = share * block_rows(spec, cycles) / cycles.horizon / len(useful)
    least = _LEAST_WMD * float(np.linalg.norm(list(spec.detector.weights.values())))
    thresholds[useful, WMD] = [max(return_level(blocks.maxima(distances[index]), each), least) for index in useful]
    return thresholds


def scores_at(thresholds: Floats, norms: Floats) -> Floats:
    """The scores on a scale whose threshold is 1."""
    scores = np.empty(len(norms))
    combine_rows(1 / thresholds, norms, scores)
    return scores


def with_thresholds(spec: Scoring, thresholds: Floats) -> tuple[Scoring, float]:
    """The spec and its threshold. The change WMD keeps a gain of 1, so the threshold is on the paper's scale."""
    threshold = float(thresholds[0, WMD])
    statistics = tuple(
        replace(each, gain=own[WMD], guard_gain=own[MAX_NORM]) if each.window_rows else each
        for each, own in zip(spec.detector.statistics, (threshold / thresholds).tolist(), strict=True)
    )
    return replace(spec, detector=replace(spec.detector, statistics=statistics)), threshold


def block_rows(spec: Scoring, cycles: Cycles) -> int:
    """A horizon, or less where a short history would otherwise give too few blocks."""
    healthy = int(cycles.healthy.sum())
    shortest = min(2 * spec.detector.statistics[0].window_rows, healthy // 4)
    return max(min(cycles.horizon, max(healthy // _LEAST_BLOCKS, shortest)), 1)


def healthy_blocks(spec: Scoring, cycles: Cycles) -> Blocks:
    blocks = find_blocks(cycles, block_rows(spec, cycles))
    return blocks[~blocks.failing]


def _passed(maxima: Floats, times: int) -> float:
    """The level that only this many runs of blocks passed."""
    known = np.nan_to_num(maxima)
    peaks = np.sort([0.0] * (times + 1) + [run.max(initial=0) for run in np.array_split(known, 4 * (times + 4))])
    return float(peaks[-times - 1])


def return_level(maxima: Floats, share: float) -> float:
    """The level passed by `share` of n block maxima.

    Past the sample it is peaks over threshold: u + s log(k / (share n)), where the top k exceed u by s on average.
    """
    ordered = np.sort(maxima[~np.isnan(maxima)])
    if len(ordered) == 0:
        return 0.0
    top = min(2 * TRUSTED_COUNT, len(ordered) // 2)
    if share * len(ordered) >= min(TRUSTED_COUNT, top):
        return float(np.quantile(ordered, 1 - min(share, 0.5)))
    excess = ordered[-top:] - ordered[-top - 1]
    # The median keeps one extreme episode from deafening the alarm for good.
    decay = min(excess.mean(), 2 * np.median(excess))
    return float(ordered[-top - 1] + decay * np.log(top / (share * len(ordered))))
