"""Trained on what a historian kept of simulated sensors, and run on their raw samples."""

import dataclasses

import numpy as np

from benchmarks.planted_faults import named_first
from benchmarks.timing import print_table
from foreshock_trainer.data.settings.options import TrainOptions
from support.machines import EXPORTS, PUMP, fit, history_of, noise, pump

SEEDS, TRAINING_ROWS, TEST_ROWS, STEP_ROWS, DEVIATIONS = range(5), 6000, 3000, 100, 6


def white_noise(seed):
    """The training rows, the later ones, the column that steps and its deviation."""
    return history_of(noise(TRAINING_ROWS, 4, seed)), history_of(noise(TEST_ROWS, 4, seed + 100)), 1, 1.0


def varying_load(seed):
    training, column = pump(TRAINING_ROWS, seed), PUMP.index("vibration")
    return training, pump(TEST_ROWS, seed + 100), column, training.values[:, column].std()


def compressed(history, export):
    """Each sensor in units of its noise, so that one dead band suits them all."""
    unit = np.diff(history.values, axis=0).std(axis=0) / np.sqrt(2)
    return dataclasses.replace(history, values=export(history.values / unit) * unit)


def trial(machine, export, seed):
    """The share of healthy rows in alarm, that outside the trained range, and the rows until a step is found."""
    training, later, column, deviation = machine(seed)
    training = compressed(training, export)
    bundle = fit(training, TrainOptions())
    outside = (later.values < training.values.min(axis=0)) | (later.values > training.values.max(axis=0))
    standing = named_first(bundle, later) >= 0
    later.values[-STEP_ROWS:, column] += DEVIATIONS * deviation
    found = named_first(bundle, later)[-STEP_ROWS:] == column
    return standing.mean(), outside.any(axis=1).mean(), found.argmax() + 1 if found.any() else np.nan


def main():
    rows = []
    for machine in (white_noise, varying_load):
        for export in (np.copy, *EXPORTS):
            standing, outside, delays = np.transpose([trial(machine, export, seed) for seed in SEEDS])
            found = f"{np.isfinite(delays).sum()} of {len(delays)}"
            shares = f"{standing.mean():.1%} ({standing.max():.1%})", f"{outside.mean():.1%}"
            rows.append([machine.__name__, export.__name__, *shares, found, f"{np.nanmax(delays):.0f}"])
    print_table(["Machine", "Export", "In alarm (worst)", "Outside fixed limits", "Steps found", "Most rows"], rows)


if __name__ == "__main__":
    main()
