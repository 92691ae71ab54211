"""A monitor's state as bytes, and back, also onto another bundle."""

import zlib
from typing import Any

import msgspec
import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Grid
from foreshock_agent.monitor.align import stored
from foreshock_agent.monitor.align.aligner import Aligner
from foreshock_agent.monitor.findings.book import BookState
from foreshock_agent.monitor.score.memory import Fields, fields_of, fill, from_format_1
from foreshock_agent.monitor.score.rul import IntervalCalibration
from foreshock_agent.monitor.score.scorer import Scorer, ScorerState

FORMAT = 2
_MACHINE_FIELDS = ("rows", "phase", "failures", "recent_failures", "running", "running_heard", "repaired", "shelved")
_SENSOR_FIELDS = ("value", "missed", "repeats", "bad", "usable")
_BLAMED_SHARE = 0.2  # as a witness has, in the kernel, with half the size of the largest


class _Versioned(msgspec.Struct):
    format: int


class _Snapshot(_Versioned):
    model_id: str
    layout: int
    grid: Grid
    columns: tuple[str, ...]
    sensors: tuple[str, ...]
    aligner: stored.AlignerState
    last_row: bytes
    scorer: ScorerState
    memory: dict[str, Any]
    findings: BookState = msgspec.field(default_factory=BookState)


def take_snapshot(columns: tuple[str, ...], aligner: Aligner, scorer: Scorer) -> bytes:
    bundle = scorer.bundle
    body = msgspec.msgpack.encode(
        _Snapshot(
            format=FORMAT,
            model_id=bundle.model_id,
            layout=bundle.layout_id,
            grid=bundle.spec.grid,
            columns=columns,
            sensors=bundle.spec.sensor_names,
            aligner=stored.save(aligner),
            last_row=aligner.maker.closed_values.tobytes(),
            scorer=scorer.state,
            memory=fields_of(bundle.kernel_model, scorer.memory),
            findings=scorer.findings.save(),
        )
    )
    return zlib.crc32(body).to_bytes(4) + body


def restore_snapshot(data: bytes, columns: tuple[str, ...], aligner: Aligner, scorer: Scorer) -> None:
    """Fill a new aligner and scorer."""
    saved = _decode(data)
    if saved.grid == aligner.grid:
        stored.restore(aligner, saved.aligner, np.frombuffer(saved.last_row), saved.columns, columns)
    scorer.state = saved.scorer
    scorer.findings.restore(saved.findings)
    fields = from_format_1(saved.memory) if saved.format == 1 else saved.memory
    if saved.layout == scorer.bundle.layout_id:
        fill(scorer.bundle.kernel_model, scorer.memory, fields)
    else:
        _carry_over(saved, fields, scorer)
    if saved.model_id != scorer.bundle.model_id:  # a new threshold starts as it was written
        scorer.memory.alarm[["overspend", "charged", "adaptation"]] = 0.0
        scorer.memory.alarm["threshold"] = scorer.bundle.spec.alarm.threshold
        scorer.memory.state["unconfirmed"] = scorer.memory.alarm["standing"]


def _decode(data: bytes) -> _Snapshot:
    body = data[4:]
    try:
        if zlib.crc32(body).to_bytes(4) != data[:4]:
            raise InputError("the saved monitor state is damaged: its checksum is wrong.")
        if (version := msgspec.msgpack.decode(body, type=_Versioned).format) > FORMAT:
            raise InputError(f"the saved monitor state has format {version}, newer than this release reads.")
        return msgspec.msgpack.decode(body, type=_Snapshot)
    except msgspec.DecodeError as error:
        raise InputError(f"the saved monitor state is damaged: {error}.") from None


def _carry_over(saved: _Snapshot, fields: Fields, scorer: Scorer) -> None:
    """Another model's windows mean nothing here, but the machine's past and a standing alarm do."""
    memory, spec = scorer.memory, scorer.bundle.spec
    state = {name: value for name, value in fields["state"].items() if name in _MACHINE_FIELDS}
    for name in fields["state"].keys() & {"slot", "age", "settle_left", "shelved_until"}:
        state[name] = round(fields["state"][name][0] * (saved.grid.step / spec.grid.step))
    fill(scorer.bundle.kernel_model, memory, {"state": state, "alarm": fields["alarm"]})
    memory.state["running"] |= spec.columns.running is None
    for old, name in enumerate(saved.sensors):
        for field in _SENSOR_FIELDS if name in spec.sensor_names else ():
            memory.tracks[field][spec.sensor_names.index(name)] = fields["tracks"][field][old]
    if scorer.state.alarm_id:  # it stands until the windows of the sensors that it blames have filled
        blamed = [each.name for each in scorer.state.sensors if each.share >= _BLAMED_SHARE]
        memory.tracks["witness"] = [name in blamed for name in spec.sensor_names]
        memory.state["leader_rows"] = 2 * max(
            each.window_rows for each in spec.detector.statistics if each.kind != "level"
        )
    scorer.state.calibration = IntervalCalibration()
