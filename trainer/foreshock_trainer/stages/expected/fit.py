"""Expected values: which sensors are conditions, and which of the others have a model that beats their mean."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Expected, Preprocessing, Regression
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.history.names import vocabulary, words_of
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.maths.metrics.correlation import correlation_time
from foreshock_trainer.maths.metrics.significance import roc_auc
from foreshock_trainer.scanning.runs import tracks_at
from foreshock_trainer.stages.expected.basis import Basis, lagged_columns
from foreshock_trainer.stages.expected.regression import Fit, Screen, fit_regression

PARTS = 4
# A model is kept if it takes a fifth off the constant's squared error, and loses to it in at most one unseen part.
_WORTH_KEEPING = 0.8
# Any two sensors that only trend explain each other. One must have gone back and forth this often to count.
_LEAST_SWINGS = 8
_LEAST_PRESENCE = 0.8  # of the rows, for an input
# Twins, such as three windings' temperatures, move together at a like level and scale.
_TWIN_CORRELATION, _TWIN_SCALE_RATIO = 0.97, 1.5
_WEATHER_WORDS = vocabulary("ambient amb outdoor outside weather wind irradiance barometric atmospheric hall oat")
_DEMAND_WORDS = vocabulary("load demand setpoint sp speed rpm throttle duty")
_SYMPTOM_WORDS = vocabulary("vibration vib rms peak kurtosis crest acceleration accelerometer bearing winding")
# A driver has this effect on some sensor, in its deviations, while this share of its own variance is unexplained.
_DRIVING_EFFECT, _DRIVER_UNEXPLAINED, _DRIVER_RATIO = 0.3, 0.25, 4.0
# A sensor keeps its raw level if that foretells failures, and better than its residual does.
_FORETELLING_AREA, _AREA_SLACK, _AREA_ROWS = 0.65, 0.02, 2000
_SYMPTOM_AREA = 0.75
_LEAST_SPREAD = 1e-3
_DIGITS = 5


@dataclass(frozen=True)
class Part:
    """Rows `start` to `stop`, with expected values that were fitted on all the other rows."""

    start: int
    stop: int
    expected: Expected


def fit_expected(
    spec: Preprocessing, cycles: Cycles, regime: Ints, conditions: tuple[str, ...] | None
) -> tuple[Expected, list[Part]]:
    basis, names = lagged_columns(spec, cycles, regime), spec.sensor_names
    part = np.arange(len(basis.rows)) * PARTS // len(basis.rows)
    present = (~np.isnan(basis.scaled)).mean(axis=0) >= _LEAST_PRESENCE
    swings = len(basis.rows) / correlation_time(basis.scaled) >= _LEAST_SWINGS
    given = np.array([name in conditions if conditions is not None else _named(name, _WEATHER_WORDS) for name in names])
    twins, screen, fits = _twins(spec, basis) & ~given, Screen(basis), dict[int, Fit]()
    # Where it is not known that the driver is among the inputs, a trend may be a coincidence.
    for sensor in np.flatnonzero(~given & (swings | bool(conditions))).tolist():
        allowed = present & (given | swings & swings[sensor]) & (np.arange(len(names)) != sensor)
        if not twins[sensor, :sensor].any():  # the first of its twins must see a fault that they all share
            allowed &= ~twins[sensor]
        fit = fit_regression(basis, sensor, screen.inputs(sensor, np.append(allowed, True)), part)
        if fit and _beats_constant(fit):
            fits[sensor] = fit
    if conditions is None:
        given |= _drivers(names, fits, twins) & ~_symptoms(spec, cycles, basis)
    if given.all():
        if conditions:
            raise InputError("--conditions: no other sensor is left to watch. Name fewer columns.")
        given[:] = False
    fits = {sensor: fit for sensor, fit in fits.items() if not given[sensor]}

    base = Expected(tuple(name for name, own in zip(names, given, strict=True) if own), basis.lags)
    noises = _noises(replace(spec, expected=_written(base, names, basis, fits, 0, {})), cycles, basis.rows, list(fits))
    fits = {sensor: fit for sensor, fit in fits.items() if sensor in noises}
    edges, parts = [0, *basis.rows[np.searchsorted(part, range(1, PARTS))].tolist(), len(regime)], []
    for index in range(PARTS):
        held_out = _written(base, names, basis, fits, index + 1, noises)
        others = np.ma.masked_invalid(basis.scaled[part != index]).clip(-10, 10).mean(axis=0).filled(0).tolist()
        means = {name: Regression(mean) for name, mean in zip(names, others, strict=True)}
        parts.append(Part(edges[index], edges[index + 1], replace(held_out, models=means | held_out.models)))
    return _written(base, names, basis, fits, 0, noises), parts


def _named(name: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(words_of(name))


def _beats_constant(fit: Fit) -> bool:
    return bool(
        fit.errors.sum() < _WORTH_KEEPING * fit.constant_errors.sum() and (fit.errors > fit.constant_errors).sum() <= 1
    )


def _twins(spec: Preprocessing, basis: Basis) -> Flags:
    """[sensor, sensor]."""
    filled = np.nan_to_num(basis.scaled).clip(-10, 10)
    filled = (filled - filled.mean(axis=0)) / np.maximum(filled.std(axis=0), 1e-9)
    means, scales = np.array([(sensor.mean, sensor.scale) for sensor in spec.sensors]).T
    alike = np.abs(np.log(scales[:, None] / scales)) < np.log(_TWIN_SCALE_RATIO)
    twins: Flags = (
        alike & (np.abs(means[:, None] - means) < 2 * scales) & (filled.T @ filled > _TWIN_CORRELATION * len(filled))
    )
    np.fill_diagonal(twins, False)
    return twins


def _drivers(names: tuple[str, ...], fits: dict[int, Fit], twins: Flags) -> Flags:
    """Sensors that move others, and either are named as a demand or follow nothing themselves."""
    unexplained, drivers = np.ones(len(names)), np.zeros(len(names), bool)
    unexplained[list(fits)] = [fit.errors.sum() / fit.constant_errors.sum() for fit in fits.values()]
    for sensor, fit in fits.items():
        for source in fit.inputs[(fit.effects > _DRIVING_EFFECT) & (fit.inputs < len(names))].tolist():
            leads = unexplained[source] > max(_DRIVER_UNEXPLAINED, _DRIVER_RATIO * unexplained[sensor])
            drivers[source] |= _named(names[source], _DEMAND_WORDS) or (leads and not twins[source].any())
    return drivers


def _symptoms(spec: Preprocessing, cycles: Cycles, basis: Basis) -> Flags:
    """Sensors that are named as a symptom, or whose level foretells failures. They must be able to alarm."""
    symptoms = np.array(
        [_named(name, _SYMPTOM_WORDS) and not _named(name, _DEMAND_WORDS) for name in spec.sensor_names]
    )
    deadlines = cycles.deadlines[cycles.deadlines >= 0]
    if len(deadlines) >= MIN_FAILURES:
        scaled = np.vstack([basis.scaled, tracks_at(spec, cycles.timeline, deadlines, "scaled")[0]])
        areas = roc_auc(np.nan_to_num(scaled), np.arange(len(scaled)) >= len(basis.scaled))
        symptoms |= np.maximum(areas, 1 - areas) > _SYMPTOM_AREA
    return symptoms


def _noises(spec: Preprocessing, cycles: Cycles, rows: Ints, modelled: list[int]) -> dict[int, float]:
    """Each residual's row-to-row movement. A sensor is left out if its model would hide wear that the sensors share."""
    if not modelled:
        return {}
    supervised = (cycles.deadlines >= 0).sum() >= MIN_FAILURES
    rows = np.union1d(rows, spaced_rows(cycles.warnable & supervised, _AREA_ROWS))
    scaled, residual, previous = tracks_at(spec, cycles.timeline, rows, "scaled", "residual", "previous")
    doomed, noises = cycles.doomed[rows], {}
    for sensor in modelled:
        moves = np.nan_to_num(np.abs(residual[~doomed, sensor] - previous[~doomed, sensor]))
        noises[sensor] = max(float(np.sqrt(np.mean(moves.clip(max=np.quantile(moves, 0.998)) ** 2))), _LEAST_SPREAD)
    if doomed.any() and supervised:
        raw, left = (roc_auc(np.abs(np.nan_to_num(each[:, modelled])), doomed) for each in (scaled, residual))
        for sensor in np.array(modelled)[raw > np.maximum(left + _AREA_SLACK, _FORETELLING_AREA)].tolist():
            del noises[sensor]
    return noises


def _written(
    base: Expected, names: tuple[str, ...], basis: Basis, fits: dict[int, Fit], which: int, noises: dict[int, float]
) -> Expected:
    """Fit number `which` of each sensor, as the spec holds it."""
    models = {}
    for sensor, fit in fits.items():
        spread = max(float(np.sqrt(fit.errors.mean())), _LEAST_SPREAD)
        order = np.argsort(-fit.effects, kind="stable").tolist()
        curves = {int(fit.inputs[at]): basis.curves(fit.inputs[at], fit.weights[which, at]) for at in order}
        standstill = curves.pop(len(names), np.zeros((0, 1)))[:, -1]
        inputs = {names[source]: tuple(map(_rounded, own)) for source, own in curves.items()}
        intercept, spread = _rounded(np.array([fit.intercepts[which], spread]))
        models[names[sensor]] = Regression(intercept, spread, noises.get(sensor), inputs, _rounded(standstill))
    used = {name for model in models.values() for name in model.inputs}
    knots = {name: tuple(own) for name, own in zip(names, basis.knots.tolist(), strict=False) if name in used}
    return replace(base, lag_rows=base.lag_rows if models else (), knots=knots, models=models)


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple((values.round(_DIGITS) + 0.0).tolist())
