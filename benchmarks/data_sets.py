"""The public data sets, read with the flags that describe them. docs/accuracy.md says where to get each."""

import argparse
from pathlib import Path

from foreshock_trainer.data.history import ReadOptions, read_history

MILL = Path("papermill", "papermill.csv.gz")


def command_line(description, seeds=3):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds the public data sets")
    parser.add_argument("--seeds", type=int, default=seeds)
    arguments = parser.parse_args()
    return arguments.data, range(arguments.seeds)


def read_mill(data, ignore=("x61",), regime=("x28",)):
    reading = ReadOptions(failure="y", ignore=ignore, label_columns=regime)
    return read_history([data / MILL], reading)
