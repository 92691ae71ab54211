"""Which sensors drive the others, and which of those are conditions, that explain and never alarm."""

import numpy as np

from foreshock_agent.bundle.spec import Preprocessing
from foreshock_kernels.arrays import Flags, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.maths.metrics.significance import roc_auc
from foreshock_trainer.scanning.runs import tracks_at
from foreshock_trainer.stages.expected.basis import Basis
from foreshock_trainer.stages.expected.regression import Fit
from foreshock_trainer.stages.guesses import is_named_for_demand, is_named_for_weather, telling_words

# A driver has this effect on some sensor, in that sensor's deviations.
_DRIVING_EFFECT = 0.3
# One that leads has at least this share of its variance unexplained, and this many times its follower's share.
_LEADER_UNEXPLAINED, _LEADER_RATIO = 0.25, 4.0
# A level that tells the moment before a failure from health with this ROC area must be able to alarm.
_SYMPTOM_AREA = 0.75


def weather_sensors(spec: Preprocessing) -> Flags:
    """Also the angles that others follow, which have no normal level of their own."""
    followed = {angle.relative_to for angle in spec.conversions.angles.values()}
    words = telling_words(spec.sensor_names)
    named = np.array([is_named_for_weather(words[name]) or name in followed for name in spec.sensor_names])
    weather: Flags = named & _may_be_conditions(spec)
    return weather


def demand_sensors(spec: Preprocessing, cycles: Cycles, basis: Basis, fits: dict[int, Fit]) -> Flags:
    """Those that are named for a demand, do move another sensor, and foretell no failure."""
    words = telling_words(spec.sensor_names)
    named = np.array([is_named_for_demand(words[name], spec.tag(name).kind) for name in spec.sensor_names])
    drives = np.zeros(len(named), bool)
    for fit in fits.values():
        drives[_driving_inputs(fit, len(named))] = True
    demands: Flags = named & drives & _may_be_conditions(spec)
    candidates = np.flatnonzero(demands)
    demands[candidates] = ~_foretell_failures(spec, cycles, basis, candidates)
    return demands


def leading_sensors(fits: dict[int, Fit], twins: Flags) -> Flags:
    """Those that move others and follow nothing themselves. They are watched, but are the first choice as inputs."""
    unexplained = np.ones(len(twins))
    for sensor, fit in fits.items():
        unexplained[sensor] = fit.errors.sum() / fit.constant_errors.sum()
    leads = np.zeros(len(twins), bool)
    for sensor, fit in fits.items():
        sources = _driving_inputs(fit, len(twins))
        leads[sources] |= unexplained[sources] > max(_LEADER_UNEXPLAINED, _LEADER_RATIO * unexplained[sensor])
    leaders: Flags = leads & ~twins.any(axis=1)
    return leaders


def _driving_inputs(fit: Fit, sensors: int) -> list[int]:
    is_sensor = fit.inputs < sensors  # the last input is the standstill
    driving: list[int] = fit.inputs[is_sensor & (fit.effects > _DRIVING_EFFECT)].tolist()
    return driving


def _may_be_conditions(spec: Preprocessing) -> Flags:
    return np.array([spec.tag(name).role is None for name in spec.sensor_names])


def _foretell_failures(spec: Preprocessing, cycles: Cycles, basis: Basis, sensors: Ints) -> Flags:
    deadlines = cycles.deadlines[cycles.deadlines >= 0]
    if len(deadlines) < MIN_FAILURES or not len(sensors):
        return np.zeros(len(sensors), bool)
    (at_deadlines,) = tracks_at(spec, cycles.timeline, deadlines, "scaled", sensors=sensors)
    scaled = np.vstack([basis.scaled, at_deadlines])[:, sensors]
    areas = roc_auc(np.nan_to_num(scaled), np.arange(len(scaled)) >= len(basis.scaled))
    foretell: Flags = np.maximum(areas, 1 - areas) > _SYMPTOM_AREA
    return foretell
