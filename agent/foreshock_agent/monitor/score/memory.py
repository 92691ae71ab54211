"""The kernels' memory by field name, as it is saved. A field that was not saved keeps a new monitor's value."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from foreshock_kernels.arrays import Floats
from foreshock_kernels.records import STATISTIC, Memory, Model, record_type
from foreshock_kernels.statistics import KINDS

Fields = dict[str, Any]

_RECORDS = ("state", "alarm", "tracks", "findings")
# Fields whose stored name is not the one in the code.
_STORED_AS = {"uncertainty": "doubt", "implicated": "witness"}


def _format_1_record(ints: str, floats: str, flags: str) -> np.dtype[np.void]:
    return record_type(ints.split(), floats.split(), flags.split())


_FORMAT_1 = {
    "state": _format_1_record(
        "rows slot phase age settle_left regime regime_wait failures rul_steps rul_block cycle_rows transition"
        " leader_rows",
        "recent_failures score risk wmd0 wmd1 wmd2 guard0 guard1 guard2",
        "running running_heard repaired new_failure unknown_regime",
    ),
    "alarm": _format_1_record("over under warning_left standing_rows", "overspend charged threshold", "standing"),
    "tracks": _format_1_record(
        "missed repeats outside good_rows reference_rows",
        "value scaled previous before_previous level reference anchor variance baseline",
        "bad usable",
    ),
}


def fields_of(model: Model, memory: Memory) -> Fields:
    records = {name: _by_field(getattr(memory, name)) for name in _RECORDS}
    return records | {name: array.tobytes() for name, array in _arrays(model, memory)}


def fill(model: Model, memory: Memory, fields: Fields) -> None:
    for name in _RECORDS:
        records, saved = getattr(memory, name), fields.get(name, {})
        for field in records.dtype.names:
            stored_name = _STORED_AS.get(field, field)
            if stored_name in saved:
                records[field] = saved[stored_name]
    for name, array in _arrays(model, memory):
        if name in fields:
            array[...] = np.frombuffer(fields[name]).reshape(array.shape)


def from_format_1(raw: dict[str, bytes]) -> Fields:
    """That format held the kernels' records as bytes, and the statistics' registers among the sensors' fields."""
    fields: Fields = raw | {name: _by_field(np.frombuffer(raw[name], dtype)) for name, dtype in _FORMAT_1.items()}
    tracks = fields["tracks"]
    tracks["residual"], fields["alarm"]["adaptation"] = tracks["scaled"], fields["alarm"]["overspend"]
    window, names = np.frombuffer(raw["window"]).reshape(-1, len(tracks["value"])), KINDS["change"].registers
    registers = {f"0.{name}": row for name, row in zip(names, window, strict=False)} | {"0.samples": window[5:]}
    registers |= {f"1.{name}": tracks[name] for name in ("level", "reference", "reference_rows", "anchor")}
    registers["2.variance"] = tracks["variance"]
    return fields | {name: np.array(values, float).tobytes() for name, values in registers.items()}


def _by_field(records: Any) -> Fields:
    stored_names = [_STORED_AS.get(name, name) for name in records.dtype.names]
    columns = zip(*records.tolist(), strict=True)
    return dict(zip(stored_names, columns, strict=False))  # with no records there are no columns


def _arrays(model: Model, memory: Memory) -> Iterator[tuple[str, Floats]]:
    """Views of the rest, each statistic's registers under its place in the list."""
    yield from ((name, getattr(memory, name)) for name in ("set_points", "effects", "features", "rul_ring"))
    registers = memory.registers
    yield from ((name, registers[rows]) for name, rows in _register_rows(model.statistics.tobytes()))


@lru_cache(64)  # a site's snapshot asks for each asset
def _register_rows(statistics: bytes) -> list[tuple[str, int | slice]]:
    rows: list[tuple[str, int | slice]] = []
    for index, entry in enumerate(np.frombuffer(statistics, STATISTIC)):
        names, first = list(KINDS.values())[entry["kind"]].registers, int(entry["first_register"])
        rows += [(f"{index}.{name}", first + at) for at, name in enumerate(names)]
        rows.append((f"{index}.samples", slice(first + len(names), int(entry["last_register"]))))
    return rows
