"""One sentence on what to check, from a finding's cause and its first sensor's kind and direction."""

from foreshock_agent.bundle.tags import Kind
from foreshock_agent.messages.finding import Cause

_BY_CAUSE: dict[Cause, str] = {
    "spread": "The reading has grown noisy: check the sensor and its wiring, then look for looseness or hunting.",
    "history": "Failures have clustered here before: check what was done at the last restart.",
    "not_repaired": "The reading is still away from its trained level: check that the repair reached the cause.",
}
_ABOVE: dict[Kind | None, str] = {
    "temperature": "Check the lubrication and the cooling, and confirm the reading with a second thermometer.",
    "vibration": "Check the bearings, balance, alignment and mounting, and take a spectrum.",
    "pressure": "Check for a blockage or a closed valve downstream.",
    "flow": "Check for a leak or an open valve downstream.",
    "current": "Check for rubbing, binding or extra load, and compare the phases.",
    "speed": "Check the drive's set-point, and whether it has lost its load.",
    "level": "Check the outflow and the level control.",
}
_BELOW: dict[Kind | None, str] = {
    "temperature": "Check whether the cooling was changed, and that the probe is still seated.",
    "vibration": "Check that the sensor is still firmly mounted.",
    "pressure": "Check for a leak, a blocked inlet or a worn pump or compressor.",
    "flow": "Check the filters, strainers and valves for a blockage.",
    "current": "Check for a lost load: a slipping belt or coupling, or dry running.",
    "speed": "Check for slip, overload or a changed set-point.",
    "level": "Check for a leak, and check the inflow.",
}
_WHOLE_PART_HOT = "Several of the part's temperatures have risen together: check its cooling first."
_ANY_SENSOR = "Check whether a setting or the instrument was changed, and if not, inspect the machine at this sensor."
OUTSIDE_ITS_RANGE = "This condition has left the range seen in training: check the instrument, or train again."


def advice_for(cause: Cause, kind: Kind | None, is_above: bool, sensors: int) -> str:
    """`sensors` counts those in the finding."""
    if cause in _BY_CAUSE:
        return _BY_CAUSE[cause]
    if kind == "temperature" and is_above and sensors > 1:
        return _WHOLE_PART_HOT
    return (_ABOVE if is_above else _BELOW).get(kind, _ANY_SENSOR)
