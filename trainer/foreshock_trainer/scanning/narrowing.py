"""A model cut down to some sensors, for a pass that needs no others. Theirs are the values that the whole gives.

The alarm rule ties every sensor to every other, so a narrowed model has none.
"""

import numpy as np

from foreshock_kernels.arrays import Ints
from foreshock_kernels.records import STANDSTILL, WMD, Model


def narrowed(model: Model, wanted: Ints) -> tuple[Model, Ints]:
    """The model, and the places of the `wanted` sensors in it. It has WMDs only if all of their sensors are wanted."""
    sensors = model.sensors.copy()
    is_wanted = np.isin(np.arange(len(sensors)), wanted)
    inputs = model.inputs[np.repeat(is_wanted, sensors["last_term"] - sensors["first_term"])]
    voters = np.flatnonzero(~np.isnan(sensors["at_rest"]) | (sensors["stop_side"] != 0))  # on whether it has stopped
    kept = np.unique(np.concatenate([wanted, inputs[inputs != STANDSTILL], voters]))
    sensors["last_term"] = np.where(is_wanted, sensors["last_term"], sensors["first_term"])
    selected, factors = model.selected, model.factors.copy()
    if not is_wanted[selected].all():
        selected, factors[:, WMD] = selected[:0], 0.0
    statistics = model.statistics.copy()
    statistics["opens_findings"] = False
    places = np.where(model.inputs == STANDSTILL, STANDSTILL, np.searchsorted(kept, model.inputs))
    own = model._replace(
        sensors=sensors[kept],
        scaling=model.scaling.take(kept, axis=2),
        knots=model.knots[kept],
        inputs=places if len(inputs) else inputs,
        selected=np.searchsorted(kept, selected),
        feature_units=np.where(is_wanted, model.feature_units, np.nan).take(kept, axis=1),
        factors=factors,
        statistics=statistics,
        rule=model.rule[:0],
        bands=model.bands[:0].take(kept, axis=1),
        rul_sensors=model.rul_sensors[:0],
    )
    return own, np.searchsorted(kept, wanted)


def divided(model: Model, wanted: Ints, count: int) -> list[tuple[Model, Ints, Ints]]:
    """At most `count` models that share the `wanted` sensors: each with those it has, and their places in it."""
    if len(model.rule):
        return [(model, wanted, wanted)]
    ordered = wanted[np.argsort(~np.isin(wanted, model.selected), kind="stable")]
    shares = np.array_split(ordered, count if len(wanted) >= count * max(len(model.selected), 1) else 1)
    models = []
    for share in shares:
        own, places = narrowed(model, share)
        models.append((own, share, places))
    return models
