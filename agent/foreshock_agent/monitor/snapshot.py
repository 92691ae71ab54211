"""A monitor's state as bytes, and back, also onto another bundle."""

import zlib
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.conversions import Converter
from foreshock_agent.bundle.spec import Grid
from foreshock_agent.monitor.align import stored
from foreshock_agent.monitor.align.aligner import Aligner
from foreshock_agent.monitor.findings.book import BookState
from foreshock_agent.monitor.score.events import ScorerState
from foreshock_agent.monitor.score.handover import change_alarm_rule, keep_machines_past
from foreshock_agent.monitor.score.memory import fields_of, fill, from_format_1
from foreshock_agent.monitor.score.scorer import Scorer

FORMAT = 3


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
    totals: dict[str, list[float]] = {}  # of the counters


def take_snapshot(columns: tuple[str, ...], aligner: Aligner, converter: Converter, scorer: Scorer) -> bytes:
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
            totals=converter.save(),
        )
    )
    return zlib.crc32(body).to_bytes(4) + body


def restore_snapshot(
    data: bytes, columns: tuple[str, ...], aligner: Aligner, converter: Converter, scorer: Scorer
) -> None:
    """Fill a new aligner and scorer."""
    saved = _decode(data)
    if saved.grid == aligner.grid:
        stored.restore(aligner, saved.aligner, np.frombuffer(saved.last_row), saved.columns, columns)
        converter.restore(saved.totals)
    bundle = scorer.bundle
    scorer.state = saved.scorer
    scorer.is_standing = saved.scorer.alarm_id is not None
    scorer.findings.restore(replace(saved.findings, time=saved.scorer.time))
    fields = from_format_1(saved.memory) if saved.format == 1 else saved.memory
    had_parts = bool(fields.get("findings"))
    layout = bundle.layout_id if saved.format == FORMAT else bundle.format_2_layout_id
    if saved.layout == layout and had_parts == (scorer.parts is not None):
        fill(bundle.kernel_model, scorer.memory, fields)
    else:
        keep_machines_past(scorer, fields, saved.sensors, saved.grid.step)
    if saved.model_id != bundle.model_id:
        change_alarm_rule(scorer, had_parts)
    if scorer.is_standing and scorer.parts is None and scorer.machine.open is None:  # saved before it had a finding
        scorer.machine.report((saved.scorer.reason, saved.scorer.sensors))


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
