"""One sentence on what to check when a fixed limit is passed."""

from foreshock_agent.bundle.tags import Tag

_WHAT_TO_CHECK: dict[tuple[str | None, str], str] = {
    ("temperature", "high"): "the cooling, the lubrication and the load",
    ("temperature", "low"): "the heating and the sensor",
    ("vibration", "high"): "the bearings, the alignment, the balance and the mounting",
    ("pressure", "high"): "for a closed valve or a blockage downstream",
    ("pressure", "low"): "the supply, and for leaks",
    ("flow", "high"): "the valves, and for a leak downstream",
    ("flow", "low"): "the supply, the valves and the strainers",
    ("current", "high"): "for an overload, binding or a low supply voltage",
    ("current", "low"): "for a lost load, such as a broken coupling or dry running",
    ("speed", "high"): "the speed control, and for a lost load",
    ("speed", "low"): "the drive, and for an overload or slip",
    ("level", "high"): "the outflow and the level control",
    ("level", "low"): "the supply, and for leaks",
}
_OTHERWISE = "the reading at the machine"


def limit_advice(name: str, tag: Tag, side: str, limit: float, is_danger: bool) -> str:
    direction = "above" if side == "high" else "below"
    amount = f"{limit:g} {tag.units or ''}".rstrip()
    verb = "act now, and check" if is_danger else "check"
    what = _WHAT_TO_CHECK.get((tag.kind, side), _OTHERWISE)
    return f"{tag.description or name} went {direction} its limit of {amount}: {verb} {what}."
