"""The flags of the commands that fit: `train` and `backtest`."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import click

from foreshock_agent.bundle import load_bundle
from foreshock_trainer.cli.options import Flags, grouped, split_names
from foreshock_trainer.data.history import History, ReadOptions, read_history
from foreshock_trainer.data.settings.options import MAX_SEED, TrainOptions
from foreshock_trainer.data.settings.reconciling import read_for_training

_FLAGS: Flags = {
    "tags": {"metavar": "FILE", "help": "The tag sheet: each tag's part, role, units and limits. CSV or a workbook."},
    "horizon": {"metavar": "TIME", "help": "How long before a failure a warning is of use, such as 60min."},
    "min_lead": {"metavar": "TIME", "help": "The least notice that is of use."},
    "settle": {"metavar": "TIME", "help": "How long after a restart nothing is monitored."},
    "window": {"metavar": "TIME", "help": "The length of the two windows whose means are compared."},
    "false_alarms": {"metavar": "RATE", "help": "The budget as a rate, such as 2/day."},
    "warning_time": {"metavar": "SHARE", "help": "The budget as time under warning, such as 20%."},
    "regime": {"metavar": "A,B", "multiple": True, "callback": split_names, "help": "A grade, or set-points."},
    "running": {"metavar": "COL[>N|=WORD]", "help": "The signal that says the machine is running."},
    "conditions": {
        "metavar": "A,B",
        "multiple": True,
        "callback": lambda _context, _flag, given: ",".join(given) or None,
        "help": "Load, speed or weather: they explain other sensors and never alarm.  [default: inferred]",
    },
    "exclude": {"metavar": "FILE", "help": "A list of periods that were not healthy: start, end, and optionally unit."},
    "valid": {
        "metavar": "COL=LOW..HIGH",
        "multiple": True,
        "callback": lambda _context, _flag, given: ",".join(given) or None,
        "help": "A reading outside this range is bad, not a fault.",
    },
    "rul_cap": {"metavar": "TIME", "help": "The longest RUL to answer."},
    "method": {"type": click.Choice(["default", "paper"], case_sensitive=False), "help": "[default: default]"},
    "ard_cut": {
        "type": click.FloatRange(0, 1e6, min_open=True),
        "metavar": "LENGTH",
        "help": "Select the sensors with a shorter length-scale.",
    },
    "max_sensors": {"type": click.IntRange(1, 100), "metavar": "N", "help": "The most sensors in the WMD."},
    "seed": {"type": click.IntRange(0, MAX_SEED), "metavar": "N", "help": "[default: 0]"},
}


def training_options(function: Callable[..., None]) -> Callable[..., None]:
    """`function` receives the flags as `options`, and `like`."""
    like = click.option("--like", type=Path, metavar="BUNDLE", help="Repeat this bundle's columns and settings.")
    return like(grouped(function, "options", TrainOptions, _FLAGS))


def read_to_fit(
    paths: Sequence[Path], reading: ReadOptions, options: TrainOptions, like: Path | None
) -> tuple[History, TrainOptions, ReadOptions]:
    earlier = load_bundle(like).spec if like else None
    return read_for_training(functools.partial(read_history, paths), reading, options, earlier)
