"""Every sensor as a possible input to the others: its curves at each lag, on a sample of the healthy rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Preprocessing
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.expected import lagged_basis
from foreshock_kernels.records import KNOTS, STOPPED
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.scanning.columns import map_columns
from foreshock_trainer.scanning.runs import tracks_at
from foreshock_trainer.stages.validation.stops import held

# A straight line, and a bend at each inner knot.
SHAPES = KNOTS - 1
_SAMPLE_ROWS = 6000
# Lags are about fourfold apart, since two neighbours mix to give any between. A lag is told from chance only if
# the history holds a hundred of it.
_LAG_RATIO, _MOST_LAGS, _LAGS_A_HISTORY = 4, 5, 100
# Knots stand mostly at quantiles, drawn towards even spacing so that no two coincide.
_KNOT_QUANTILES, _EVEN_SHARE = np.linspace(0.001, 0.999, KNOTS), 0.3


@dataclass(frozen=True)
class Basis:
    """`columns` is [sensor, row, shape and lag], with one more input last, the standstill, as a line."""

    rows: Ints
    scaled: Floats
    knots: Floats
    lags: tuple[int, ...]
    columns: NDArray[np.float32]

    def curves(self, sensor: int, weights: Floats) -> Floats:
        """[lag, knot], from the weights of one sensor's columns."""
        curves: Floats = weights.reshape(SHAPES, -1).T @ _shapes(self.knots[sensor])
        return curves


def lagged_columns(spec: Preprocessing, cycles: Cycles, regime: Ints) -> Basis:
    timeline, rows = cycles.timeline, spaced_rows(cycles.healthy, _SAMPLE_ROWS)
    scaled = tracks_at(spec, timeline, rows, "scaled")[0]
    has_readings = ~np.isnan(scaled).all(axis=1)  # not so in empty days, or just after a change of regime
    if has_readings.any():
        rows, scaled = rows[has_readings], scaled[has_readings]
    longest = max(cycles.healthy.sum() / _LAGS_A_HISTORY, 1)
    count = min(1 + round(np.log(longest) / np.log(_LAG_RATIO)), _MOST_LAGS)
    lags, stopped = np.geomspace(1, longest, count).round(), cycles.phases >= STOPPED
    first = np.isin(np.arange(len(timeline)), timeline.unit_starts)
    scaling = kernel_model(spec).scaling
    regime = np.nan_to_num(held(np.where(regime < 0, np.nan, regime))).astype(int) if spec.regimes else np.zeros(1, int)
    knots = np.array([*map(_knots, scaled.T), np.linspace(0, 1, KNOTS)])
    columns = np.empty((len(knots), len(rows), SHAPES * count), np.float32)

    def fill(index: int, values: Floats) -> None:
        hats = np.empty((len(rows), KNOTS, count))
        lagged_basis(values, stopped, first, knots[index], lags, rows, np.zeros((KNOTS, count)), hats)
        columns[index] = (_shapes(knots[index]) @ hats).reshape(len(rows), -1)

    def fill_for_sensor(index: int, readings: Floats) -> None:
        values = (held(readings) - scaling[regime, 0, index]) / scaling[regime, 1, index]
        fill(index, values if np.isfinite(values).all() else np.nan_to_num(values))

    map_columns(fill_for_sensor, timeline.rows[:, : len(spec.sensors)])
    fill(len(spec.sensors), stopped.astype(float))
    return Basis(rows, scaled, knots, tuple(map(int, lags)), columns)


def _knots(scaled: Floats) -> Floats:
    known = scaled[~np.isnan(scaled)]
    knots = np.quantile(known, _KNOT_QUANTILES) if len(known) else np.zeros(KNOTS)
    even = np.linspace(knots[0], max(knots[-1], knots[0] + 1), KNOTS)
    rounded: Floats = ((1 - _EVEN_SHARE) * knots + _EVEN_SHARE * even).round(4)
    return rounded


def _shapes(knots: Floats) -> Floats:
    """[shape, knot]."""
    return np.vstack([knots, np.eye(KNOTS)[1:-1]])
