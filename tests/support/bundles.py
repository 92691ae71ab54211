"""Real bundles and rows that alarm on them, made without training.

`write_small_bundle` gives what `train` writes today. The others have the one alarm of the earlier formats.
"""

import hashlib
from pathlib import Path

import numpy as np
import onnx
from msgspec.structs import replace
from onnx import TensorProto, helper, numpy_helper

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle, load_bundle, write_bundle
from foreshock_agent.bundle import spec as s
from foreshock_agent.bundle.rul_model import INPUT, OUTPUT, feature_count
from foreshock_trainer.data.dataset.timeline import Timeline

START = 1_767_225_600.0  # 2026-01-01T00:00:00Z
# Near what `train` finds for unit noise: kind, rows, guard gain, a quarter of the band, the part's variance and gain.
DEFAULT_STATISTICS = (
    ("change", 3, 1.5, 1.0, 0.6, 1.0),
    ("drift", 10, 0.0, 0.3, 0.0, 0.0),
    ("spread", 10, 1.25, 0.3, 0.0, 0.0),
    ("level", 4, 1.5, 0.5, 0.19, 1.0),
    ("level", 22, 1.5, 0.33, 0.07, 1.0),
    ("level", 120, 1.5, 0.23, 0.09, 1.0),
)


def sensor_names(count):
    return [f"x{number}" for number in range(1, count + 1)]


def small_spec(sensors=3, step=60.0, threshold=6.0, clock="utc", **changes):
    """Sensors x1, x2, ... of unit noise around 10, 20, ...; failure column y; a window of 3 rows.

    It has one statistic, and every later switch off. It is for tests of a single stage, and of old bundles.
    """
    names = sensor_names(sensors)
    weighted = names[:8]
    covariance = tuple(map(tuple, (np.eye(len(weighted)) * 2 / 3).tolist()))
    fields = {
        "format": s.FORMAT,
        "method": "default",
        "clock": clock,
        "grid": s.Grid(step),
        "horizon": 30 * step,
        "min_lead": 2 * step,
        "settle": 5 * step,
        "alarm": s.Alarm(threshold, clear_ratio=0.7, on_delay_rows=1, off_delay_rows=3, update_rows=4),
        "columns": s.Columns(time="time", failure="y"),
        "detector": s.Detector(dict.fromkeys(weighted, 1.0), (s.Statistic("change", 3, covariance, guard_gain=0.8),)),
        "sensors": tuple(
            s.Sensor(name, 10.0 * number, 1.0, 10.0 * number - 20, 10.0 * number + 20, stuck_rows=2)
            for number, name in enumerate(names, 1)
        ),
        "sensor_count": sensors,
    }
    return s.Spec(**fields | changes)


def default_spec(sensors=3, step=60.0, threshold=6.0, clock="utc", **changes):
    """The same sensors as `train` would set them up from healthy rows, with findings. Bands grow with `threshold`.

    It raises after one row past a band, where `train` waits for two, so that both kinds alarm on the same row.
    """
    bare = small_spec(sensors, step, threshold, clock)
    weights = bare.detector.weights
    statistics, units, covariances, part_gains = [], [], [], []
    for kind, rows, guard_gain, unit, variance, part_gain in DEFAULT_STATISTICS:
        statistics.append(s.Statistic(kind, rows, gain=0.0, guard_gain=guard_gain))
        units.append(unit)
        covariance = variance * np.eye(len(weights) if part_gain else 0)
        covariances.append(tuple(map(tuple, covariance.tolist())))
        part_gains.append(part_gain)
    budget = s.Budget(false_alarm_every=3000 * step, limit=6.0, pace=1 / 3, ceiling=True)
    fields = {
        "alarm": replace(bare.alarm, budget=budget),
        "average_samples": True,
        "failure_holds": True,
        "keeps_baseline": True,
        "detector": s.Detector(weights, tuple(statistics), reference_rows=120, despike=True),
        "parts": (s.Part(None, weights, tuple(covariances), tuple(part_gains)),),
        "sensors": tuple(replace(sensor, noise=1.41, wander=0.6, typical=tuple(units)) for sensor in bare.sensors),
    }
    return replace(bare, **fields | changes)


def small_onnx(rul):
    """A linear model whose answer depends on the whole window."""
    size = rul.steps * feature_count(rul)
    weights = np.repeat(np.random.default_rng(0).normal(0, 0.002, (size, 1)), 4, axis=1)
    graph = helper.make_graph(
        [
            helper.make_node("Flatten", [INPUT], ["flat"]),
            helper.make_node("Gemm", ["flat", "weights", "offsets"], ["logits"]),
            helper.make_node("Sigmoid", ["logits"], [OUTPUT]),
        ],
        "small",
        [helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, ["batch", rul.steps, feature_count(rul)])],
        [helper.make_tensor_value_info(OUTPUT, TensorProto.FLOAT, ["batch", 4])],
        [
            numpy_helper.from_array(weights.astype(np.float32), "weights"),
            numpy_helper.from_array(np.array([-2, -1, 0, 0], np.float32), "offsets"),
        ],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    onnx.checker.check_model(model)
    return model.SerializeToString()


def write_small_bundle(path, sensors=3, step=60.0, rul=True, spec=default_spec, **changes) -> Bundle:
    model = None
    if rul:
        shape = {
            "sensors": tuple(sensor_names(sensors)[:8]),
            "steps": 6,
            "stride_rows": 2,
            "baseline_rows": 5,
        }
        model = small_onnx(s.Rul(**shape, cap=120 * step))
        changes["rul"] = s.Rul(**shape, cap=120 * step, sha256=hashlib.sha256(model).hexdigest())
    write_bundle(Path(path), spec(sensors, step, **changes), model)
    return load_bundle(path)


def write_level_bundle(path, **changes):
    """Its alarm stands for as long as a sensor is away from its mean."""
    detector = small_spec().detector
    level = s.Statistic("level", 8, detector.statistics[0].covariance, gain=1.5)
    detector = replace(detector, statistics=(*detector.statistics, level))
    return write_small_bundle(path, spec=small_spec, detector=detector, **changes)


def faulty_rows(count=300, sensors=3, step=60.0, seed=0, start=START, clock="utc"):
    """Flat JSON rows. In each hundred, x1 jumps at row 60 and stays up until the failure at row 80."""
    position = np.arange(count) % 100
    values = np.random.default_rng(seed).normal(10.0 * np.arange(1, sensors + 1), 1.0, (count, sensors))
    values[(position >= 60) & (position <= 80), 0] += 12
    return [
        {"time": format_time(start + index * step, clock)}
        | dict(zip(sensor_names(sensors), row, strict=True))
        | {"y": int(position[index] == 80)}
        for index, row in enumerate(values.round(4).tolist())
    ]


def timeline_of(*columns):
    rows = np.column_stack(columns).astype(float)
    return Timeline(np.arange(len(rows)), 60.0 * np.arange(len(rows)), rows, ("",), np.array([0, len(rows)]))
