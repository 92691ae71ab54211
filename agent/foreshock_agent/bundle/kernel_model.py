"""A spec checked for consistency and laid out as the kernels' arrays."""

import math
from collections.abc import Iterable

import numpy as np

from foreshock_agent.bundle.spec import Spec
from foreshock_agent.errors import InputError
from foreshock_agent.labels import label_code
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.records import KINDS, RULE, SENSOR, SETTINGS, Model

# Unless the spec says otherwise, a failure stays "recent" for about this many horizons.
FAILURE_MEMORY_HORIZONS = 12


def kernel_model(spec: Spec) -> Model:
    if not len(set(spec.sensor_names)) == len(spec.sensors) == spec.sensor_count:
        raise InputError(f"sensors: sensor_count promises {spec.sensor_count} different names.")
    selected = _indices(spec, spec.detector.weights, "detector.weights")
    weights = np.array(list(spec.detector.weights.values()), dtype=float)
    if not weights.any():
        raise InputError("detector.weights: no sensor has a weight, so no alarm could be raised.")
    return Model(
        settings=_settings(spec),
        rule=alarm_rule(spec),
        sensors=_sensors(spec),
        selected=selected,
        weights=weights,
        covariance=_covariances(spec),
        regimes=_regimes(spec),
        scaling=_scaling(spec),
        rul_sensors=_indices(spec, spec.rul.sensors if spec.rul else (), "rul.sensors"),
    )


def alarm_rule(spec: Spec) -> Records:
    alarm, budget, history = spec.alarm, spec.alarm.budget, spec.alarm.history
    return _record(
        RULE,
        on_delay=alarm.on_delay_rows,
        off_delay=alarm.off_delay_rows,
        update_every=alarm.update_rows,
        horizon=max(spec.grid.rows(spec.horizon), 1),
        threshold=alarm.threshold,
        clear_ratio=alarm.clear_ratio,
        limit=budget.limit,
        pace=budget.pace,
        warning_budget=budget.warning_time,
        alarm_budget=spec.grid.step / budget.false_alarm_every if budget.false_alarm_every else 0.0,
        risk_trigger=history.trigger if history else math.inf,
        risk_width=history.width if history else 1.0,
        risk_reach=history.reach if history else 0.0,
    )


def _record(dtype: np.dtype[np.void], **fields: object) -> Records:
    return np.array([tuple(fields[name] for name in dtype.names or ())], dtype)


def _settings(spec: Spec) -> Records:
    running, history, statistics = spec.columns.running, spec.alarm.history, spec.statistics.values()
    return _record(
        SETTINGS,
        settle=spec.grid.rows(spec.settle),
        regime_settle=-1 if spec.regime_settle_rows is None else spec.regime_settle_rows,
        reference_rows=spec.detector.reference_rows,
        baseline_rows=spec.rul.baseline_rows if spec.rul else 0,
        rul_stride=spec.rul.stride_rows if spec.rul else 0,
        running_above=running.above if running and running.word is None else math.inf,
        running_equals=label_code(running.word) if running and running.word is not None else math.nan,
        failure_decay=math.exp(-spec.grid.step / (spec.failure_memory or FAILURE_MEMORY_HORIZONS * spec.horizon)),
        risk_per_age=history.per_age if history else 0.0,
        risk_per_failure=history.per_failure if history else 0.0,
        window=[statistic.window_rows if statistic else 0 for statistic in statistics],
        gain=[statistic.gain if statistic else 0.0 for statistic in statistics],
        guard_gain=[statistic.guard_gain if statistic else 0.0 for statistic in statistics],
        despike=spec.detector.despike,
        has_running=running is not None,
    )


def _sensors(spec: Spec) -> Records:
    weighted = spec.detector.weights
    wander = [math.inf if sensor.wander is None else sensor.wander for sensor in spec.sensors]
    return np.array(
        [
            (s.hold_rows, s.stuck_rows, s.low, s.high, s.noise, limit, s.typical, s.name in weighted)
            for s, limit in zip(spec.sensors, wander, strict=True)
        ],
        SENSOR,
    )


def _indices(spec: Spec, names: Iterable[str], place: str) -> Ints:
    index = {name: position for position, name in enumerate(spec.sensor_names)}
    try:
        return np.array([index[name] for name in names], dtype=np.int64)
    except KeyError as error:
        raise InputError(f"{place}: {error} is not among the sensors.") from None


def _covariances(spec: Spec) -> Floats:
    size = len(spec.detector.weights)
    covariances = np.zeros((KINDS, size, size))
    for kind, (name, statistic) in enumerate(spec.statistics.items()):
        if statistic is None:
            continue
        place = f"detector.{name}.covariance"
        if [len(row) for row in statistic.covariance] != [size] * size:
            raise InputError(f"{place}: needs {size} rows of {size} numbers, one for each weighted sensor.")
        matrix = covariances[kind] = np.array(statistic.covariance)
        spectrum = np.linalg.eigvalsh(matrix)
        if not np.allclose(matrix, matrix.T) or not spectrum[0] > 1e-14 * spectrum[-1] > 0:
            raise InputError(f"{place}: not symmetric and positive definite.")
    return covariances


def _regimes(spec: Spec) -> Floats:
    columns = len(spec.columns.regime)
    if bool(columns) != bool(spec.regimes):
        raise InputError("regimes: needed exactly when columns.regime names a column.")
    for regime in spec.regimes:
        sizes = [len(regime.centre), len(regime.tolerance), len(regime.mean), len(regime.scale)]
        if sizes != [columns, columns, len(spec.sensors), len(spec.sensors)]:
            raise InputError(f"regimes: {regime.name!r} does not match the regime columns and the sensors.")
    table = [(regime.centre, regime.tolerance) for regime in spec.regimes]
    return np.array(table, dtype=float).reshape(len(table), 2, columns)


def _scaling(spec: Spec) -> Floats:
    if spec.regimes:
        return np.array([(regime.mean, regime.scale) for regime in spec.regimes], dtype=float)
    return np.array([([s.mean for s in spec.sensors], [s.scale for s in spec.sensors])], dtype=float)
