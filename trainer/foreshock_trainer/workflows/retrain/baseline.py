"""What must be taken out of one machine's readings to bring each sensor back to its baseline.

The baseline is the running bundle's expected value, at the level of the first healthy rows. A lasting distance from it
is a departure. Under a finding, that is followed closely. Elsewhere only creep is taken out: what the sensor's healthy
wander cannot explain. Under loads and seasons that the bundle has not seen, the departure is taken to stay as it was,
so whatever else happens there is learnt.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_kernels.arrays import Flags, Floats
from foreshock_kernels.records import Model
from foreshock_kernels.statistics import LEVEL
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.data.settings.plan import MIN_ROWS
from foreshock_trainer.stages.validation.sensors import is_constant
from foreshock_trainer.workflows.retrain.distances import MachineRows, lasting_drags, measure_distances
from foreshock_trainer.workflows.retrain.lines import Tolerance, creep_lines, fault_lines, wander
from foreshock_trainer.workflows.retrain.spans import Span

# A departure also drags the sensors that it helps to predict, by a slope that is only known roughly. So repeat.
_PASSES_WITH_DRAG = 3
_RIDGE = 0.01  # for sensors that predict each other, whose common movement leaves no distance
_LEFTOVER_BANDS = 0.75  # of a fault, that may be left. To follow it more closely would take out healthy wander too
_MEANS_WITHOUT_BANDS = ((4, 2.0),)  # for a bundle with one alarm: some five times what white noise gives


@dataclass(frozen=True)
class Stretches:
    """How one machine's rows are treated."""

    spans: Sequence[Span]
    staying: Sequence[Span]  # findings whose rows are learnt, but say nothing of creep
    is_baseline: Flags  # the first healthy rows, which are never said to creep
    can_creep: bool  # whether there is a baseline to judge creep by
    creep_splits: int  # the most in one stretch between spans


def find_departures(bundle: Bundle, timeline: Timeline, machine: MachineRows, stretches: Stretches) -> Floats:
    """[row, sensor], in the sensors' units: the readings less this are at the baseline."""
    model = bundle.kernel_model
    deviations, count = model.sensors["deviation"], len(model.sensors)
    drags = lasting_drags(model)
    to_departures = _undoing(drags)
    departures = np.zeros((len(timeline), count))
    corrected = replace(timeline, rows=timeline.rows.copy())
    for _ in range(_PASSES_WITH_DRAG if drags.any() else 1):
        distances, is_sure = measure_distances(bundle, corrected, machine)
        lasting, added_noise = np.zeros(distances.shape), np.zeros(distances.shape)
        for j in np.flatnonzero(~model.sensors["condition"]).tolist():
            if is_constant(bundle.spec.sensors[j]):  # it has no healthy movement to keep
                lasting[:, j] = _held(np.nan_to_num(distances[:, j]), ~np.isnan(distances[:, j]))
                continue
            inputs = {bundle.spec.sensor_names[source] for source in np.flatnonzero(drags[:, j])}
            sensor = _Sensor(bundle.spec.sensor_names[j], inputs, _tolerance(model, j))
            lasting[:, j], added_noise[:, j] = _departure(sensor, distances[:, j], is_sure[:, j], stretches)
        scaled = (lasting * deviations) @ to_departures + added_noise * deviations
        departures += scaled * model.scaling[machine.regime, 1] * machine.is_running[:, None]
        corrected.rows[:, :count] = timeline.rows[:, :count] - departures
    return departures


@dataclass(frozen=True)
class _Sensor:
    name: str
    inputs: set[str]  # the watched sensors that help to predict it
    tolerance: Tolerance


def _undoing(drags: Floats) -> Floats:
    """distances = departures M, with M = I + drags. This is M's ridge inverse, exact for a sensor with no drag."""
    identity = np.eye(len(drags))
    mixing = identity + drags
    inverse: Floats = (1 + _RIDGE) * np.linalg.solve(mixing.T @ mixing + _RIDGE * identity, mixing.T)
    return inverse


def _tolerance(model: Model, j: int) -> Tolerance:
    """What is left of a fault must open no finding. A compressed history does not say what noise is healthy."""
    means = []
    for statistic, bands in zip(model.statistics, model.bands, strict=False):
        if statistic["kind"] == LEVEL and np.isfinite(bands[j]):
            means.append((int(statistic["window"]), _LEFTOVER_BANDS * float(bands[j])))
    noise = math.inf if model.sensors[j]["compressed"] else float(model.sensors[j]["noise"])
    return Tolerance(means or _MEANS_WITHOUT_BANDS, noise)


def _departure(sensor: _Sensor, distances: Floats, is_sure: Flags, stretches: Stretches) -> tuple[Floats, Floats]:
    """One sensor's lasting distance at every row, and its added noise."""
    count = len(distances)
    own = [span for span in stretches.spans if sensor.name in span.sensors]
    dragging = [span for span in stretches.spans if span not in own and sensor.inputs & set(span.sensors)]
    in_span = _covered([*own, *dragging], count)
    is_passed_over = _covered([span for span in stretches.staying if sensor.name in span.sensors], count)
    counts = _whatever_the_load([*own, *dragging], is_sure) | (is_sure & ~is_passed_over)
    is_known = counts & ~np.isnan(distances)
    if not is_known.any():
        return np.zeros(count), np.zeros(count)
    is_reference = is_known & stretches.is_baseline & ~in_span
    baseline_rows = math.inf  # without the first history, the bundle's own level must do
    if is_reference.sum() >= MIN_ROWS:
        baseline_rows = int(is_reference.sum())
        distances = distances - distances[is_reference].mean()
    long_run_variance = wander(distances[is_known & ~in_span])

    lasting, added_noise = np.zeros(count), np.zeros(count)
    for first, stop in itertools.pairwise(_edges([*own, *dragging], stretches.is_baseline)):
        rows = first + np.flatnonzero(is_known[first:stop])
        if len(rows) and in_span[first]:
            lasting[rows], added_noise[rows] = fault_lines(rows, distances[rows], sensor.tolerance)
        elif len(rows) and stretches.can_creep and not stretches.is_baseline[first]:
            lasting[rows] = creep_lines(rows, distances[rows], long_run_variance, baseline_rows, stretches.creep_splits)
    lasting = _held(lasting, is_known | (stretches.is_baseline & ~in_span))

    is_own_fault = _covered([span for span in own if span.kind not in ("false", "new_level")], count)
    added_noise *= is_own_fault
    for span in dragging:
        if span.kind == "false":
            lasting[span.rows] = np.where(is_own_fault[span.rows], lasting[span.rows], _growth(lasting, span))
    for span in own:
        if span.kind == "false":
            lasting[span.rows] = _growth(lasting, span)
            added_noise[span.rows] = 0.0
    return lasting, added_noise


def _whatever_the_load(spans: Sequence[Span], is_sure: Flags) -> Flags:
    """Under a finding every row counts. An accepted level is measured at loads that the bundle knows, if it can be."""
    every_row = [span for span in spans if span.kind != "new_level" or is_sure[span.rows].sum() < MIN_ROWS]
    return _covered(every_row, len(is_sure))


def _held(values: Floats, is_known: Flags) -> Floats:
    """Each known value stands until the next. The first also stands for the rows before it."""
    known = np.flatnonzero(is_known)
    if not len(known):
        return values
    newest = np.searchsorted(known, np.arange(len(values)), "right") - 1
    return values[known[np.maximum(newest, 0)]]


def _covered(spans: Sequence[Span], count: int) -> Flags:
    covered = np.zeros(count, bool)
    for span in spans:
        covered[span.rows] = True
    return covered


def _edges(spans: Sequence[Span], is_baseline: Flags) -> list[int]:
    """Where one line must end and another begin."""
    baseline_ends = np.flatnonzero(np.diff(is_baseline)) + 1
    edges = {0, len(is_baseline), *baseline_ends.tolist()}
    for span in spans:
        edges |= {span.first, span.last + 1}
    return sorted(edges)


def _growth(lasting: Floats, false: Span) -> Floats:
    """What lies beyond the distances that the operator had seen when calling the finding false."""
    seen = lasting[false.first : false.labelled_at + 1]
    normal = lasting[false.rows].clip(seen.min(initial=0.0), seen.max(initial=0.0))
    growth: Floats = lasting[false.rows] - normal
    return growth
