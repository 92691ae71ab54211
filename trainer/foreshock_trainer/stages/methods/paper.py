"""The paper's detector: ARD on raw levels, the covariance of levels, and the mean offline WMD as threshold."""

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Alarm, Detector, Scoring, Spec, Statistic, completed, extended
from foreshock_kernels.arrays import Floats
from foreshock_kernels.wmd import distance, whitening_matrix
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.settings.plan import Plan
from foreshock_trainer.maths.gp import fit_ard
from foreshock_trainer.scanning.runs import tracks_at
from foreshock_trainer.stages.alarm.threshold import CLEAR_RATIO, UPDATES_A_HORIZON
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.features import as_matrix, second_moments
from foreshock_trainer.stages.statistics.fit import Fitted
from foreshock_trainer.stages.statistics.relevance import DEFAULT_SENSORS, Relevance
from foreshock_trainer.stages.statistics.weights import Precursor, derivative_weights, find_precursors

WINDOW_ROWS = 3
LENGTH_SCALE_CUT = 0.45
_RIDGE = 1e-3  # stuck and twin sensors would make the covariance singular


def fit_paper(data: Preprocessed, plan: Plan) -> Fitted[Spec]:
    spec, cycles, window = data.spec, data.cycles, plan.window_rows or WINDOW_ROWS
    if not (cycles.monitored & cycles.doomed).any():
        raise InputError("--method paper learns from failures, and the rows it fits on hold none. Leave it out.")
    rows = spaced_rows(cycles.monitored)
    levels = tracks_at(spec, data.timeline, rows, "scaled")[0]
    length_scales = fit_ard(levels, cycles.doomed[rows], prior=False, seed=plan.seed).length_scales
    relevance, note = _select(length_scales, plan)

    precursors = find_precursors(spec, cycles, relevance.selected, window)
    weights = derivative_weights(precursors, len(relevance.selected))
    chosen = levels[:, relevance.selected]
    covariance = second_moments(chosen - np.nanmean(chosen, axis=0), shrinkage=_RIDGE)
    offline = [_offline_wmd(precursor, weights, covariance) for precursor in precursors]
    if not sum(offline) > 0:
        raise InputError("--method paper found no change before any failure, so it has no threshold.")
    names = [spec.sensors[index].name for index in relevance.selected]
    change = Statistic("change", window, as_matrix(covariance))
    detector = Detector(dict(zip(names, weights.tolist(), strict=True)), (change,))
    alarm = Alarm(float(np.mean(offline)), CLEAR_RATIO, 1, window, max(cycles.horizon // UPDATES_A_HORIZON, 1))
    whole = completed(extended(spec, Scoring, detector=detector), "paper", alarm)
    return Fitted(whole, relevance, precursors, [note, f"The window is {window} rows."])


def _select(length_scales: Floats, plan: Plan) -> tuple[Relevance, str]:
    cut, ranking = plan.ard_cut or LENGTH_SCALE_CUT, np.argsort(length_scales, kind="stable")
    under = int((length_scales < cut).sum())
    count = min(under, plan.max_sensors or under)
    note = f"{under} sensors have a length-scale under {cut:g}."
    # A stated cut is taken at its word; the paper's own is trusted only if it leaves sensors enough.
    if under < (1 if plan.ard_cut else DEFAULT_SENSORS):
        count = min(plan.max_sensors or DEFAULT_SENSORS, len(ranking))
        note += f" The {count} with the shortest are used instead."
    return Relevance(length_scales, np.full(len(ranking), np.nan), ranking, np.sort(ranking[:count])), note


def _offline_wmd(precursor: Precursor, weights: Floats, covariance: Floats) -> float:
    """Equation 15: the WMD between the means before and after the window's change point."""
    present = ~np.isnan(precursor.values)
    sides = (slice(precursor.change), slice(precursor.change, None))
    with np.errstate(invalid="ignore"):
        means = np.array([np.nansum(precursor.values[side], 0) / present[side].sum(0) for side in sides])
    before, after = means
    return distance(whitening_matrix(weights, covariance), np.nan_to_num(after - before))
