"""The demo's two machines: a line that often fails, and a pump with no failure on record."""

from dataclasses import dataclass
from pathlib import Path

from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import History, ReadOptions
from foreshock_trainer.data.history.export import write_csv
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.report.page import Trained
from foreshock_trainer.workflows.demo.pump import BEARING_WEAR, DAY_SECONDS, simulate_pump, with_fault
from foreshock_trainer.workflows.demo.simulation import row_time, simulate_line
from foreshock_trainer.workflows.train.pipeline import save, train

SEED = 0
LINE_DAYS, LINE_LIVE_DAYS = 30, 3
LINE_TRAINING_DAYS = 18  # the last of its past: more would only make the demo slower
PUMP_DAYS, PUMP_LIVE_DAYS, WEAR_DAYS = 60, 14, 6
LINE_OPTIONS = TrainOptions(horizon="90min", min_lead="5min", false_alarms="1/day")


@dataclass(frozen=True)
class Machine:
    """Its history goes to `FILES-history.csv`, and its later rows to `FILES-unseen.csv`."""

    name: str
    about: str
    files: str
    past: History
    unseen: History
    options: TrainOptions


def day(number: float) -> float:
    return row_time(0) + number * DAY_SECONDS


WEAR_ONSET = day(PUMP_DAYS + PUMP_LIVE_DAYS - WEAR_DAYS)


def line() -> Machine:
    history = simulate_line(LINE_DAYS + LINE_LIVE_DAYS, SEED)
    history = keep_rows(history, history.times >= day(LINE_DAYS - LINE_TRAINING_DAYS))
    about = f"A line that fails about three times a day, trained on {LINE_TRAINING_DAYS} days"
    return Machine("line", about, "simulated", *_split(history, LINE_DAYS), LINE_OPTIONS)


def pump() -> Machine:
    history = with_fault(simulate_pump(PUMP_DAYS + PUMP_LIVE_DAYS, SEED), BEARING_WEAR, WEAR_ONSET)
    about = f"A pump with varying load and no failures, trained on {PUMP_DAYS} days"
    return Machine("pump", about, "simulated-pump", *_split(history, PUMP_DAYS), TrainOptions())


def train_machine(machine: Machine, out: Path) -> Trained:
    """Write its bundle, and both parts of its history."""
    trained = train(machine.past, machine.options, ReadOptions())
    trained.sentences.insert(0, "This history is simulated.")
    save(trained, out / machine.name)
    for part, rows in (("history", machine.past), ("unseen", machine.unseen)):
        with (out / f"{machine.files}-{part}.csv").open("wb") as file:
            write_csv(rows, file)
    return trained


def _split(history: History, days: float) -> tuple[History, History]:
    earlier = history.times < day(days)
    return keep_rows(history, earlier), keep_rows(history, ~earlier)
