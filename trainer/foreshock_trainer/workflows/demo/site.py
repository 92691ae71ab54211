"""What `demo --serve` adds: sister pumps with other troubles, and machines that run on and can be repaired."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from foreshock_agent.basics.times import format_time
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import History
from foreshock_trainer.workflows.demo import pump
from foreshock_trainer.workflows.demo.fan import Fan
from foreshock_trainer.workflows.demo.live import Plant
from foreshock_trainer.workflows.demo.machines import (
    LINE_DAYS,
    LINE_LIVE_DAYS,
    PUMP_DAYS,
    PUMP_LIVE_DAYS,
    SEED,
    WEAR_ONSET,
    day,
)
from foreshock_trainer.workflows.demo.simulation import simulate_line

ROW_SECONDS = 1.0  # on the wall clock, for every machine
DAYS_BETWEEN_FAULTS = 7  # after a repair
_LINE_LAP_DAYS, _PUMP_LAP_DAYS = 60, 600  # a day of serving, after which the rows begin again
_PUMPS_NOW = PUMP_DAYS + PUMP_LIVE_DAYS
_PUBLISH_SENSORS = {"line": "3min", "pump": "10min"}
_SISTER_DAYS = 4  # replayed at the start


@dataclass
class Running:
    """A machine whose rows are known up to the time `now`. `rows` lack its fault, which begins at `onset`."""

    name: str
    bundle: str
    rows: History
    now: float
    fault: pump.PumpFault | None = None
    onset: float = math.inf

    def settings(self, folder: Path) -> dict[str, str]:
        return {"bundle": str((folder / self.bundle).resolve()), "publish_sensors": _PUBLISH_SENSORS[self.bundle]}

    def last_days(self, days: float) -> History:
        times = self.rows.times
        return self._faulty(keep_rows(self.rows, (times <= self.now) & (times > self.now - days * pump.DAY_SECONDS)))

    def next_sample(self) -> dict[str, object]:
        times = self.rows.times
        self.now += times[1] - times[0]
        index = round((self.now - times[0]) / (times[1] - times[0])) % len(times)
        row = self._faulty(replace(keep_rows(self.rows, times == times[index]), times=np.array([self.now])))
        readings = zip(row.columns, row.values[0].tolist(), strict=True)
        failure = {row.failure_column: int(row.failed[0])} if row.failure_column else {}
        return {"time": format_time(self.now, "utc"), **failure} | {
            name: value for name, value in readings if not math.isnan(value)
        }

    def _faulty(self, rows: History) -> History:
        return pump.with_fault(rows, self.fault, self.onset) if self.fault else rows


def demo_machines() -> list[Running]:
    """The line and the pump, from where the demo leaves them."""
    return [
        Running("line", "line", simulate_line(_LINE_LAP_DAYS, SEED), day(LINE_DAYS + LINE_LIVE_DAYS) - 60),
        _pump("pump", SEED, pump.BEARING_WEAR, WEAR_ONSET),
    ]


def sister_pumps() -> list[Running]:
    return [
        _pump("pump-2", SEED + 1),
        _pump("pump-3", SEED + 2, pump.THROTTLED_VALVE, day(_PUMPS_NOW - 1)),
        _pump("pump-4", SEED + 3, pump.FROZEN_SENSOR, day(_PUMPS_NOW - 1)),
    ]


def catch_up(plant: Plant, machines: Sequence[Running]) -> None:
    for machine in machines:
        plant.play(machine.name, machine.last_days(_SISTER_DAYS))


def run_on(plant: Plant, machines: Sequence[Running | Fan]) -> None:
    """Never returns. A repair that is reported to the agent also mends the simulated machine, for a while."""
    by_command_topic = {f"foreshock/asset/{machine.name}/command": machine for machine in machines}
    while True:
        for machine in machines:
            plant.send(machine.name, machine.next_sample())
        for topic, fields in plant.read(ROW_SECONDS):
            if topic in by_command_topic and fields.get("action") == "repaired":
                mended = by_command_topic[topic]
                mended.onset = mended.now + DAYS_BETWEEN_FAULTS * pump.DAY_SECONDS


def _pump(name: str, seed: int, fault: pump.PumpFault | None = None, onset: float = math.inf) -> Running:
    rows = pump.simulate_pump(_PUMP_LAP_DAYS, seed)
    return Running(name, "pump", rows, day(_PUMPS_NOW) - pump.STEP_SECONDS, fault, onset)
