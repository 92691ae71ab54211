"""The norm at which each statistic raises the whole machine's alarm, and the factors that bring them to one scale.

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
_WMD_MARGIN = 1.4
_WMD_TAIL = 1e-6
# A sensor's noise follows the load and the weather, for which `spread` has no expected value.
SPREAD_MARGIN = 1.2
# A WMD that never moved in health is still given the level at which a normal one would be rare.
_LEAST_WMD = 2.0


def quiet_wmd(weights: Floats, covariance: Floats, largest_seen: float) -> float:
    """max(1.4 * the largest seen, sqrt(E[WMD^2] * chi2(n) / n)), with chi2 at one row in a million."""
    mean_square = np.trace(np.linalg.solve(covariance, covariance * np.outer(weights, weights)))
    if_normal = np.sqrt(mean_square * chi2.isf(_WMD_TAIL, len(weights)) / len(weights))
    return float(max(if_normal, _WMD_MARGIN * largest_seen))


def quiet_thresholds(spec: Scoring, cycles: Cycles, norms: Floats, false_alarms: float) -> Floats:
    """Those that healthy running passes about `false_alarms` times in a history's length, or less."""
    blocks = healthy_blocks(spec, cycles)
    weights = np.array(list(spec.detector.weights.values()))
    passes_allowed = int(false_alarms / 2)  # for each of the two norms
    thresholds = np.full(norms.shape[1:], np.inf)
    for index, statistic in enumerate(spec.detector.statistics):
        if not statistic.window_rows:
            continue
        largest_wmd = _passed(blocks.maxima(norms[:, index, WMD]), passes_allowed)
        largest_single = _passed(blocks.maxima(norms[:, index, MAX_NORM]), passes_allowed)
        thresholds[index, WMD] = quiet_wmd(weights, np.array(statistic.covariance), largest_wmd)
        thresholds[index, MAX_NORM] = max(BAND_UNITS, np.nextafter(largest_single, np.inf))
        if statistic.kind == "spread":
            thresholds[index] *= SPREAD_MARGIN
    return thresholds


def spending_thresholds(spec: Scoring, cycles: Cycles, norms: Floats, share: float) -> Floats:
    """Those at which the WMDs that foretell failures divide a `share` of healthy horizons among them."""
    all_blocks, healthy = find_blocks(cycles), healthy_blocks(spec, cycles)
    wmds = norms[:, :, WMD].T
    maxima = np.nan_to_num(np.column_stack([all_blocks.maxima(wmd) for wmd in wmds]))
    merits = roc_auc(maxima, all_blocks.failing) - 0.5
    useful = np.flatnonzero(merits >= min(merits.max() / 2, merits.max()))
    share_each = share * block_rows(spec, cycles) / cycles.horizon / len(useful)
    least = _LEAST_WMD * float(np.linalg.norm(list(spec.detector.weights.values())))
    thresholds = np.full(norms.shape[1:], np.inf)
    for index in useful:
        thresholds[index, WMD] = max(return_level(healthy.maxima(wmds[index]), share_each), least)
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
