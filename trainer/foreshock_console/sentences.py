"""A finding in an operator's words."""

from foreshock_console.messages import Finding, FindingSensor, Reading, clock_of
from foreshock_console.records import UNHEARD, Case
from foreshock_console.wording import duration, figure, listed, measured, with_units

_CAUSES = {
    "change": "Sudden change",
    "drift": "Drift",
    "level": "Lasting deviation",
    "spread": "Changed noise",
    "limit": "Limit passed",
    "sensor": "Instrument fault",
    "not_repaired": "Fault after a repair",
    "outer_race": "Outer race fault",
    "inner_race": "Inner race fault",
    "ball": "Rolling element fault",
    "cage": "Cage fault",
}
_BEARING_FAULTS = ("outer_race", "inner_race", "ball", "cage")
_ENDINGS = {
    "recovered": "Cleared by itself",
    "failure": "Ended in a failure",
    "stopped": "Ended when the machine stopped",
    "accepted": "Accepted",
    "repaired": "Repaired",
    "reloaded": "Ended by a new bundle or settings",
    "shelved": "Shelved",
    "explained": "Taken over by a part's finding",
}


def tag_label(name: str, description: str | None) -> str:
    return f"{description} ({name})" if description else name


def headline(message: Finding) -> str:
    """Such as 'Drift in bearing_temp'."""
    if message.cause == "history":
        return "Risk after recent failures"
    cause = _CAUSES.get(message.cause, "Alarm")
    names = listed([sensor.name for sensor in message.sensors])
    return f"{cause} in {names}" if names else cause


def sentence(message: Finding, reading: Reading | None = None, trend: str = "") -> str:
    """`reading` is a newer one of the first sensor. `trend` says how that got there, such as 'has risen for 6 days'."""
    if message.cause == "history":
        return "Recent failures make another likely. The sensors may show nothing."
    if not message.sensors:
        return "The score passed its threshold. The console has not heard which sensors did it."
    sensor = message.sensors[0]
    return f"{tag_label(sensor.name, sensor.description)} {_predicate(message, reading, trend)}."


def distance(message: Finding, reading: Reading | None = None) -> float | None:
    """Of the first sensor from its expected value. A newer `reading` counts unless noise could account for it."""
    if not message.sensors:
        return None
    sensor = message.sensors[0]
    # In a finding of the whole machine, a change's `distance` is how far the sensor has just moved.
    is_movement = message.part is None and message.cause in ("change", "drift")
    lasting = None if is_movement else sensor.distance
    if reading and reading.residual and (reading.excursion > 1 or not sensor.distance):
        return reading.residual
    return lasting or Reading(sensor.value, sensor.expected).residual


def amount(message: Finding, reading: Reading | None = None) -> str:
    """In a few characters, such as '+7.9 °C'."""
    if not message.sensors or message.cause in ("history", "sensor"):
        return ""
    sensor = message.sensors[0]
    if message.cause == "limit" or message.cause in _BEARING_FAULTS:
        if sensor.value is None:
            return ""
        is_score = message.cause in _BEARING_FAULTS and not sensor.units
        return f"score {measured(sensor.value)}" if is_score else measured(sensor.value, sensor.units)
    size = _change(sensor) if message.cause == "spread" else distance(message, reading) or _change(sensor)
    if not size:
        return ""
    signed = with_units(f"{'+' if size > 0 else '-'}{figure(abs(size))}", sensor.units)
    return f"{signed} noise" if message.cause == "spread" else signed


def ending(case: Case) -> str:
    if case.closing is None:
        return "Standing"
    if case.ending == UNHEARD:
        return "Ended while the console was not listening"
    words = _ENDINGS.get(case.ending or "", "Ended")
    if case.steps[0].message.state == "opened" and case.end > case.start:
        words += f" after {duration(case.end - case.start, clock_of(case.latest.time))}"
    return words


def _predicate(message: Finding, reading: Reading | None, trend: str) -> str:
    cause, sensor = message.cause, message.sensors[0]
    change = _change(sensor)

    def size(value: float) -> str:
        return with_units(figure(abs(value)), sensor.units)

    if cause == "limit" and sensor.value is not None and sensor.limit is not None:
        side = "above" if sensor.value >= sensor.limit else "below"
        limit = with_units(f"{sensor.limit:,.10g}", sensor.units)
        return f"went {side} its limit of {limit}, to {measured(sensor.value, sensor.units)}"
    if cause == "sensor":
        return "gives readings that cannot be right"
    if cause in _BEARING_FAULTS:
        return f"shows the pattern of a bearing's {_CAUSES[cause].lower()}"
    if cause == "spread":
        how = "steadier" if change and change < 0 else "noisier"
        return f"is {how} than usual, by {size(change)}" if change else f"is {how} than usual"
    if residual := distance(message, reading):
        position = f"{size(residual)} {'above' if residual > 0 else 'below'} expected"
        if cause == "not_repaired":
            return f"is still {position} after the repair"
        return f"is {position}, and {trend}" if trend else f"is {position}"
    if change:
        return f"has {'risen' if change > 0 else 'fallen'} by {size(change)}"
    return "has changed"


def _change(sensor: FindingSensor) -> float | None:
    """Of its level, or of its noise if that is the cause."""
    return sensor.distance or sensor.change
