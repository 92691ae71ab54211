"""One bundle's contents from one stretch of history: the detector, then the RUL model."""

import dataclasses
import hashlib

from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.rul_model import load_rul_model
from foreshock_agent.bundle.spec import Spec
from foreshock_kernels.arrays import Records
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.settings.plan import MIN_FAILURES, Plan
from foreshock_trainer.scanning.runs import trace_rows
from foreshock_trainer.stages.methods.default import fit_default
from foreshock_trainer.stages.methods.paper import fit_paper
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.rul.samples import rul_shape
from foreshock_trainer.stages.statistics.fit import Fitted


def fit_detector(data: Preprocessed, plan: Plan) -> Fitted[Spec]:
    return fit_paper(data, plan) if plan.method == "paper" else fit_default(data, plan)


def has_failures_for_rul(cycles: Cycles) -> bool:
    """Whether enough of them followed a monitored row."""
    return bool((cycles.deadlines >= 0).sum() >= MIN_FAILURES)


def with_rul_model(
    fitted: Fitted[Spec], cycles: Cycles, plan: Plan, lstm: bool = True, trace: Records | None = None
) -> Fitted[Spec]:
    """Unchanged with too few failures. The detector's `trace` on these cycles spares a pass, where there is one."""
    if not has_failures_for_rul(cycles):
        return fitted
    spec, shape = fitted.spec, rul_shape(fitted, cycles, plan.rul_cap)
    if trace is None:
        trace = trace_rows(spec, cycles.timeline)
    # torch and onnx take seconds to load, and many commands and histories never need them.
    if lstm:
        from foreshock_trainer.stages.rul.default import fit_default_rul
        from foreshock_trainer.stages.rul.paper import fit_paper_rul

        fit_lstm = fit_paper_rul if plan.method == "paper" else fit_default_rul
        shape, onnx = fit_lstm(spec, shape, cycles, trace, plan.seed)
    else:
        from foreshock_trainer.stages.rul.lifetimes import fit_lifetimes

        shape, onnx = fit_lifetimes(spec, shape.cap, cycles, trace)
    shape = replace(shape, sha256=hashlib.sha256(onnx).hexdigest())
    return dataclasses.replace(fitted, spec=replace(spec, rul=shape), onnx=onnx)


def as_bundle(fitted: Fitted[Spec]) -> Bundle:
    rul = fitted.spec.rul
    return Bundle(fitted.spec, load_rul_model(fitted.onnx, rul) if fitted.onnx and rul else None)
