"""A fan with an accelerometer and no bundle. Its bearing's outer race is failing, and the waveforms alone show it."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from foreshock_agent.basics.times import format_time
from foreshock_trainer.workflows.demo.live import Plant, sensor_topic
from foreshock_trainer.workflows.demo.pump import DAY_SECONDS, STEP_SECONDS
from foreshock_trainer.workflows.vibration.simulation import Defect, Machine, simulate

NAME = "fan"
MACHINE = Machine(sample_rate=12_800, shaft_rate=24.7, gear_mesh=0.1, hum=0.01, knocks=0.01)
BEARING = {"outer": 3.585, "inner": 5.415, "ball": 2.357, "cage": 0.398}
G_PER_COUNT = 0.0005
FIRST_LEVEL, LAST_LEVEL, GROWING_DAYS = 0.03, 0.25, 4  # the defect's RMS in g, and how long it takes between them
SOUND_WAVEFORMS, WORN_WAVEFORMS = 24, 12  # sent at the start

SETTINGS: dict[str, Any] = {
    "inputs": [],
    "description": "Exhaust fan, watched by its vibration alone",
    "waveforms": [
        {
            "name": "drive_end",
            "part": "drive end bearing",
            "topic": sensor_topic(NAME),
            "encoding": "int16",
            "sample_rate": MACHINE.sample_rate,
            "g_per_count": G_PER_COUNT,
            "every": f"{STEP_SECONDS}s",
            "rpm": 1470,  # the nameplate's
            "bearing": BEARING,
            "machine_class": "medium_rigid",
        }
    ],
}


@dataclass
class Fan:
    """It has sent waveforms up to the time `now`. The defect begins at `onset`."""

    now: float
    onset: float
    name: str = NAME
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def next_sample(self) -> dict[str, object]:
        self.now += STEP_SECONDS
        defect = None
        if self.now > self.onset:
            days = (self.now - self.onset) / DAY_SECONDS
            defect = Defect(BEARING["outer"], float(np.interp(days, (0, GROWING_DAYS), (FIRST_LEVEL, LAST_LEVEL))))
        counts = np.round(simulate(MACHINE, self.random, defect) / G_PER_COUNT).astype("<i2")
        return {"time": format_time(self.now, "utc"), "samples": base64.b64encode(counts.tobytes()).decode()}


def play_until(plant: Plant, now: float) -> tuple[Fan, str]:
    """Send the hours before `now`. Gives the fan, and what the agent has made of it."""
    onset = now - WORN_WAVEFORMS * STEP_SECONDS
    fan = Fan(onset - SOUND_WAVEFORMS * STEP_SECONDS, onset)
    while fan.now < now:
        plant.send(NAME, fan.next_sample())
    last = format_time(fan.now, "utc")
    *_, (_, state) = plant.read_until(lambda topic, fields: topic.endswith(f"/{NAME}/state") and fields["time"] == last)
    return fan, " ".join(finding["advice"] for finding in state["findings"]) or "No defect was found."
