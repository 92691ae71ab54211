"""Faults planted in rows, one sensor at a time, and whether a bundle that is run over those rows tells of them."""

from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle.kernel_model import new_memory
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.monitor.score.compiled import NO_TRACE
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.jit import specialised
from foreshock_kernels.records import ALERT, STANDSTILL, Model
from foreshock_kernels.scan import scan
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.scanning.narrowing import narrowed

_ROW_CELLS = 5  # a row itself costs as much as this many readings


@dataclass(frozen=True)
class Place:
    """A fault begins at row `onset`, and must be told before `stop`. The rows from `start` on fill the windows."""

    start: int
    onset: int
    stop: int


def place_at(model: Model, timeline: Timeline, onset: int, rows: int) -> Place:
    """As much of that many rows as lies in the onset's own unit."""
    unit = timeline.units[int(np.searchsorted(timeline.unit_starts, onset, "right")) - 1]
    lead_in = int(max(model.statistics["window"].max(), model.statistics["span"].max(), 3 * model.lags.max(initial=0)))
    return Place(max(onset - lead_in, unit.start), onset, min(onset + rows, unit.stop))


def bad_sides(model: Model, sensor: int) -> tuple[int, ...]:
    """The directions in which the sensor's movement is more than a notice."""
    side = int(model.sensors[sensor]["bad_side"])
    return (side,) if side else (1, -1)


class Planter:
    """Plants faults in one sensor. `cells` counts the readings that it has scanned, as a measure of its time."""

    def __init__(self, spec: Spec, model: Model, timeline: Timeline, sensor: int) -> None:
        self._spec, self._timeline = spec, timeline
        self._model, kept = _within_reach(model, sensor)
        self._sensor = int(np.searchsorted(kept, sensor))
        self._columns = np.r_[kept, len(model.sensors) : timeline.rows.shape[1]]
        self._told_anyway: dict[Place, bool] = {}
        self.cells = 0

    def is_told(self, place: Place, size: float, is_drift: bool) -> bool:
        """Whether a step, or a drift that reaches `size` at the place's end, is told sooner than the untouched rows."""
        rows = self._rows(place)
        fault_rows = place.stop - place.onset
        shape = np.arange(1, fault_rows + 1) / fault_rows if is_drift else 1.0
        rows[-fault_rows:, self._sensor] += size * shape
        told_at = self._first_told(place, rows)
        if told_at is None:
            return False
        return self._first_told(place, self._rows(Place(place.start, place.onset, told_at + 1))) is None

    def is_told_anyway(self, place: Place) -> bool:
        """Whether the untouched rows are told of too, so that the place can show nothing."""
        if place not in self._told_anyway:
            self._told_anyway[place] = self._first_told(place, self._rows(place)) is not None
        return self._told_anyway[place]

    def _rows(self, place: Place) -> Floats:
        return np.ascontiguousarray(self._timeline.rows[place.start : place.stop, self._columns])

    def _first_told(self, place: Place, rows: Floats) -> int | None:
        """The first row from the onset on at which the sensor is at alert, or the whole machine's alarm stands."""
        model, memory = self._model, new_memory(self._spec, self._model)
        slots = self._timeline.slots[place.start : place.start + len(rows)]
        scan_on = specialised(scan, model, memory, slots, rows, *NO_TRACE, 0, 0)
        lead_in, done, told_at = place.onset - place.start, 0, None
        while done < len(rows) and told_at is None:
            stop = lead_in + 1 if done <= lead_in else len(rows)
            done = scan_on(model, memory, slots, rows, *NO_TRACE, done, stop)
            memory.findings["has_changed"] = False
            is_at_alert = len(memory.findings) and memory.findings[self._sensor]["severity"] >= ALERT
            if done > lead_in and (is_at_alert or memory.alarm[0]["standing"]):
                told_at = place.start + done - 1
        self.cells += done * (rows.shape[1] + _ROW_CELLS)
        return told_at


def _within_reach(model: Model, sensor: int) -> tuple[Model, Ints]:
    """The model less the sensors that have no say in this one's finding, and the sensors that it keeps.

    Those with a say are the ones that it drags, and its inputs, which may take the blame. Its part's WMD is left out
    too, which can only add evidence. An alarm for the whole machine needs every sensor.
    """
    if not len(model.bands) or model.factors.any():
        return model, np.arange(len(model.sensors))
    entry = model.sensors[sensor]
    inputs = model.inputs[entry["first_term"] : entry["last_term"]]
    dragged = model.drag_targets[entry["first_drag"] : entry["last_drag"]]
    judged = np.unique(np.r_[sensor, inputs[inputs != STANDSTILL], dragged])
    own, _ = narrowed(model._replace(selected=model.selected[:0]), judged)

    sensors, settings = own.sensors.copy(), model.settings.copy()
    kept = sensors["column"].copy()
    sensors["column"] = np.arange(len(kept))
    settings["sensor_columns"] = len(kept)
    is_judged = np.isin(np.arange(len(model.sensors)), judged)
    is_kept_drag = is_judged[model.drag_targets]
    drags_before = np.append(0, np.cumsum(is_kept_drag))
    sensors["first_drag"] = drags_before[sensors["first_drag"]]
    sensors["last_drag"] = drags_before[sensors["last_drag"]]
    within_reach = own._replace(
        settings=settings,
        sensors=sensors,
        statistics=model.statistics,
        rule=model.rule,
        bands=np.where(is_judged, model.bands, np.nan).take(kept, axis=1),
        parts=model.parts[:0],
        drag_targets=np.searchsorted(kept, model.drag_targets[is_kept_drag]),
        drag_slopes=model.drag_slopes[is_kept_drag],
    )
    return within_reach, kept
