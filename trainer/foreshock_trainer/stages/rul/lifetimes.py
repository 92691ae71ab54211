"""The RUL where the LSTM lost to a constant: the distribution of the lifetimes on record, and no sensor."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from scipy.stats import CensoredData, ecdf

from foreshock_agent.bundle.rul_model import INPUT, OUTPUT, feature_count
from foreshock_agent.bundle.spec import Rul, Spec
from foreshock_agent.monitor.score.rul import COVERAGE
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.scanning.runs import trace_rows

_AGE_BANDS = 8
_QUANTILES = np.array([(1 - COVERAGE) / 2, 0.5, (1 + COVERAGE) / 2])


def fit_lifetimes(spec: Spec, cap: float, cycles: Cycles) -> tuple[Rul, bytes]:
    """A table of answers: one for each band of age, and one for while the score is high enough to hold an alarm."""
    trace, shape = trace_rows(spec, cycles.timeline), Rul((), 1, 1, 1, cap, model="lifetimes")
    rows, high = spaced_rows(cycles.monitored), spec.alarm.clear_ratio * spec.alarm.threshold
    edges = np.unique(np.quantile(trace["age"][rows], np.arange(1, _AGE_BANDS) / _AGE_BANDS, method="lower"))
    bands = np.searchsorted(edges, trace["age"][rows])
    table = [
        _answer(spec, cap, cycles, rows[bands == band] if (bands == band).any() else rows)
        for band in range(len(edges) + 1)
    ]
    alarmed = spaced_rows(cycles.monitored & (trace["score"] >= high))
    if len(np.unique(cycles.cycle[alarmed])) < MIN_FAILURES:
        alarmed, high = rows, np.inf
    return shape, _to_onnx(shape, edges, float(np.log1p(high)), np.array([*table, _answer(spec, cap, cycles, alarmed)]))


def _answer(spec: Spec, cap: float, cycles: Cycles, rows: Ints) -> Floats:
    """Low, median, high and the chance of failure, by Kaplan and Meier's estimate of the life left at these rows."""
    left, failed = cycles.remaining[rows] * spec.grid.step, cycles.finished[cycles.cycle[rows]]
    chances = ecdf(CensoredData.right_censored(left, ~failed)).cdf
    times = np.append(chances.quantiles, cap)[np.searchsorted(chances.probabilities, _QUANTILES)]
    return np.append(np.minimum(times / cap, 1.0), chances.evaluate(spec.horizon))


def _to_onnx(shape: Rul, edges: Floats, high: float, table: Floats) -> bytes:
    """With no sensors, a window is [batch, 1, score and age and recent failures]."""
    constants = {
        "flat": np.array([-1, feature_count(shape)]),
        "score_at": np.array(0),
        "age_at": np.array([1]),
        "across": np.array([1]),
        "edges": edges.astype(np.float32),
        "high": np.array(high, np.float32),
        "last": np.array(len(table) - 1),
        "table": table.astype(np.float32),
    }
    nodes = [
        helper.make_node("Reshape", [INPUT, "flat"], ["features"]),
        helper.make_node("Gather", ["features", "score_at"], ["score"], axis=1),
        helper.make_node("Gather", ["features", "age_at"], ["age"], axis=1),
        helper.make_node("Greater", ["age", "edges"], ["older"]),
        helper.make_node("Cast", ["older"], ["counts"], to=TensorProto.INT64),
        helper.make_node("ReduceSum", ["counts", "across"], ["band"], keepdims=0),
        helper.make_node("GreaterOrEqual", ["score", "high"], ["alarmed"]),
        helper.make_node("Where", ["alarmed", "last", "band"], ["row"]),
        helper.make_node("Gather", ["table", "row"], [OUTPUT]),
    ]
    graph = helper.make_graph(
        nodes,
        "lifetimes",
        [helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, ["batch", 1, feature_count(shape)])],
        [helper.make_tensor_value_info(OUTPUT, TensorProto.FLOAT, ["batch", 4])],
        [numpy_helper.from_array(array, name) for name, array in constants.items()],
    )
    model: bytes = helper.make_model(
        graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8
    ).SerializeToString()
    return model
