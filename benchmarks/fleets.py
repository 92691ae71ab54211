"""Bearings and filters run to failure (measured data), beside the best fixed limit on one sensor.

There are three folds by unit: the sorted names, every third.
"""

import dataclasses
import itertools

import numpy as np
from msgspec.structs import replace

from benchmarks.data_sets import command_line
from benchmarks.timing import print_table
from foreshock_agent.bundle.spec import Validation
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.maths.metrics.warnings import judge, pool
from foreshock_trainer.scanning.runs import cycles_of, trace_rows
from support.machines import fit

FLEETS = {
    "femto_bearings": TrainOptions(horizon="1200s", min_lead="60s", settle="300s"),
    "filter_clogging": TrainOptions(horizon="25s", min_lead="3s", settle="2s"),
}
FOLDS, MEDIAN_ROWS, LIMITS_TRIED = 3, 5, 60


def judged(cycles, standing):
    return judge(cycles, standing, np.ones(len(standing), bool))


def running_medians(cycles, column):
    values, medians = cycles.timeline.rows[:, column], np.full(len(cycles.timeline), np.nan)
    for unit in cycles.timeline.units:
        windows = np.lib.stride_tricks.sliding_window_view(values[unit], MEDIAN_ROWS)
        medians[unit][MEDIAN_ROWS - 1 :] = np.median(windows, axis=1)
    return medians


def fixed_limit(training, test, sensors):
    """The sensor, side and limit with the most catches beyond chance, less a fifth for each false alarm."""
    trials = []
    for column, sign in itertools.product(range(sensors), (1, -1)):
        levels = sign * running_medians(training, column)
        for limit in np.nanquantile(levels, 1 - np.geomspace(0.001, 0.5, LIMITS_TRIED)):
            outcome = judged(training, levels > limit)
            worth = outcome.caught.sum() - len(outcome.deadlines) * outcome.warning_time - outcome.false_alarms / 5
            trials.append((worth, column, sign, limit))
    _, column, sign, limit = max(trials)
    return judged(test, sign * running_medians(test, column) > limit)


def folds(history, options):
    unit_of_row = np.repeat(np.argsort(np.argsort(history.unit_names)), np.diff(history.unit_starts))
    for fold in range(FOLDS):
        training, test = (keep_rows(history, (unit_of_row % FOLDS == fold) == side) for side in (False, True))
        spec = fit(training, options).spec
        # Both rules are scored on the same rows, whatever start-ups the bundle leaves out.
        fitted_on, tested = (cycles_of(rows, replace(spec, validation=Validation())) for rows in (training, test))
        yield (
            judged(tested, trace_rows(spec, tested.timeline)["alarm"]),
            fixed_limit(fitted_on, tested, len(spec.sensors)),
        )


def main():
    data, seeds = command_line(__doc__, seeds=1)
    rows = []
    for (name, options), seed in itertools.product(FLEETS.items(), seeds):
        history = read_history([data / name / f"{name}.csv.gz"], ReadOptions(unit="unit", failure="failed"))
        outcomes = zip(*folds(history, dataclasses.replace(options, seed=seed)), strict=True)
        for rule, own in zip(("Foreshock", "The best fixed limit"), map(pool, outcomes), strict=True):
            rows.append(
                [name, rule, f"{own.caught.sum()} of {len(own.deadlines)}", own.false_alarms, f"{own.warning_time:.1%}"]
            )
    print_table(["Data", "Rule", "Caught", "False alarms", "Under warning"], rows)


if __name__ == "__main__":
    main()
