"""OPC UA PubSub in JSON (Part 14), and the samples that Microsoft's OPC Publisher sends by default."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from foreshock_agent.basics.quality import opc_ua_status
from foreshock_agent.inputs.documents import DocumentReader, Quality, Stamp
from foreshock_agent.inputs.layouts import Record, find
from foreshock_agent.inputs.parsing import to_time
from foreshock_agent.inputs.reader import PayloadError, Reading

SAMPLING_LAG_SECONDS = 2.0  # the usual sampling and publishing intervals together

_STATUS_CODE_TYPE = 19
_NO_TIME = ("0001-01-01", "1601-01-01")  # what Part 6 writes for none, in JSON and in binary
_NODE_ID_START = re.compile(r".*?(^|[;#])[sigb]=")


class OpcUaReader(DocumentReader):
    def tags_of(self, record: Record) -> list[str]:
        if self.layout.name or "NodeId" not in record or not isinstance(record.get("Value"), dict):
            return super().tags_of(record)
        node = str(record["NodeId"])
        return [str(record.get("DisplayName") or node), node, _NODE_ID_START.sub("", node, count=1)]

    def readings_in(self, record: Record, stamp: Stamp, columns: dict[str, int], now: float) -> Iterator[Reading]:
        readings = list(super().readings_in(record, stamp, columns, now))
        if record.get("MessageType") == "ua-keyframe" and stamp and readings and "time" not in self.layout.stated:
            # A key frame says what holds now, however long ago each value last changed.
            with suppress(PayloadError):
                times = {self._time(each.time, now): each.time for each in readings}
                is_fresh = self._time(stamp, now) - max(times) <= SAMPLING_LAG_SECONDS
                readings = [each._replace(time=times[max(times)] if is_fresh else stamp) for each in readings]
        return iter(readings)

    def stamp(self, node: Record, path: str | None) -> Stamp:
        stamp = super().stamp(node, path)
        return self._guess_stamp(node, path) if stamp and str(stamp[1]).startswith(_NO_TIME) else stamp

    def envelope_quality(self, record: Record, fields: Record) -> Quality:
        """A header repeats its worst field's status. Only if no field accounts for it does it spoil them all."""
        quality = super().envelope_quality(record, fields)
        if quality and not quality[2] and any(self._is_bad(item) for item in fields.values()):
            return None
        return quality

    def own_quality(self, reading: Record) -> Quality:
        """A variant has no room for a status, so a bad one takes the value's place."""
        if find(reading, ("Type", "UaType")) in (_STATUS_CODE_TYPE, "StatusCode"):
            status = find(reading, ("Body", "Value"))
            if opc_ua_status(status) is False:
                return "StatusCode", status, False
        return super().own_quality(reading)

    def guess_quality(self, node: Record, path: str | None, of_one_reading: bool = False) -> Quality:
        """Each field has a status of its own, so one that is called Quality is the machine's."""
        return super().guess_quality(node, path, of_one_reading) if path is None else None

    def _is_bad(self, item: Any) -> bool:
        if isinstance(item, dict) and "Symbol" in item:  # a status in place of a plain value
            return opc_ua_status(item) is False
        return any(each.quality and not each.quality[2] for each in self.readings_of(item, 0, None, None))

    def _time(self, stamp: Stamp, now: float) -> float:
        return to_time(stamp and stamp[1], self.sink.clock, self.zone, now)
