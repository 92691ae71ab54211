"""The paper's detector: ARD on raw levels, the covariance of levels, and the mean offline WMD as threshold."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Alarm, Detector, Statistic
from foreshock_agent.errors import InputError
from foreshock_kernels.arrays import Floats
from foreshock_kernels.wmd_batch import batch_wmd
from foreshock_trainer.detection.features import second_moments, spaced_rows, tracks_at
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.detection.groundwork import Groundwork, as_matrix
from foreshock_trainer.detection.relevance import DEFAULT_SENSORS, Relevance
from foreshock_trainer.detection.weights import Precursor, derivative_weights, find_precursors
from foreshock_trainer.gp import fit_ard
from foreshock_trainer.training.plan import Plan

WINDOW_ROWS = 3
LENGTH_SCALE_CUT = 0.45
_RIDGE = 1e-3


def fit_paper(ground: Groundwork, plan: Plan) -> Fitted:
    spec, cycles, window = ground.spec, ground.cycles, plan.window_rows or WINDOW_ROWS
    if not (cycles.monitored & cycles.doomed).any():
        raise InputError("--method paper learns from failures, and the rows it fits on hold none. Leave it out.")
    rows = spaced_rows(cycles.monitored)
    levels = tracks_at(spec, ground.timeline, rows, "scaled")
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
    spec = replace(
        spec,
        method="paper",
        detector=Detector(dict(zip(names, weights.tolist(), strict=True)), Statistic(window, as_matrix(covariance))),
        alarm=Alarm(
            threshold=float(np.mean(offline)),
            clear_ratio=0.7,
            on_delay_rows=1,
            off_delay_rows=window,
            update_rows=max(cycles.horizon // 4, 1),
        ),
    )
    return Fitted(spec, relevance, precursors, [note, f"The window is {window} rows."])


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
    """The distance between the means before and after the window's change point."""
    present = ~np.isnan(precursor.values)
    sides = (slice(precursor.change), slice(precursor.change, None))
    with np.errstate(invalid="ignore"):
        means = np.array([np.nansum(precursor.values[side], 0) / present[side].sum(0) for side in sides])
    return float(batch_wmd(np.where(np.isnan(means).any(axis=0), 0.0, means), weights, covariance, 1)[-1])
