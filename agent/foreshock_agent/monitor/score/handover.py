"""What a scorer keeps of a state that was saved under another bundle."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from foreshock_agent.bundle.kernel_model import new_memory
from foreshock_agent.messages.finding import Cause
from foreshock_agent.monitor.score.baseline import resume_evidence
from foreshock_agent.monitor.score.compiled import NO_TRACE
from foreshock_agent.monitor.score.memory import Fields, fill
from foreshock_agent.monitor.score.rul import IntervalCalibration
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_kernels.scan import scan

_MACHINE_FIELDS = (
    "rows",
    "phase",
    "failures",
    "recent_failures",
    "running",
    "running_heard",
    "repaired",
    "shelved",
    "clock_restarts",
)
_FIELDS_IN_ROWS = ("slot", "age", "settle_left", "shelved_until")
_SENSOR_FIELDS = ("value", "missed", "repeats", "bad", "usable")
_BLAMED_SHARE = 0.2  # as an implicated sensor has, in the kernel, with half the size of the largest


def keep_machines_past(scorer: Scorer, fields: Fields, sensors: Sequence[str], step: float) -> None:
    """Another model's windows mean nothing here, but the machine's past and a standing alarm do."""
    memory, spec = scorer.memory, scorer.bundle.spec
    state = {name: value for name, value in fields["state"].items() if name in _MACHINE_FIELDS}
    for name in fields["state"].keys() & _FIELDS_IN_ROWS:
        state[name] = round(fields["state"][name][0] * (step / spec.grid.step))
    fill(scorer.bundle.kernel_model, memory, {"state": state, "alarm": fields["alarm"]})
    memory.state["running"] |= spec.columns.running is None
    for old, name in enumerate(sensors):
        if name in spec.sensor_names:
            for field in _SENSOR_FIELDS:
                memory.tracks[field][spec.sensor_names.index(name)] = fields["tracks"][field][old]
    _start_lags(scorer)
    if scorer.state.alarm_id:  # it stands until the windows of the sensors that it blames have filled
        blamed = [each.name for each in scorer.state.sensors if each.share >= _BLAMED_SHARE]
        windows = [each.window_rows for each in spec.detector.statistics if each.kind != "level"]
        memory.tracks["implicated"] = [name in blamed for name in spec.sensor_names]
        memory.state["leader_rows"] = 2 * max(windows, default=0)
    scorer.state.calibration = IntervalCalibration()
    if scorer.parts:
        scorer.parts.inherit()


def change_alarm_rule(scorer: Scorer, had_parts: bool) -> None:
    """A new threshold starts as it was written, and a standing alarm is unconfirmed until it is seen again."""
    memory = scorer.memory
    memory.alarm[["overspend", "charged", "adaptation"]] = 0.0
    memory.alarm["threshold"] = scorer.bundle.spec.alarm.threshold
    if scorer.parts and not had_parts:
        _from_one_alarm(scorer)
    if had_parts and not scorer.parts:
        _to_one_alarm(scorer)
    if scorer.parts:
        scorer.parts.regroup()
        if not scorer.bundle.kernel_model.factors.any():  # nothing here scores the whole machine
            scorer.machine.stand_down()
            scorer.machine.close("reloaded")
    memory.state["unconfirmed"] = memory.alarm["standing"]


def _start_lags(scorer: Scorer) -> None:
    """As at a new monitor's first row: from the last readings, with a margin for what came before them.

    From zero, the expected values would be wrong for hours, which would open false findings and end true ones.
    """
    spec, model, memory = scorer.bundle.spec, scorer.bundle.kernel_model, scorer.memory
    if not len(model.inputs):
        return
    last_row = np.full((1, len(spec.input_columns)), np.nan)
    last_row[0, : len(spec.sensors)] = memory.tracks["value"]
    started = new_memory(spec, model)
    scan(model, started, np.zeros(1, np.int64), last_row, *NO_TRACE, 0, 1)
    memory.effects[:] = started.effects
    for field in ("expected", "margin"):
        memory.tracks[field] = started.tracks[field]


def _from_one_alarm(scorer: Scorer) -> None:
    """The sensors that a standing alarm blames get findings, and the kernels' shelve becomes the book's."""
    assert scorer.parts
    state, grid, alarm = scorer.memory.state[0], scorer.bundle.spec.grid, scorer.state
    if alarm.alarm_id and alarm.reason != "history":
        blamed = [each for each in alarm.sensors if each.share >= _BLAMED_SHARE]
        sensors = tuple(scorer.machine.describe(share, alarm.reason) for share in blamed)
        scorer.parts.resume(sensors, "alert", cast(Cause, alarm.reason))
    if state["shelved"]:
        scorer.findings.shelve_machine(grid.origin + int(state["shelved_until"]) * grid.step)
        state["shelved"] = False


def _to_one_alarm(scorer: Scorer) -> None:
    """A standing alarm keeps its evidence, and the book's shelve becomes the kernels'."""
    state, grid, book = scorer.memory.state[0], scorer.bundle.spec.grid, scorer.findings
    scorer.memory.alarm["standing"] = scorer.state.alarm_id is not None
    names, is_noise = scorer.bundle.spec.sensor_names, scorer.state.reason == "spread"
    for sensor in scorer.state.sensors if scorer.state.alarm_id else ():
        if sensor.name in names:
            j = names.index(sensor.name)
            resume_evidence(scorer.bundle.kernel_model, scorer.memory, j, sensor.change, is_noise)
    if book.state.machine_shelved_until is not None:
        state["shelved"] = True
        state["shelved_until"] = grid.rows(book.state.machine_shelved_until - grid.origin)
        book.shelve_machine(None)
