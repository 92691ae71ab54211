"""Blame among sensors that predict each other, and what is published of each, beside their slow twins."""

import numpy as np
import pytest

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import new_memory
from foreshock_agent.bundle.spec import Expected, Regression
from foreshock_agent.monitor.score.readings import bands, dulled_sensors
from foreshock_kernels.isolation import discount_drag
from foreshock_kernels.jit import kernel
from foreshock_kernels.records import ALERT, KNOTS, STOPPED
from foreshock_kernels.statistics import LEVEL
from support.bundles import default_spec, sensor_names

SENSORS, INPUTS, LAGS = 9, 3, (1, 4, 16)
NAMES = sensor_names(SENSORS)
PLACES = np.linspace(-3, 3, KNOTS)
NOISE = len(LAGS)  # the last of the ages


def web(rng):
    """A bundle in which each sensor follows a few others, and [age, source, target]: the drag of one deviation."""
    deviations = rng.uniform(0.3, 1.0, SENSORS)
    drags = np.zeros((len(LAGS) + 1, SENSORS, SENSORS))
    models = {}
    for target, name in enumerate(NAMES):
        curves = {}
        for source in rng.choice(np.delete(np.arange(SENSORS), target), INPUTS, replace=False):
            slopes = rng.normal(0, 0.3, len(LAGS))
            curves[NAMES[source]] = tuple(tuple((slope * PLACES).tolist()) for slope in slopes)
            in_deviations = slopes * deviations[source] / deviations[target]
            drags[:NOISE, source, target] = -in_deviations.cumsum()
            drags[NOISE, source, target] = abs((in_deviations / LAGS).sum())
        models[name] = Regression(0.0, float(deviations[target]), None, curves)
    expected = Expected((), LAGS, dict.fromkeys(NAMES, tuple(PLACES.tolist())), models)
    return Bundle(default_spec(SENSORS, expected=expected)), drags


def slow_discount(drags, sensor_bands, ratios, is_open):
    """Every round tries each source and age afresh."""
    ratios, significances = ratios.copy(), np.zeros(SENSORS)
    takes_part = ~np.isnan(sensor_bands)
    while True:
        faults = []
        for source in np.flatnonzero(takes_part):
            for by_target in drags[:, source]:
                direction = np.where(takes_part, by_target * sensor_bands[source] / sensor_bands, 0.0)
                direction[source] = 1.0
                size = direction @ ratios / (direction @ direction)
                if size * ratios[source] > 0:
                    explained = size * (direction @ ratios) * (1.05 if is_open[source] else 1.0)
                    faults.append((explained, source, size * direction))
        explained, source, dragged = max(faults, key=lambda fault: fault[0], default=(0, 0, 0))
        if explained <= 0.25:
            return ratios, np.maximum(significances, np.abs(ratios))
        takes_part[source] = False
        dragged = np.where(takes_part & (dragged * ratios > 0), dragged, 0.0)
        significances[source] = np.minimum(np.abs(dragged), np.abs(ratios)).max()
        ratios -= np.sign(dragged) * np.minimum(1.5 * np.abs(dragged), np.abs(ratios))


@kernel
def discount(model, findings, is_noise, sensor_bands, ratios, significances, scratch):
    discount_drag(model, findings, is_noise, sensor_bands, ratios, significances, scratch)


@pytest.mark.parametrize("is_noise", [False, True])
def test_blame_equals_its_slow_twin(is_noise):
    rng = np.random.default_rng(0)
    bundle, drags = web(rng)
    findings = new_memory(bundle.spec, bundle.kernel_model).findings
    excused = 0
    for _ in range(100):
        sensor_bands = np.where(rng.random(SENSORS) < 0.1, np.nan, rng.uniform(0.5, 2, SENSORS))
        before = np.where(np.isnan(sensor_bands), 0.0, rng.standard_t(2, SENSORS))
        findings["severity"] = ALERT * (rng.random(SENSORS) < 0.3)
        ratios, significances = before.copy(), np.empty(SENSORS)
        discount(bundle.kernel_model, findings, is_noise, sensor_bands, ratios, significances, np.empty((2, SENSORS)))
        slow = slow_discount(drags[NOISE:] if is_noise else drags[:NOISE], sensor_bands, before, findings["severity"])
        np.testing.assert_allclose((ratios, significances), slow, atol=1e-9)
        excused += (ratios != before).sum()
    assert excused > 100


def troubled_memory(bundle, rng):
    memory = new_memory(bundle.spec, bundle.kernel_model)
    tracks = memory.tracks

    def sometimes(values):
        return np.where(rng.random(SENSORS) < 0.3, values, 0)

    memory.state["is_dulled"] = True
    memory.findings["false_alarms"] = sometimes(rng.uniform(0, 4, SENSORS))
    tracks["estimated"] = sometimes(True)
    tracks["usable"] = ~tracks["estimated"]
    tracks["margin"] = sometimes(rng.exponential(5, SENSORS))
    tracks["accepted_noise"] = sometimes(rng.uniform(1, 30, SENSORS))
    tracks["live_noise"] = sometimes(rng.uniform(0, 9, SENSORS))
    tracks["missed"] = sometimes(10)
    for field in ("value", "expected", "offset"):
        tracks[field] = rng.normal(0, 1, SENSORS)
    return memory


def slow_least_steps(model, memory, drags):
    """As trained, and now. The sensors' scales are 1."""
    sensors, tracks, rule = model.sensors, memory.tracks, model.rule[0]
    is_level = model.statistics["kind"] == LEVEL
    level_bands = model.bands[is_level] * sensors["deviation"]
    variances = model.statistics["window"][is_level, None] * model.feature_units[is_level] ** 2
    added_variances = (tracks["accepted_noise"] - 1).clip(0) * sensors["noise"] ** 2
    noisy_bands = level_bands * np.sqrt(1 + added_variances / variances)
    factors = rule["max_adaptation"] ** (memory.findings["false_alarms"] * rule["pace"]).clip(max=1)
    lasting = drags[NOISE - 1]
    shares = 1 - (lasting * lasting.T)[:, ~tracks["usable"]].sum(axis=1)
    return level_bands.min(axis=0), (noisy_bands.min(axis=0) * factors + 2 * tracks["margin"]) / shares.clip(1e-9, 1)


def test_the_dulled_sensors_equal_their_slow_twin():
    rng = np.random.default_rng(1)
    bundle, drags = web(rng)
    ranges = bundle.kernel_model.sensors["high"] - bundle.kernel_model.sensors["low"]
    seen = []
    for _ in range(50):
        memory = troubled_memory(bundle, rng)
        trained, now = slow_least_steps(bundle.kernel_model, memory, drags)
        dulled = np.flatnonzero(memory.tracks["usable"] & (now > 1.25 * trained))
        slow = {NAMES[j]: None if now[j] > ranges[j] else float(f"{now[j]:.2g}") for j in dulled}
        assert dulled_sensors(bundle, memory) == slow
        seen += slow.values()
    assert None in seen
    assert len(set(seen)) > 20


def test_the_readings_equal_their_slow_twin_and_a_stopped_machine_has_no_expected_values():
    rng = np.random.default_rng(2)
    bundle, _ = web(rng)
    running, stopped = troubled_memory(bundle, rng), troubled_memory(bundle, rng)
    stopped.state["phase"] = STOPPED
    stack = [np.concatenate(pair, dtype=pair[0].dtype) for pair in zip(running[:2], stopped[:2], strict=True)]
    while_running, while_stopped = bands(bundle, *stack)

    sensors, tracks = bundle.kernel_model.sensors, running.tracks
    means = np.array([sensor.mean for sensor in bundle.spec.sensors])
    expected = means + tracks["expected"] + sensors["deviation"] * tracks["offset"]
    hidden_variances = (tracks["live_noise"] - sensors["noise"] ** 2).clip(0) / 2
    reach = 3 * sensors["deviation"] * np.sqrt(1 + hidden_variances) + tracks["margin"]
    values = np.where(tracks["missed"] > sensors["hold"], np.nan, tracks["value"])
    np.testing.assert_allclose(while_running.T, [values, expected, expected - reach, expected + reach])
    assert np.isnan(while_stopped[:, 1:]).all()
