"""A finding's numbers in words, for a terminal or a report."""

from foreshock_agent.messages.finding import FindingSensor


def reading_text(sensor: FindingSensor) -> str:
    """Such as 'bearing_temp 67.9 °C, expected 60'."""
    words = [sensor.name]
    if sensor.value is not None:
        words += [f"{sensor.value:.5g}", sensor.units or ""]
    text = " ".join(words).rstrip()
    if sensor.limit is not None:
        return f"{text}, limit {sensor.limit:.5g}"
    return text if sensor.expected is None else f"{text}, expected {sensor.expected:.5g}"
