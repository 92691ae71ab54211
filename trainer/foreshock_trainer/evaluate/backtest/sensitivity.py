"""A verdict without failures: for each sensor, the smallest step and drift that the bundle can promise to tell.

A size is first calculated, from the bands and from rows that the expected values were not fitted on. It is then planted
in the history's rows, and raised until the bundle tells of it.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Sensitivity, Spec
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.records import Model
from foreshock_kernels.statistics import LEVEL
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.evaluate.backtest.planted import Place, Planter, bad_sides, place_at
from foreshock_trainer.stages.calibration.held_out import held_out_features
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.validation.sensors import is_constant

_CALCULATED_PLACES = 8
_PLANTED_AT = (1.0, 0.0, 0.65, 0.35)  # shares of the way through the history, in the order in which they are tried
# A step is given three of the longest window. A drift is given a quarter of the history.
_STEP_WINDOWS, _DRIFT_SHARE = 3, 0.25
SAFETY = 1.3  # later rows stray further than held-out ones
_RAISE, _MOST_RAISES = 1.3, 8  # of a size that is not told
_MOST_CELLS = 24_000_000  # to be scanned in all, which takes a few seconds


@dataclass(frozen=True)
class Promises:
    """A blind sensor tells of no step that is within its range. `unplanted` sizes were only calculated."""

    sensitivity: dict[str, Sensitivity]
    blind: tuple[str, ...]
    unplanted: int


@dataclass(frozen=True)
class _Fault:
    """A step or a drift, the rows within which it must be told, and its size for each sensor in that one's units."""

    is_drift: bool
    rows: int
    sizes: Floats


def find_promises(spec: Spec, data: Preprocessed) -> Promises:
    model = kernel_model(spec)
    healthy = spaced_rows(data.cycles.healthy)
    is_level = model.statistics["kind"] == LEVEL
    # The statistics stand still while the machine does, so each time is stretched by the share that is monitored.
    step_rows = round(_STEP_WINDOWS * model.statistics["window"][is_level].max() / data.cycles.monitored.mean())
    step_rows = min(step_rows, len(data.timeline) // 2)
    drift_rows = max(round(_DRIFT_SHARE * len(data.timeline)), step_rows)
    levels = held_out_features(spec, data, healthy)[:, is_level]
    step = _Fault(False, step_rows, _calculated(model, data, healthy, levels, step_rows, is_drift=False))
    drift = _Fault(True, drift_rows, _calculated(model, data, healthy, levels, drift_rows, is_drift=True))

    # Any movement is told of a sensor that never moved, so it needs no size.
    watched = [j for j in np.flatnonzero(~model.sensors["condition"]).tolist() if not is_constant(spec.sensors[j])]
    unplanted = _plant(spec, model, data, watched, (step, drift))
    sensitivity, blind = {}, []
    for j in watched:
        sensor = spec.sensors[j]
        if np.isfinite(step.sizes[j] + drift.sizes[j]):
            sensitivity[sensor.name] = Sensitivity(
                step=_rounded_up(step.sizes[j]),
                step_within=step_rows * spec.grid.step,
                drift=_rounded_up(drift.sizes[j]),
                drift_within=drift_rows * spec.grid.step,
            )
        if sensor.name not in sensitivity or step.sizes[j] > sensor.high - sensor.low:
            blind.append(sensor.name)
    unplanted_sizes = sum(spec.sensors[j].name in sensitivity for j in unplanted)
    return Promises(sensitivity, tuple(blind), unplanted_sizes)


def _calculated(model: Model, data: Preprocessed, healthy: Ints, levels: Floats, rows: int, is_drift: bool) -> Floats:
    """The size that takes a level over its band at each of several places: (band - healthy level) / response.

    `levels` is [healthy row, window, sensor]. A fault adds to the sensor's own residual, and the levels are linear.
    """
    is_level = model.statistics["kind"] == LEVEL
    windows = model.statistics["window"][is_level]
    units = model.sensors["deviation"] * model.scaling[:, 1].max(axis=0)
    bands = np.maximum(model.bands[is_level], model.sensors["matters"] / units)
    monitored_so_far = np.cumsum(data.cycles.monitored)[healthy]
    largest = np.full(len(units), np.nan)
    for first in np.linspace(0, np.searchsorted(healthy, healthy[-1] - rows), _CALCULATED_PLACES).astype(int):
        later = slice(first + 1, np.searchsorted(healthy, healthy[first] + rows, "right"))
        monitored: Ints = (monitored_so_far[later] - monitored_so_far[first])[:, None]
        response = 1 - (1 - 1 / windows) ** monitored
        if is_drift:
            progress = (healthy[later] - healthy[first])[:, None] / rows
            response = progress * (1 - (windows - 1) * response / monitored)
        for side in (1, -1):
            # A row at which the healthy level itself nears the band is no credit to the fault.
            to_go = np.maximum(bands - side * levels[later], bands / 2)
            with np.errstate(divide="ignore", invalid="ignore"):
                needed = to_go / np.maximum(response, 0.0)[:, :, None]
            least = np.fmin.reduce(needed, axis=(0, 1), initial=np.inf)
            counts = np.isfinite(least) & (side * model.sensors["bad_side"] >= 0)
            largest = np.fmax(largest, np.where(counts, least, np.nan))
    return np.where(np.isnan(largest), np.inf, SAFETY * units * largest)


def _plant(spec: Spec, model: Model, data: Preprocessed, watched: list[int], faults: tuple[_Fault, ...]) -> list[int]:
    """Raise each size until it is told at each place, while time lasts. Gives the sensor of each one not reached."""
    planters: dict[int, Planter] = {}
    unplanted = set(itertools.product(watched, range(len(faults))))
    cells = 0
    for (turn, share), (kind, fault), j in itertools.product(enumerate(_PLANTED_AT), enumerate(faults), watched):
        if cells > _MOST_CELLS:
            break
        onset = _onset(data, fault.rows, share)
        if onset is None or not np.isfinite(fault.sizes[j]):
            continue
        if j not in planters:
            planters[j] = Planter(spec, model, data.timeline, j)
        planter, place = planters[j], place_at(model, data.timeline, onset, fault.rows)
        sides = bad_sides(model, j)
        side = sides[turn % len(sides)]
        cells_before = planter.cells
        size = _size_told(planter, place, side, fault.sizes[j], fault.is_drift)
        # Where the sensor was mostly silent, a fault that is missed says nothing of the bundle.
        if size is not None and (np.isfinite(size) or _has_its_usual_readings(data, place, j)):
            fault.sizes[j] = size
            unplanted.discard((j, kind))
        cells += planter.cells - cells_before
    return [j for j, _ in unplanted]


def _size_told(planter: Planter, place: Place, side: int, least: float, is_drift: bool) -> float | None:
    """The first that is told from `least` upwards, or infinity. None if the untouched rows are told of too."""
    for raises in range(_MOST_RAISES + 1):
        size = least * _RAISE**raises
        if planter.is_told(place, side * _rounded_up(size), is_drift):
            return size
        if planter.is_told_anyway(place):
            return None
    return np.inf


def _has_its_usual_readings(data: Preprocessed, place: Place, sensor: int) -> bool:
    is_read = ~np.isnan(data.timeline.rows[:, sensor])
    return bool(is_read[place.onset : place.stop].mean() >= is_read.mean() / 2)


def _onset(data: Preprocessed, rows: int, share: float) -> int | None:
    """A healthy row after which the unit runs for that many rows more, at least half as much as it usually does."""
    healthy = data.cycles.healthy
    starts = spaced_rows(healthy, 200)
    unit_ends = data.timeline.unit_starts[np.searchsorted(data.timeline.unit_starts, starts, "right")]
    starts = starts[starts + rows <= unit_ends]
    so_far = np.append(0, np.cumsum(healthy))
    starts = starts[so_far[starts + rows] - so_far[starts] >= rows * healthy.mean() / 2]
    # The very first rows have nothing before them to fill the windows.
    starts = starts[len(starts) // 10 :]
    return int(starts[round(share * (len(starts) - 1))]) if len(starts) else None


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.ceil(value / unit) * unit:.2g}")
