"""A verdict without failures: the faintest steps and drifts that the bundle finds when they are planted.

A fault in a sensor adds to its own residual and not to its expected value, and the level statistics are linear. So
planting one is adding its response to their features on held-out rows, and the smallest size follows without a search.
"""

import numpy as np

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Sensitivity, Spec
from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.stages.calibration.held_out import held_out_features
from foreshock_trainer.stages.preprocessing import Preprocessed

# Each fault is planted at this many places, upwards and downwards, and must be found at every one.
PLACES = 8
# A step is given three of the longest window. A drift is given a quarter of the history.
_STEP_WINDOWS, _DRIFT_SHARE = 3, 0.25
# Later rows stray further than held-out ones, and a fault must also be told from those that it drags.
SAFETY = 1.3


def plant_faults(spec: Spec, data: Preprocessed) -> tuple[dict[str, Sensitivity], tuple[str, ...]]:
    """Each watched sensor's sensitivity; and the blind ones, whose step would be more than all of their range."""
    model, rows = kernel_model(spec), spaced_rows(data.cycles.healthy)
    levels = [index for index, each in enumerate(spec.detector.statistics) if each.kind == "level"]
    windows, features = model.statistics["window"][levels], held_out_features(spec, data, rows)[:, levels]
    units = model.sensors["deviation"] * model.scaling[:, 1].max(axis=0)
    bands = np.maximum(model.bands[levels], model.sensors["matters"] / units)
    scored = np.cumsum(data.cycles.monitored)[rows]
    # The statistics stand still while the machine does, so each time is stretched by the share that is monitored.
    step_rows = min(round(_STEP_WINDOWS * windows.max() / data.cycles.monitored.mean()), len(data.timeline) // 2)
    drift_rows = max(round(_DRIFT_SHARE * len(data.timeline)), step_rows)

    def faintest(length: int, ramp: bool) -> Floats:
        found = []
        for first in np.linspace(0, np.searchsorted(rows, rows[-1] - length), PLACES).astype(int):
            own = slice(first + 1, np.searchsorted(rows, rows[first] + length, "right"))
            seen, passed = np.stack([scored[own] - scored[first], rows[own] - rows[first]])[:, :, None]
            response = 1 - (1 - 1 / windows) ** seen
            if ramp:
                response = passed / length * (1 - (windows - 1) * response / seen)
            with np.errstate(divide="ignore", invalid="ignore"):
                # A row at which the healthy feature itself nears the band is no credit to the fault.
                sizes = [np.maximum(bands - sign * features[own], bands / 2) / response[:, :, None] for sign in (1, -1)]
            found += [np.fmin.reduce(each, axis=(0, 1), initial=np.inf) for each in sizes]
        largest: Floats = np.ma.masked_invalid(found).max(axis=0).filled(np.inf)
        in_units: Floats = SAFETY * units * largest
        return in_units

    steps, drifts, step = faintest(step_rows, ramp=False), faintest(drift_rows, ramp=True), spec.grid.step
    watched = [
        each for each in zip(spec.sensors, steps, drifts, strict=True) if each[0].name not in spec.expected.conditions
    ]
    return (
        {
            sensor.name: Sensitivity(_rounded_up(size), step_rows * step, _rounded_up(drift), drift_rows * step)
            for sensor, size, drift in watched
            if np.isfinite(size + drift)
        },
        tuple(sensor.name for sensor, size, _ in watched if not size <= sensor.high - sensor.low),
    )


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.ceil(value / unit) * unit:.2g}")
