"""Slow faults planted in measured turbines, and scoring them: see "Slow faults" in docs/accuracy.md."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.dataset.timeline import to_timeline
from foreshock_trainer.data.history import History, ReadOptions, read_history
from support.scans import events_by_row

DAY, RAMP_DAYS, FIRST_START_DAY = 86400.0, 30, 5
WIND = (
    "generator_bearing1_temp",
    "generator_phase1_temp",
    "gearbox_bearing_temp",
    "gearbox_oil_temp",
    "transformer_phase1_temp",
)
GAS = ("turbine_inlet_temp", "exhaust_pressure", "compressor_discharge_pressure", "energy_yield", "turbine_after_temp")


@dataclass(frozen=True)
class Case:
    name: str
    training: History
    test: History
    sensors: tuple[str, ...]

    def with_fault(self, sensor, start, size, rise=0.0):
        """From `start`, the sensor reads `size` more: at once, or growing by that much in each `rise`."""
        since = self.test.times - start
        values = self.test.values.copy()
        values[:, self.test.columns.index(sensor)] += size * (np.maximum(since, 0) / rise if rise else since >= 0)
        return dataclasses.replace(self.test, values=values)

    def ramps(self):
        """The sensor, the start and the rows of each planted fault."""
        for sensor in self.sensors:
            size = np.nanstd(self.training.values[:, self.training.columns.index(sensor)])
            for start in (self.test.times[0] + FIRST_START_DAY * DAY, self.test.times[-1] - RAMP_DAYS * DAY):
                yield sensor, start, self.with_fault(sensor, start, size, RAMP_DAYS * DAY)


def read_turbine(data, unit):
    history = read_history([data / "wind_turbines" / "wind_turbines.csv.gz"], ReadOptions(unit="unit"))
    own = np.repeat(np.array(history.unit_names) == unit, np.diff(history.unit_starts))
    return dataclasses.replace(keep_rows(history, own), unit_names=("",), unit_column=None)


def split(name, history, start, training_days, test_days, sensors):
    days = (history.times - (np.datetime64(start, "s").astype(float) if start else history.times[0])) / DAY
    parts = ((0, training_days), (training_days, training_days + test_days))
    return Case(name, *(keep_rows(history, (days >= first) & (days < last)) for first, last in parts), sensors)


def cases(data):
    yield split("Wind turbine T01", read_turbine(data, "T01"), "2017-08-15", 75, 60, WIND)
    yield split("Wind turbine T06", read_turbine(data, "T06"), "2017-06-01", 105, 90, WIND)
    yield split(
        "Gas turbine", read_history([data / "gas_turbine" / "gas_turbine.csv.gz"], ReadOptions()), None, 310, 180, GAS
    )


def named_first(bundle, history):
    """For each row, the column that a standing alarm names first; -1 without an alarm."""
    timeline = to_timeline(history, bundle.spec)
    named = np.full(len(timeline), -1)
    for row, event in events_by_row(bundle, timeline).items():
        first = history.columns.index(event.sensors[0].name) if event.sensors else len(history.columns)
        named[row:] = -1 if event.state == "cleared" else first
    return named[np.searchsorted(timeline.times, history.times, "right") - 1]


def days_to_find(case, named, untouched, sensor, start, within):
    """When an alarm first names the sensor while none does in the untouched rows. NaN if none does in time."""
    column, since = case.test.columns.index(sensor), case.test.times - start
    found = (named == column) & (untouched != column) & (since >= 0) & (since <= within)
    return since[found.argmax()] / DAY if found.any() else np.nan


def score(case, rule):
    """Days to find each fault; then the raises and the days in alarm on the untouched rows."""
    untouched = rule(case.test)
    days = [days_to_find(case, rule(rows), untouched, *fault, RAMP_DAYS * DAY) for *fault, rows in case.ramps()]
    standing, span = untouched >= 0, np.ptp(case.test.times) / DAY
    return days, int((np.diff(standing.astype(int), prepend=0) == 1).sum()), standing.mean() * span
