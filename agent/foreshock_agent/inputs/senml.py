"""SenML in JSON (RFC 8428): each record is resolved against the base fields of those before it.

One name may carry several quantities, told apart only by their units (section 5.1.3). So a record also goes by
`name[unit]`, and its bare name keeps to the first unit that it was heard in.
"""

from typing import Any

from foreshock_agent.inputs.documents import DocumentReader
from foreshock_agent.inputs.layouts import Record, find
from foreshock_agent.inputs.reader import Counters, PayloadError, Sink
from foreshock_agent.inputs.settings import InputSettings

FirstUnits = dict[str, dict[str, str]]  # topic filter, then name: unit

_FIRST_ABSOLUTE_TIME = 2**28  # a smaller time counts from now (section 4.5.3)
_VALUE_FIELDS = frozenset({"v", "vb", "vs", "vd", "s"})
_LONGEST_UNIT = 40  # characters


class SenmlReader(DocumentReader):
    def __init__(self, sink: Sink, settings: InputSettings, counters: Counters, first_units: FirstUnits) -> None:
        super().__init__(sink, settings, counters)
        self._first_units = first_units

    def parse(self, payload: bytes, now: float) -> Any:
        pack = super().parse(payload, now)
        base: Record = {"bn": "", "bt": 0, "bu": "", "bv": 0, "bs": 0}
        resolved = []
        try:
            for record in pack if isinstance(pack, list) else [pack]:
                if unknown := [key for key in record if key.endswith("_")]:
                    raise PayloadError(f"the SenML field {unknown[0][:40]!r} must be understood, and is not")
                base |= {key: record[key] for key in base.keys() & record.keys()}
                if record.keys() & _VALUE_FIELDS:
                    resolved.append(self._resolved(record, base, now))
        except (AttributeError, TypeError, OverflowError):
            raise PayloadError(
                "not SenML: a list of records whose names and units are text and whose times are numbers"
            ) from None
        return resolved

    def tags_of(self, record: Record) -> list[str]:
        names, unit = super().tags_of(record), record.get("u")
        if not (names and unit):
            return names
        name = names[0]
        with_unit = f"{name}[{unit}]"
        if name not in self.columns:
            return [name, with_unit]
        first_unit = self._first_units.setdefault(self.settings.topic, {}).setdefault(name, unit)
        if unit == first_unit:
            return [name, with_unit]
        if with_unit not in self.columns:
            self.problem = (
                f"{name!r} came in {unit!r} and was left out, as it came in {first_unit!r} before. "
                f'In `tags`, name it with the unit that was trained on, as in "{name}[{first_unit}]"'
            )
        return [with_unit]

    def _resolved(self, record: Record, base: Record, now: float) -> Record:
        name = base["bn"] + record.get("n", "")
        unit = (record.get("u") or base["bu"] or "").strip()
        if len(unit) > _LONGEST_UNIT or not unit.isprintable():
            raise PayloadError(f"{unit[:_LONGEST_UNIT]!r} is not a SenML unit")
        time = base["bt"] + record.get("t", 0)
        if self.sink.clock == "utc" and time < _FIRST_ABSOLUTE_TIME:
            time = now + time if time else None
        return record | {"n": name, "u": unit, "t": time, "v": _value(record, base)}


def _value(record: Record, base: Record) -> Any:
    key = "v" if "v" in record else "s"
    if type(record.get(key)) in (int, float) and not record.keys() & {"vb", "vs"}:
        return base["b" + key] + record[key]
    return find(record, ("v", "vb", "vs"))
