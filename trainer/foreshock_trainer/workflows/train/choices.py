"""What training chose, in sentences for the terminal and the report."""

from collections.abc import Iterator

import numpy as np

from foreshock_agent.basics.times import format_duration
from foreshock_agent.bundle.spec import Spec
from foreshock_kernels.records import STOPPED
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.settings.plan import Plan
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.fit import Fitted
from foreshock_trainer.stages.validation.sensors import is_constant

_MOST_NAMED = 20


def describe_choices(fitted: Fitted[Spec], data: Preprocessed, plan: Plan) -> list[str]:
    spec = fitted.spec
    lines = (
        []
        if plan.method == "paper"
        else [*_conversions(spec), *_stops(spec, data), *_expected_values(spec, plan), *_compression(spec)]
    )
    lines += [f"The WMD weighs {listed(list(spec.detector.weights), _MOST_NAMED)}, of {len(spec.sensors)} sensors."]
    lines += [*fitted.notes, f"The threshold is {spec.alarm.threshold:.4g}."]
    if plan.method == "paper" and plan.budget:
        lines.append("The paper's threshold follows no budget, so the one given has no effect.")
    if spec.regimes:
        lines.append(f"Regimes: {listed([regime.name for regime in spec.regimes])}.")
    if spec.rul:
        lines.append(f"The RUL is capped at {format_duration(spec.rul.cap, spec.clock)}.")
    return lines


def _conversions(spec: Spec) -> Iterator[str]:
    conversions = spec.conversions
    for name, codes in conversions.codes.items():
        yield f"In {name!r}, a reading of exactly {' or '.join(f'{code:g}' for code in codes)} is an error code."
    if conversions.counters:
        yield f"Meters that only count up are watched by their rate: {listed(conversions.counters, _MOST_NAMED)}."
    for name, angle in conversions.angles.items():
        if angle.relative_to:
            yield f"The angle {name!r} turns with {angle.relative_to!r}, so their difference is watched."
    if constants := [sensor.name for sensor in spec.sensors if is_constant(sensor)]:
        yield f"These never moved, so any movement will be told: {listed(constants, _MOST_NAMED)}."


def _stops(spec: Spec, data: Preprocessed) -> Iterator[str]:
    if at_rest := spec.validation.at_rest:
        limits = ", ".join(f"{name!r} under {limit:.3g}" for name, limit in list(at_rest.items())[:_MOST_NAMED])
        yield (
            f"Stops were found in {np.mean(data.cycles.phases == STOPPED):.0%} of the rows, by {limits}. They and the "
            f"{format_duration(spec.settle, spec.clock)} after each are left out. --running overrides this."
        )
    if rows := spec.validation.start_up_rows:
        yield f"The first {format_duration(rows * spec.grid.step, spec.clock)} of each unit, a start-up, is left out."


def _expected_values(spec: Spec, plan: Plan) -> Iterator[str]:
    conditions, models = spec.expected.conditions, spec.expected.models
    if plan.conditions is None:
        named = listed(conditions, _MOST_NAMED) if conditions else "none"
        yield f"Conditions, as inferred: {named}. They explain others and never alarm. --conditions overrides this."
    elif conditions:
        yield f"Conditions: {listed(conditions, _MOST_NAMED)}."
    scales = {sensor.name: sensor.scale for sensor in spec.sensors}
    models = {name: model for name, model in models.items() if name not in conditions}  # theirs only stand in
    for name, model in list(models.items())[:_MOST_NAMED]:
        inputs = listed(list(model.inputs), 3) if model.inputs else "the time since a stop"
        within = "" if spec.regimes else f", to within {model.spread * scales[name]:.2g}"
        yield f"{name!r} is expected from {inputs}{within}."
    if len(models) > _MOST_NAMED:
        yield f"spec.yaml has the inputs of {len(models) - _MOST_NAMED} more sensors."
    if plain := [name for name in spec.sensor_names if name not in models and name not in conditions]:
        yield f"No model beat the mean of {listed(plain, _MOST_NAMED)}."


def _compression(spec: Spec) -> Iterator[str]:
    for kind in dict.fromkeys(spec.residual.compressed.values()):
        names = listed([name for name, own in spec.residual.compressed.items() if own == kind], _MOST_NAMED)
        yield f"The history of {names} looks {kind}, so noise is taken from the live rows, and spread is not watched."
