"""The first three stages fitted in turn, with the history on the grid and cut into failure cycles."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Preprocessing, Sensor, Validation
from foreshock_kernels.arrays import Flags, Floats
from foreshock_kernels.records import DOWN
from foreshock_trainer.data.dataset.cycles import Cycles, find_cycles
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.data.settings.plan import Plan
from foreshock_trainer.scanning.columns import map_columns
from foreshock_trainer.scanning.runs import cycles_of, trace_rows
from foreshock_trainer.stages.expected.fit import HeldOut, fit_expected
from foreshock_trainer.stages.expected.regimes import find_regimes, regime_settle_rows, scale_by_regime
from foreshock_trainer.stages.guesses import guess_tags
from foreshock_trainer.stages.residual import find_compression
from foreshock_trainer.stages.validation.conversions import conversions_of, find_conversions
from foreshock_trainer.stages.validation.outliers import remove_outliers
from foreshock_trainer.stages.validation.running_signal import with_stop_sides
from foreshock_trainer.stages.validation.sensors import (
    MIN_SAMPLES,
    as_constant,
    candidate_sensors,
    describe_sensor,
    has_usual_gaps,
    is_constant,
)
from foreshock_trainer.stages.validation.stops import find_stops, longest_settle_rows, settle_rows, start_up_rows

MIN_HEALTHY_ROWS = 3 * MIN_SAMPLES
# A compressed history cannot show how often raw readings repeat.
COMPRESSED_STUCK_ROWS = 30
_MARK_SCALE = 1e4
_ROUNDING = 1e-12


@dataclasses.dataclass(frozen=True)
class Preprocessed:
    """`warnings` are sentences about the data. Between them, the `quarters` hold every row."""

    spec: Preprocessing
    cycles: Cycles
    warnings: Sequence[str] = ()
    quarters: Sequence[HeldOut] = ()

    @property
    def timeline(self) -> Timeline:
        return self.cycles.timeline


def preprocess(history: History, plan: Plan) -> Preprocessed:
    data = _scaled(history, plan)
    if plan.method == "paper":
        return data
    spec, cycles = with_stop_sides(data.spec, data.cycles), data.cycles
    spec = replace(spec, tags=guess_tags(spec.sensor_names, spec.tags, spec.conversions), keeps_baseline=True)
    spec = replace(spec, validation=replace(spec.validation, gaps_are_usual=has_usual_gaps(cycles)))
    regime = trace_rows(spec, data.timeline)["regime"] if spec.regimes else np.zeros(len(data.timeline), np.int64)
    expected, quarters = fit_expected(spec, cycles, regime, plan.conditions)
    residual = find_compression(spec.sensor_names, expected, cycles)
    sensors = tuple(
        replace(s, stuck_rows=s.stuck_rows and max(s.stuck_rows, COMPRESSED_STUCK_ROWS))
        if s.name in residual.compressed
        else s
        for s in spec.sensors
    )
    return Preprocessed(
        replace(spec, sensors=sensors, expected=expected, residual=residual), cycles, data.warnings, quarters
    )


def _scaled(history: History, plan: Plan) -> Preprocessed:
    spec = _unscaled_spec(history, plan)
    timeline = to_timeline(history, spec)
    trace = trace_rows(spec, timeline)
    if plan.method == "default" and not plan.settle_measured:
        longest = longest_settle_rows(trace["phase"]) * spec.grid.step
        if longest < spec.settle:
            spec = replace(spec, settle=longest)
            trace = trace_rows(spec, timeline)
    cycles = find_cycles(spec, timeline, trace)
    if cycles.healthy.sum() < MIN_HEALTHY_ROWS:
        raise InputError(
            f"only {cycles.healthy.sum()} rows show healthy running; the rest are failed, stopped, settling or "
            "within the horizon of a failure. Check --failure and --running, or shorten --horizon or --settle."
        )
    warnings = remove_outliers(spec, cycles, trace["regime"])
    kept = _described(spec, cycles, with_constants=plan.method == "default")
    if spec.regimes:
        settle = regime_settle_rows(spec, timeline.rows, trace["regime"], cycles.monitored, timeline.unit_starts)
        spec = replace(spec, regime_settle_rows=settle, sensors=tuple(kept.get(s.name, s) for s in spec.sensors))
        spec, explained = scale_by_regime(spec, timeline.rows, trace_rows(spec, timeline)["regime"], cycles.healthy)
        explained -= {*spec.validation.at_rest, *(name for name, sensor in kept.items() if is_constant(sensor))}
        kept = {sensor.name: sensor for sensor in spec.sensors if sensor.name in kept.keys() - explained}
    if all(map(is_constant, kept.values())):
        kept = {}
    spec = _with_sensors(spec, list(kept.values()))
    if len(spec.input_columns) + 1 == timeline.rows.shape[1]:
        return Preprocessed(spec, cycles, warnings)
    del timeline, cycles  # a large history should not be on the grid twice
    cycles = cycles_of(history, spec)
    return Preprocessed(spec, cycles, remove_outliers(spec, cycles, trace_rows(spec, cycles.timeline)["regime"]))


def _described(spec: Preprocessing, cycles: Cycles, with_constants: bool) -> dict[str, Sensor]:
    """The sensors that are kept, by name: those that move while the machine runs, and those that mark its stops."""
    healthy, running_or_failed = cycles.healthy, cycles.monitored | (cycles.phases == DOWN)

    def describe(index: int, column: Floats) -> Sensor | None:
        sensor = spec.sensors[index]
        if moving := describe_sensor(sensor, column, healthy, cycles.monitored):
            return moving
        if sensor.name in spec.validation.at_rest:
            return _as_mark(sensor, spec.validation.at_rest[sensor.name])
        # One that moves only with a failure gives the label away, and is left out.
        readings = column[~np.isnan(column) & running_or_failed]
        is_flat = len(readings) and np.ptp(readings) <= _ROUNDING * abs(readings[0])
        return as_constant(sensor, column, cycles.monitored) if with_constants and is_flat else None

    described = map_columns(describe, cycles.timeline.rows[:, : len(spec.sensors)])
    return {sensor.name: sensor for sensor in described if sensor}


def _unscaled_spec(history: History, plan: Plan) -> Preprocessing:
    columns = plan.columns
    reserved = {*columns.regime, *((columns.running.column,) if columns.running else ())}
    reserved |= {name for name, tag in plan.tags.items() if tag.role == "ignore"}
    spec = Preprocessing(
        clock=plan.clock,
        grid=plan.grid,
        horizon=plan.horizon,
        min_lead=plan.min_lead,
        settle=plan.settle,
        columns=columns,
        average_samples=True,
        failure_holds=True,
        tags=plan.tags,
        sensors=(),
    )
    sensors = candidate_sensors(history, plan.grid, reserved)
    spec = _with_sensors(spec, [replace(sensor, valid=plan.valid.get(sensor.name)) for sensor in sensors])
    if plan.method == "default":
        spec = replace(spec, conversions=find_conversions(spec, history))
        spec = _with_stops(spec, history, plan)
    if not columns.regime:
        return spec
    set_points = history.values[:, [history.columns.index(name) for name in columns.regime]]
    return replace(spec, regimes=find_regimes(set_points, history.labels, len(spec.sensors), plan.seed))


def _with_stops(spec: Preprocessing, history: History, plan: Plan) -> Preprocessing:
    horizon = spec.grid.rows(spec.horizon)
    converted = {*spec.conversions.counters, *spec.conversions.angles}
    plain = tuple(name for name in spec.sensor_names if name not in converted)
    validation, stopped = find_stops(history, () if spec.columns.running else plain)
    if stopped.any() and any(
        _tells_apart(history.values[:, history.columns.index(name)], stopped) for name in spec.columns.regime
    ):
        validation, stopped = Validation(), np.zeros_like(stopped)  # the user has made it a regime of its own
    if stopped.any() and not plan.settle_measured:
        spec = replace(spec, settle=settle_rows(history, stopped) * spec.grid.step)
    return replace(spec, validation=replace(validation, start_up_rows=start_up_rows(history, horizon)))


def _tells_apart(column: Floats, rows: Flags) -> bool:
    inside, outside = (own[~np.isnan(own)] for own in (column[rows], column[~rows]))
    return bool(len(inside) and len(outside) and np.mean((inside.min() <= outside) & (outside <= inside.max())) < 0.01)


def _with_sensors(spec: Preprocessing, sensors: Sequence[Sensor]) -> Preprocessing:
    if not sensors:
        raise InputError("no column can serve as a sensor: each is ignored, constant or nearly empty.")
    names = {sensor.name for sensor in sensors}
    kept = [index for index, name in enumerate(spec.sensor_names) if name in names]
    regimes = tuple(
        replace(r, mean=tuple(r.mean[i] for i in kept), scale=tuple(r.scale[i] for i in kept)) for r in spec.regimes
    )
    return replace(spec, sensors=tuple(sensors), regimes=regimes, conversions=conversions_of(spec.conversions, names))


def _as_mark(sensor: Sensor, at_rest: float) -> Sensor:
    """So wide a scale and range that it says nothing else."""
    return replace(sensor, scale=_MARK_SCALE * at_rest, high=_MARK_SCALE * at_rest)
