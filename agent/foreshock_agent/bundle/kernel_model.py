"""A spec, or its first stages, checked for consistency and laid out as the kernels' arrays."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.labels import label_code
from foreshock_agent.bundle.kernel_parts import drag_arrays, part_arrays, sensor_bands
from foreshock_agent.bundle.spec import Alarm, Detector, Preprocessing, Regression, Scoring, Spec
from foreshock_kernels import records
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.records import (
    KNOTS,
    MAX_NORM,
    PART,
    RULE,
    SENSOR,
    SETTINGS,
    STANDSTILL,
    STATISTIC,
    WMD,
    Memory,
    Model,
)
from foreshock_kernels.statistics import KINDS

# Unless the spec says otherwise, a failure stays "recent" for about this many horizons.
FAILURE_MEMORY_HORIZONS = 12
# Past this ratio of its eigenvalues, a covariance has no inverse in double precision.
_WORST_CONDITION = 1e14
# A new normal level is learnt over this many of the longest window, so that it is surer than that window's mean.
OFFSET_WINDOWS, _LEAST_OFFSET_WINDOW = 4, 10


def kernel_model(spec: Preprocessing) -> Model:
    detector = spec.detector if isinstance(spec, Scoring) else Detector({}, ())
    alarm, rul = (spec.alarm, spec.rul) if isinstance(spec, Spec) else (None, None)
    if alarm and not (any(detector.weights.values()) and any(each.window_rows for each in detector.statistics)):
        raise InputError("detector: no sensor has a weight, or no statistic a window, so no alarm could be raised.")
    running, history = spec.columns.running, alarm.history if alarm else None
    settings = _record(
        SETTINGS,
        settle=spec.grid.rows(spec.settle),
        regime_settle=-1 if spec.regime_settle_rows is None else spec.regime_settle_rows,
        reference_rows=detector.reference_rows,
        baseline_rows=rul.baseline_rows if rul else 0,
        rul_stride=rul.stride_rows if rul else 0,
        running_above=running.above if running and running.word is None else math.inf,
        running_equals=label_code(running.word) if running and running.word is not None else math.nan,
        failure_decay=math.exp(-spec.grid.step / (spec.failure_memory or FAILURE_MEMORY_HORIZONS * spec.horizon)),
        risk_per_age=history.per_age if history else 0.0,
        risk_per_failure=history.per_failure if history else 0.0,
        ramp_rows=spec.validation.ramp_rows,
        offset_rows=OFFSET_WINDOWS * max([_LEAST_OFFSET_WINDOW, *(each.window_rows for each in detector.statistics)]),
        infers_stops=bool(spec.validation.at_rest),
        signal_wait=spec.validation.signal_wait_rows,
        resume_rows=spec.validation.resume_rows,
        sensor_columns=len(spec.sensors),
        follows_rate=spec.average_samples,
        despike=detector.despike,
        has_running=running is not None,
        gaps_are_usual=spec.validation.gaps_are_usual,
        keeps_baseline=spec.keeps_baseline,
    )
    inputs, curves = _terms(spec)
    sensors, knots, lags = _sensors(spec), _knots(spec), np.array(spec.expected.lag_rows, float)
    drag_targets, drag_slopes = drag_arrays(sensors, inputs, curves, knots, lags)
    has_parts = isinstance(spec, Spec) and spec.parts is not None
    statistics = _statistics(detector, has_parts)
    feature_units = _feature_units(spec, len(statistics))
    factors = np.array([(each.gain, each.guard_gain) for each in detector.statistics], float).reshape(-1, 2)
    factors[statistics["opens_findings"], MAX_NORM] = 0.0  # those bands belong to the parts
    bands = np.zeros((0, len(sensors)))
    parts, members, part_whitening = np.zeros(0, PART), np.zeros(0, np.int64), np.zeros((0, 0, 0))
    if isinstance(spec, Spec) and spec.parts is not None:
        bands = sensor_bands(spec, statistics, feature_units)
        parts, members, part_whitening = part_arrays(spec, spec.parts, bands)
    return Model(
        settings=settings,
        sensors=sensors,
        knots=knots,
        lags=lags,
        inputs=inputs,
        curves=curves,
        regimes=_regimes(spec),
        scaling=_scaling(spec),
        statistics=statistics,
        selected=_indices(spec, detector.weights, "detector.weights"),
        weights=np.array(list(detector.weights.values()), dtype=float),
        covariance=_covariances(detector),
        feature_units=feature_units,
        factors=factors,
        rule=alarm_rule(spec, alarm) if alarm else np.zeros(0, RULE),
        rul_sensors=_indices(spec, rul.sensors if rul else (), "rul.sensors"),
        bands=bands,
        parts=parts,
        members=members,
        part_whitening=part_whitening,
        drag_targets=drag_targets,
        drag_slopes=drag_slopes,
    )


def new_memory(spec: Preprocessing, model: Model) -> Memory:
    sensors, statistics, selected = len(model.sensors), len(model.statistics), len(model.selected)
    if not model.factors[:, WMD].any():  # most of an asset's memory, and only the whole machine's WMD needs it
        selected = 0
    rul_steps = spec.rul.steps if isinstance(spec, Spec) and spec.rul else 0
    memory = Memory(
        state=np.zeros(1, records.STATE),
        tracks=np.zeros(sensors, records.TRACK),
        set_points=np.full((2, len(spec.columns.regime)), np.nan),
        effects=np.zeros((sensors + 1 if len(model.inputs) else 0, 2, len(model.lags))),
        registers=np.zeros((model.statistics["last_register"].max(initial=0), sensors)),
        features=np.full((statistics + 1, sensors), np.nan),
        workspace=np.zeros((len(records.WORKSPACE), sensors)),
        present=np.zeros((statistics, selected), bool),
        whitening=np.zeros((statistics, selected, selected)),
        norms=np.full((statistics, 2), np.nan),
        alarm=np.zeros(1, records.ALARM),
        rul_ring=np.zeros((rul_steps, len(model.rul_sensors) + records.RUL_EXTRAS)),
        findings=np.zeros(sensors if len(model.bands) else 0, records.FINDING),
    )
    memory.state["running"] = True
    memory.state[["score", "machine_score"]] = np.nan
    memory.alarm["threshold"] = model.rule["threshold"].max(initial=0)
    memory.tracks["value"] = np.nan
    if spec.validation.start_up_rows:
        memory.state["phase"], memory.state["settle_left"] = records.SETTLING, spec.validation.start_up_rows + 1
    return memory


def alarm_rule(spec: Preprocessing, alarm: Alarm) -> Records:
    budget, history = alarm.budget, alarm.history
    return _record(
        RULE,
        on_delay=alarm.on_delay_rows,
        off_delay=alarm.off_delay_rows,
        update_every=alarm.update_rows,
        horizon=max(spec.grid.rows(spec.horizon), 1),
        threshold=alarm.threshold,
        clear_ratio=alarm.clear_ratio,
        max_adaptation=budget.limit,
        pace=budget.pace,
        warning_budget=budget.warning_time,
        alarm_budget=spec.grid.step / budget.false_alarm_every if budget.false_alarm_every else 0.0,
        risk_trigger=history.trigger if history else math.inf,
        risk_width=history.width if history else 1.0,
        risk_reach=history.reach if history else 0.0,
        trigger_only_rises=spec.keeps_baseline,
        ceiling=budget.ceiling,
        # A stop that was only inferred is no evidence that the fault has gone.
        outlasts_stops=bool(spec.validation.at_rest),
    )


def _record(dtype: np.dtype[np.void], **fields: object) -> Records:
    return np.array([tuple(fields[name] for name in dtype.names or ())], dtype)


def _indices(spec: Preprocessing, names: Iterable[str], place: str) -> Ints:
    index = {name: position for position, name in enumerate(spec.sensor_names)}
    try:
        return np.array([index[name] for name in names], dtype=np.int64)
    except KeyError as error:
        raise InputError(f"{place}: {error} is not among the sensors.") from None


def _sensors(spec: Preprocessing) -> Records:
    validation, entries, terms = spec.validation, list[Any](), 0
    named = {
        "validation": [*validation.at_rest, *validation.slowing, *validation.stop_sides],
        "residual": spec.residual.compressed,
    }
    for place, names in {**named, "expected": [*spec.expected.models, *spec.expected.conditions]}.items():
        _indices(spec, names, place)
    for sensor in spec.sensors:
        own, at_rest = spec.expected.models.get(sensor.name, Regression(0.0)), validation.at_rest.get(sensor.name)
        first, terms = terms, terms + len(own.inputs) + bool(own.standstill)
        record = _record(
            SENSOR,
            column=len(entries),
            hold=sensor.hold_rows,
            stuck_after=sensor.stuck_rows,
            stop_side={"low": -1, "high": 1, None: 0}[validation.stop_sides.get(sensor.name)],
            first_term=first,
            last_term=terms,
            low=sensor.low,
            high=sensor.high,
            at_rest=math.nan if at_rest is None else at_rest,
            slowing=validation.slowing.get(sensor.name, -math.inf),
            movement=sensor.noise,
            intercept=own.intercept,
            deviation=own.spread,
            first_drag=0,
            last_drag=0,
            bad_side={"high": 1, "low": -1}.get(spec.tag(sensor.name).bad or "both", 0),
            matters=spec.tag(sensor.name).matters or 0.0,
            noise=own.noise or sensor.noise,
            wander=math.inf if sensor.wander is None else sensor.wander,
            condition=sensor.name in spec.expected.conditions,
            compressed=sensor.name in spec.residual.compressed,
        )
        entries.append(record.item())
    return np.array(entries, SENSOR)


def _knots(spec: Preprocessing) -> Floats:
    knots = np.zeros((len(spec.sensors), KNOTS))
    for index, (name, own) in zip(
        _indices(spec, spec.expected.knots, "expected.knots"), spec.expected.knots.items(), strict=True
    ):
        if len(own) != KNOTS or not (np.diff(own) > 0).all():
            raise InputError(f"expected.knots: {name!r} needs {KNOTS} rising numbers.")
        knots[index] = own
    return knots


def _terms(spec: Preprocessing) -> tuple[Ints, Floats]:
    """Each term's input and curves, sensor by sensor."""
    inputs, curves, lags = list[int](), list[Any](), len(spec.expected.lag_rows)
    for name in spec.sensor_names:
        own, place = spec.expected.models.get(name, Regression(0.0)), f"expected.models.{name}"
        if name in own.inputs or not own.inputs.keys() <= spec.expected.knots.keys():
            raise InputError(f"{place}: each input must be another sensor, with knots.")
        inputs += [*_indices(spec, own.inputs, place), *[STANDSTILL] * bool(own.standstill)]
        terms = [*own.inputs.values(), *[[(effect,) * KNOTS for effect in own.standstill]] * bool(own.standstill)]
        curves += terms
        if any([len(curve) for curve in term] != [KNOTS] * lags for term in terms):
            raise InputError(f"{place}: each input needs {lags} curves, one for each lag, of {KNOTS} numbers.")
    table = np.array(curves, float).reshape(len(inputs), lags, KNOTS)
    return np.array(inputs, np.int64), np.ascontiguousarray(table.transpose(0, 2, 1))


def _statistics(detector: Detector, has_parts: bool) -> Records:
    entries, used = [], 0
    for each in detector.statistics:
        if (kind := KINDS.get(each.kind)) is None:
            raise InputError(f"detector.statistics: {each.kind!r} is none of {', '.join(KINDS)}.")
        span, first = kind.windows * each.window_rows, used
        used += len(kind.registers) + span * kind.keeps_samples
        entry = _record(
            STATISTIC,
            kind=list(KINDS).index(each.kind),
            window=each.window_rows,
            span=span,
            first_register=first,
            last_register=used,
            origin=each.origin,
            discount=each.discount,
            # A wear limit was learnt from failures, and so belongs to the whole machine's alarm.
            opens_findings=has_parts and each.kind not in ("high", "low") and each.guard_gain * each.window_rows > 0,
        )
        entries.append(entry.item())
    return np.array(entries, STATISTIC)


def _covariances(detector: Detector) -> Floats:
    size = len(detector.weights)
    covariances = np.zeros((len(detector.statistics), size, size))
    for matrix, each in zip(covariances, detector.statistics, strict=True):
        if not (each.window_rows and size and (each.gain or each.covariance)):
            matrix[:] = np.eye(size)
            continue
        place = f"detector: the covariance of {each.kind}"
        if [len(row) for row in each.covariance] != [size] * size:
            raise InputError(f"{place} needs {size} rows of {size} numbers, one for each weighted sensor.")
        matrix[:] = each.covariance
        spectrum = np.linalg.eigvalsh(matrix)
        if not np.allclose(matrix, matrix.T) or not spectrum[0] > spectrum[-1] / _WORST_CONDITION > 0:
            raise InputError(f"{place} is not symmetric and positive definite.")
    return covariances


def _feature_units(spec: Preprocessing, count: int) -> Floats:
    units = np.zeros((count, len(spec.sensors)))
    for column, sensor in zip(units.T, spec.sensors, strict=True):
        own = spec.feature_units(sensor)[:count] if isinstance(spec, Scoring) else ()
        if len(own) < count:
            raise InputError(f"sensors: {sensor.name!r} needs a typical size for each of {count} statistics.")
        column[:] = own
    return np.where(units > 0, units, np.nan)


def _regimes(spec: Preprocessing) -> Floats:
    columns = len(spec.columns.regime)
    if bool(columns) != bool(spec.regimes):
        raise InputError("regimes: needed exactly when columns.regime names a column.")
    for regime in spec.regimes:
        sizes = [len(regime.centre), len(regime.tolerance), len(regime.mean), len(regime.scale)]
        if sizes != [columns, columns, len(spec.sensors), len(spec.sensors)]:
            raise InputError(f"regimes: {regime.name!r} does not match the regime columns and the sensors.")
    table = [(regime.centre, regime.tolerance) for regime in spec.regimes]
    return np.array(table, dtype=float).reshape(len(table), 2, columns)


def _scaling(spec: Preprocessing) -> Floats:
    if spec.regimes:
        return np.array([(regime.mean, regime.scale) for regime in spec.regimes], dtype=float)
    return np.array([([s.mean for s in spec.sensors], [s.scale for s in spec.sensors])], dtype=float)
