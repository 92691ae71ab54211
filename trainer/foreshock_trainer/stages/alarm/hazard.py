"""The risk of failure from the machine's failure history alone."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.optimize import minimize
from scipy.stats import chi2

from foreshock_agent.bundle.spec import Scoring
from foreshock_kernels.arrays import Floats, Records
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.scanning.runs import trace_machine

# Lenient, since this only decides whether history is tried; held-out rows decide whether it is kept.
_SIGNIFICANCE = 0.2
_MEMORY_HORIZONS = (1, 3, 12, 48)  # the lengths of memory that are tried
_LEAST_SPREAD = 0.05  # an input that hardly varies is not blown up by standardising


@dataclass(frozen=True)
class Hazard:
    """log rate = per_age * log(1 + rows since the restart) + per_failure * log(1 + recent failures) + c."""

    per_age: float
    per_failure: float
    log_likelihood: float
    clusters: bool  # failures come soon after failures more often than chance would have it

    def risks(self, trace: Records) -> Floats:
        risks: Floats = _inputs(trace) @ np.array([self.per_age, self.per_failure])
        return risks


def best_memory(spec: Scoring, cycles: Cycles) -> Scoring:
    """The spec with the failure memory under which the failures are most likely."""
    specs = [replace(spec, failure_memory=horizons * spec.horizon) for horizons in _MEMORY_HORIZONS]
    return max(specs, key=lambda spec: fit_hazard(cycles, trace_machine(spec, cycles.timeline)).log_likelihood)


def fit_hazard(cycles: Cycles, trace: Records) -> Hazard:
    """A Poisson regression with one event for each failure, at the last row from which it can be caught."""
    inputs, events = _inputs(trace), cycles.deadlines[cycles.deadlines >= 0]
    if not len(events):
        return Hazard(0.0, 0.0, 0.0, clusters=False)
    # Standardised, so that the prior on the slopes favours no length of memory.
    scale = np.maximum(inputs[cycles.monitored].std(axis=0), _LEAST_SPREAD)
    at_risk, at_events = inputs[cycles.monitored] / scale, inputs[events].sum(axis=0) / scale

    def loss(slopes: Floats) -> tuple[float, Floats]:
        logs = at_risk @ slopes
        rates = np.exp(logs - logs.max())
        value = len(events) * (np.log(rates.mean()) + logs.max()) - at_events @ slopes + slopes @ slopes / 2
        return value, len(events) * (rates @ at_risk) / rates.sum() - at_events + slopes

    fit = minimize(loss, np.zeros(2), jac=True, method="L-BFGS-B")
    risks = at_risk @ fit.x
    after_failure = (trace["age"] <= 2 * cycles.horizon) & (trace["recent_failures"] > 0)
    raised = risks[after_failure[cycles.monitored]]
    clusters = len(raised) > 0 and raised.mean() > risks.mean() and chi2.sf(-2 * fit.fun, 2) < _SIGNIFICANCE
    per_age, per_failure = (fit.x / scale).tolist()
    return Hazard(per_age, per_failure, -float(fit.fun), bool(clusters))


def _inputs(trace: Records) -> Floats:
    inputs: Floats = np.log1p(np.column_stack([trace["age"], trace["recent_failures"]]))
    return inputs
