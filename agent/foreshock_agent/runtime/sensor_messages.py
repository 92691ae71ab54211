"""When an asset's `sensors` message is due."""

from msgspec import UNSET
from msgspec.structs import replace

from foreshock_agent.basics.times import parse_duration
from foreshock_agent.bundle.tags import NO_TAG
from foreshock_agent.messages.asset import SensorsMessage
from foreshock_agent.monitor import Monitor


class SensorMessages:
    """The interval runs on the samples' clock, so that a replay or a backlog fills a chart as live samples do.

    Where time is a counter, a bare number counts and a duration runs on the wall clock.
    """

    def __init__(self, monitor: Monitor, interval: str) -> None:
        counts = monitor.clock == "counter" and (interval[-1].isdigit() or "cycle" in interval)
        self._interval = parse_duration(interval, "counter" if counts else "utc", "publish_sensors")
        self._monitor, self._on_wall_clock = monitor, monitor.clock == "counter" and not counts
        self._period: float | None = None

    def after_row(self, now: float) -> SensorsMessage | None:
        time = now if self._on_wall_clock else self._monitor.row_time or 0.0
        period = time // self._interval if self._interval else time
        if period == self._period:
            return None
        self._period = period
        message = self._monitor.sensors_message()
        return self._described(message) if message and self._monitor.tags else message

    def _described(self, message: SensorsMessage) -> SensorsMessage:
        readings = {}
        for name, reading in message.sensors.items():
            tag = self._monitor.tags.get(name, NO_TAG)
            readings[name] = replace(reading, units=tag.units or UNSET, description=tag.description or UNSET)
        return replace(message, sensors=readings)
