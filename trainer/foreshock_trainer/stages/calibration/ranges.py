"""A plain band on the reading itself, for the sensors in which a residual could miss a fault."""

from msgspec.structs import replace

from foreshock_agent.bundle.spec import Scoring, Sensor, Statistic
from foreshock_kernels.records import BAND_UNITS
from foreshock_trainer.stages.validation.sensors import is_constant

WINDOW_ROWS = 4
# Beyond the trained range, in widths of that range.
BAND_WIDTHS = 0.25


def with_ranges(spec: Scoring, threshold: float) -> Scoring:
    """For each inferred condition, each constant, and each that is predicted from others that can go wrong with it."""
    units = [_unit(spec, sensor) for sensor in spec.sensors]
    if not any(units):
        return spec
    statistic = Statistic("range", WINDOW_ROWS, gain=0.0, guard_gain=threshold / BAND_UNITS)
    sensors = [replace(each, typical=(*each.typical, unit)) for each, unit in zip(spec.sensors, units, strict=True)]
    detector = replace(spec.detector, statistics=(*spec.detector.statistics, statistic))
    return replace(spec, sensors=tuple(sensors), detector=detector)


def _unit(spec: Scoring, sensor: Sensor) -> float:
    expected = spec.expected
    model = expected.models.get(sensor.name)
    if sensor.name in expected.conditions:
        is_watched = sensor.name in expected.inferred and sensor.name not in spec.conversions.angles
    elif is_constant(sensor):
        is_watched = True
    else:
        is_watched = model is not None and not model.inputs.keys() <= set(expected.conditions)
    deviation = sensor.scale * (model.spread if model else 1.0)
    return is_watched * BAND_WIDTHS * (sensor.high - sensor.low) / deviation / BAND_UNITS
