"""The sensors that are watched less keenly than they were trained to be, and what they could still find."""

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_kernels.arrays import Floats
from foreshock_kernels.findings import alert_factor
from foreshock_kernels.records import Memory, Model
from foreshock_kernels.statistics import LEVEL, NOISE_GAIN

# A band that is less than this much wider is worth no word.
NOTEWORTHY_WIDENING = 1.25
_LEAST_SHARE = 1e-9


def dulled_sensors(bundle: Bundle, memory: Memory) -> dict[str, float | None]:
    """The least step that each would now tell of, in its units, to two digits. None if that is more than its range.

    step = max(narrowest band with any accepted noise, what matters) * the factor for false alarms + 2 margins

    The expected value may be wrong by one margin, and only what lies beyond another counts. The step grows further
    where only a share of it would show.
    """
    if not memory.state[0]["is_dulled"]:
        return {}
    model, tracks = bundle.kernel_model, memory.tracks
    sensors, levels = model.sensors, model.statistics["kind"] == LEVEL
    scales = model.scaling[memory.state[0]["regime"], 1]
    bands, windows = model.bands[levels], model.statistics["window"][levels, None]
    added_variance = NOISE_GAIN * np.maximum(tracks["accepted_noise"] - 1, 0.0) * sensors["noise"] ** 2 / 2
    noisy_bands = bands * np.sqrt(1 + added_variance / (windows * model.feature_units[levels] ** 2))
    trained = np.maximum(bands.min(axis=0) * sensors["deviation"] * scales, sensors["matters"])
    with_noise = np.maximum(noisy_bands.min(axis=0) * sensors["deviation"] * scales, sensors["matters"])
    false_alarms = memory.findings["false_alarms"]
    factors = np.ones(len(false_alarms))
    for j in np.flatnonzero(false_alarms).tolist():
        factors[j] = alert_factor(model.rule[0], false_alarms.item(j))
    steps = with_noise * factors + 2 * tracks["margin"] * scales
    steps /= _share_left(model, memory)

    dulled: dict[str, float | None] = {}
    for j in np.flatnonzero((steps > NOTEWORTHY_WIDENING * trained) & tracks["usable"]).tolist():
        is_blind = steps[j] > sensors[j]["high"] - sensors[j]["low"]
        dulled[bundle.spec.sensors[j].name] = None if is_blind else float(f"{steps[j]:.2g}")
    return dulled


def _share_left(model: Model, memory: Memory) -> Floats:
    """Of a fault in each sensor. One that helps to estimate its own lost input partly explains its fault away.

    share = 1 - sum over the lost inputs of (the sensor's lasting drag on the input) * (the input's on the sensor)
    """
    sensors, tracks = model.sensors, memory.tracks
    shares = np.ones(len(sensors))
    lost_inputs = np.flatnonzero(tracks["estimated"] & ~tracks["usable"])
    if not len(lost_inputs):
        return shares
    sources = np.repeat(np.arange(len(sensors)), sensors["last_drag"] - sensors["first_drag"])
    targets, slopes = model.drag_targets, model.drag_slopes[:, -2]
    for lost in lost_inputs.tolist():
        on_lost = np.zeros(len(sensors))
        on_lost[sources[targets == lost]] = slopes[targets == lost]
        dragged = targets[sources == lost]
        shares[dragged] -= on_lost[dragged] * slopes[sources == lost]
    return shares.clip(_LEAST_SHARE, 1.0)
