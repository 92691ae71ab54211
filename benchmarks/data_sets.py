"""The public data sets, read with the flags that describe them. docs/accuracy.md says where to get each."""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from foreshock_trainer.detection.groundwork import lay_groundwork
from foreshock_trainer.history import ReadOptions, read_history
from foreshock_trainer.training.fitting import as_bundle, fit_detector, with_rul_model
from foreshock_trainer.training.plan import make_plan


def command_line(description, seeds=3):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds papermill/, cmapss/ and skab/")
    parser.add_argument("--seeds", type=int, default=seeds)
    arguments = parser.parse_args()
    return arguments.data, range(arguments.seeds)


def read_mill(data, ignore=("x61",), regime=("x28",)):
    reading = ReadOptions(failure="y", ignore=ignore, label_columns=regime)
    return read_history([data / "papermill" / "papermill.csv.gz"], reading)


@threadpool_limits.wrap(1)
def fit(history, options, rul=False):
    """The bundle that `train` makes by the default method, without its verdict and report."""
    plan = make_plan(history, options, ReadOptions())
    ground = lay_groundwork(history, plan)
    fitted = fit_detector(ground, plan)
    return as_bundle(with_rul_model(fitted, ground.cycles, plan) if rul else fitted)
