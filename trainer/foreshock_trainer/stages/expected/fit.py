"""Expected values: which sensors have a model that beats their mean, and from which inputs.

A sensor is predicted from the conditions if they will do. Other parts' sensors come next, and its own part's last:
a fault that heats a whole part would otherwise explain itself away, and each such input can drag it.
"""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Expected, Preprocessing, Regression
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.maths.metrics.correlation import correlation_time
from foreshock_trainer.maths.metrics.significance import roc_auc
from foreshock_trainer.scanning.runs import tracks_at
from foreshock_trainer.stages.expected.basis import Basis, lagged_columns
from foreshock_trainer.stages.expected.conditions import demand_sensors, leading_sensors, weather_sensors
from foreshock_trainer.stages.expected.regression import Fit, Screen, fit_regression

QUARTERS = 4
# A model is kept if it takes a fifth off the constant's squared error, and loses to it in at most one unseen part.
_WORTH_KEEPING = 0.8
# Any two sensors that only trend explain each other. One must have gone back and forth this often to count.
_LEAST_SWINGS = 8
_LEAST_PRESENCE = 0.6  # of the rows, for an input
# Twins, such as three windings' temperatures, move together at a like level and scale.
_TWIN_CORRELATION, _TWIN_SCALE_RATIO = 0.97, 1.5
# Other parts' sensors are taken as inputs if they leave less than this share of the conditions' squared error:
# where the conditions were inferred, and where the engineer named them.
_WORTH_THE_DRAG = {False: 0.5, True: 0.1}
# A sensor keeps its raw level if that foretells failures, and better than its residual does.
_FORETELLING_AREA, _AREA_SLACK, _AREA_ROWS = 0.65, 0.02, 2000
_LEAST_SPREAD = 1e-3
_DIGITS = 5


@dataclass(frozen=True)
class HeldOut:
    """Rows `start` to `stop`, with expected values that were fitted on all the other rows."""

    start: int
    stop: int
    expected: Expected


class _Fitter:
    """Fits any sensor from any choice of inputs."""

    def __init__(self, spec: Preprocessing, basis: Basis, conditions: Flags, are_named: bool) -> None:
        self._basis, self._screen = basis, Screen(basis)
        self.quarter = np.arange(len(basis.rows)) * QUARTERS // len(basis.rows)
        self.twins = _twins(spec, basis) & ~conditions
        self._conditions, self._are_named = conditions.copy(), are_named
        self._may_be_input = (~np.isnan(basis.scaled)).mean(axis=0) >= _LEAST_PRESENCE
        # A meter mostly adds up another sensor, which it would then explain whatever that did.
        self._may_be_input &= ~np.isin(spec.sensor_names, spec.conversions.counters)
        self._swings = len(basis.rows) / correlation_time(basis.scaled) >= _LEAST_SWINGS
        self._fits: dict[tuple[int, ...], Fit | None] = {}

    def fit(self, sensor: int, candidates: Flags, is_watched: bool = True) -> Fit | None:
        """None unless it beats the sensor's mean."""
        # Where it is not known that the driver is among the inputs, a trend may be a coincidence.
        if not (self._swings[sensor] or self._are_named):
            return None
        allowed = candidates & self._may_be_input & (self._conditions | (self._swings & self._swings[sensor]))
        allowed[sensor] = False
        # The first of its twins must see a fault that they all share.
        if is_watched and not self.twins[sensor, :sensor].any():
            allowed &= ~self.twins[sensor]
        inputs = self._screen.inputs(sensor, np.append(allowed, True))
        key = (sensor, *inputs.tolist())
        if key not in self._fits:
            fit = fit_regression(self._basis, sensor, inputs, self.quarter)
            self._fits[key] = fit if fit and _beats_constant(fit) else None
        return self._fits[key]


def fit_expected(
    spec: Preprocessing, cycles: Cycles, regime: Ints, named: tuple[str, ...] | None
) -> tuple[Expected, list[HeldOut]]:
    """`named` are the conditions that the engineer gave. With None, they are inferred."""
    basis, names = lagged_columns(spec, cycles, regime), spec.sensor_names
    is_condition = weather_sensors(spec) if named is None else np.isin(names, named)
    fitter = _Fitter(spec, basis, is_condition, bool(named))
    outside_its_part = _outside_its_part(spec)
    fits = {sensor: fit for sensor in range(len(names)) if (fit := fitter.fit(sensor, outside_its_part[sensor]))}
    if named is None:
        followers = {sensor: fit for sensor, fit in fits.items() if not is_condition[sensor]}
        is_condition |= demand_sensors(spec, cycles, basis, followers)
    if is_condition.all():
        if named:
            raise InputError("--conditions: no other sensor is left to watch. Name fewer columns.")
        is_condition[:] = False

    drivers = is_condition if named else is_condition | leading_sensors(fits, fitter.twins)
    for sensor in np.flatnonzero(~is_condition).tolist():
        from_drivers = fitter.fit(sensor, drivers & outside_its_part[sensor])
        # A twin's fault would hide this sensor's own, and a meter only repeats what it adds up.
        has_double = fitter.twins[sensor].any() or names[sensor] in spec.conversions.counters
        worth = 0.0 if has_double else _WORTH_THE_DRAG[bool(named)]
        best = _nearest_to_drivers(from_drivers, fits.get(sensor), worth)
        if best := best or fitter.fit(sensor, np.ones(len(names), bool)):
            fits[sensor] = best
    # A condition's own model serves only to stand in for it when it is lost.
    for sensor in np.flatnonzero(is_condition).tolist():
        if stand_in := _stand_in(fitter, sensor, outside_its_part[sensor]):
            fits[sensor] = stand_in
    inputs = {source for sensor, fit in fits.items() if not is_condition[sensor] for source in fit.inputs.tolist()}
    fits = {sensor: fits[sensor] for sensor in sorted(fits) if not is_condition[sensor] or sensor in inputs}

    conditions = tuple(np.array(names, object)[is_condition])
    base = Expected(conditions, basis.lags, inferred=conditions if named is None else ())
    noises = _noises(replace(spec, expected=_written(base, names, basis, fits, 0, {})), cycles, basis.rows, list(fits))
    fits = {sensor: fit for sensor, fit in fits.items() if sensor in noises}
    edges = [0, *basis.rows[np.searchsorted(fitter.quarter, range(1, QUARTERS))].tolist(), len(regime)]
    quarters = []
    for index in range(QUARTERS):
        expected = _written(base, names, basis, fits, index + 1, noises)
        others = np.ma.masked_invalid(basis.scaled[fitter.quarter != index]).clip(-10, 10)
        means = dict(zip(names, map(Regression, others.mean(axis=0).filled(0).tolist()), strict=True))
        quarters.append(HeldOut(edges[index], edges[index + 1], replace(expected, models=means | expected.models)))
    return _written(base, names, basis, fits, 0, noises), quarters


def _stand_in(fitter: _Fitter, condition: int, candidates: Flags) -> Fit | None:
    """From its closest follower alone, if that will do: a fault in any further input would spoil the estimate."""
    from_all = fitter.fit(condition, candidates, is_watched=False)
    if from_all is None:
        return None
    is_closest = np.arange(len(candidates)) == from_all.inputs[np.argmax(from_all.effects)]
    from_closest = fitter.fit(condition, is_closest, is_watched=False)
    return _nearest_to_drivers(from_closest, from_all, _WORTH_THE_DRAG[False])


def _outside_its_part(spec: Preprocessing) -> Flags:
    """[sensor, other sensor]."""
    parts = np.array([spec.tag(name).part or "" for name in spec.sensor_names])
    outside: Flags = (parts[:, None] != parts) | (parts == "")
    return outside


def _nearest_to_drivers(from_drivers: Fit | None, from_others: Fit | None, worth: float) -> Fit | None:
    if from_drivers and from_others and from_others.errors.sum() < worth * from_drivers.errors.sum():
        return from_others
    return from_drivers or from_others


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
        spread = max(float(np.sqrt(fit.errors[fit.constant_errors > 0].mean())), _LEAST_SPREAD)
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
