"""Alarms on the SKAB pump rig (measured data), fitted on each file's first 400 rows with no labels."""

import dataclasses

import numpy as np
from scipy.signal import lfilter

from benchmarks.data_sets import command_line
from benchmarks.planted_faults import named_first
from benchmarks.timing import print_table
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.data.settings.options import TrainOptions
from support.machines import fit

TRAINING_ROWS, WINDOW_SECONDS, FALSE_ALARM_COST = 400, 60, 0.11
LABELS = ("anomaly", "changepoint")


def labelled_files(data):
    return sorted(path for path in (data / "skab").glob("*/*.csv") if path.parent.name != "anomaly-free")


def read_file(path):
    """The sensors alone, and each row's two labels."""
    labelled = read_history([path], ReadOptions())
    labels = [labelled.columns.index(name) for name in LABELS]
    columns = tuple(name for name in labelled.columns if name not in LABELS)
    history = dataclasses.replace(labelled, columns=columns, values=np.delete(labelled.values, labels, axis=1))
    return history, *(labelled.values[:, labels] == 1).T


def run_file(path, options):
    """The tested rows' times, labelled changes and raises; then their labels, and where each rule's alarm stands."""
    history, anomaly, change = read_file(path)
    tested = np.arange(len(history.times)) >= TRAINING_ROWS
    named = named_first(fit(keep_rows(history, ~tested), options), history)
    raised = (named >= 0) & (np.roll(named, 1) < 0)
    times = (history.times[tested & rows] for rows in (True, change, raised))
    return *times, np.array([anomaly, named >= 0, control_chart(history.values), tested])[:, tested]


def control_chart(values):
    """A 15-row mean beyond five of its training deviations; five times that for a sensor that wandered."""
    training = values[:TRAINING_ROWS]
    means = lfilter(np.ones(15) / 15, 1, values - training.mean(axis=0), axis=0)
    deviation = means[:TRAINING_ROWS].std(axis=0)
    wandered = deviation > 0.6 * training.std(axis=0)
    return (np.abs(means) > 5 * deviation * np.where(wandered, 5, 1)).any(axis=1)


def by_rows(anomaly, standing):
    hits = (anomaly & standing).sum()
    return f"{2 * hits / (anomaly.sum() + standing.sum()):.2f}", f"{standing[~anomaly].mean():.1%}"


def earnings(changes, alarms):
    """NAB's standard profile: the sum for one file, and the number of changes that were noticed."""
    total, noticed, outside, end = 0.0, 0, np.ones(len(alarms), bool), -np.inf
    for change in changes:
        start, end = max(change, end), change + WINDOW_SECONDS
        inside = (alarms >= start) & (alarms <= end)
        outside &= ~inside
        if inside.any():
            x = np.pi * ((alarms[inside][0] - start) / (end - start) - 0.5)
            total += -FALSE_ALARM_COST + (1 + FALSE_ALARM_COST) / 2 * (1 - np.tanh(x) / np.tanh(np.pi / 2))
            noticed += 1
    return total - (len(changes) - noticed) - FALSE_ALARM_COST * outside.sum(), noticed


def figures(changes, alarms):
    total, noticed = np.sum([earnings(*pair) for pair in zip(changes, alarms, strict=True)], axis=0)
    count = sum(map(len, changes))
    return f"{100 * (total + count) / (2 * count):.1f}", sum(map(len, alarms)), f"{noticed:.0f} of {count}"


def timer(times, period):
    return [own[period - 1 :: period] for own in times]


def period_for(times, alarms):
    return min(range(1, 1000), key=lambda period: abs(sum(map(len, timer(times, period))) - alarms))


def main():
    data, _ = command_line(__doc__)
    files = labelled_files(data)
    times, changes, raises, marks = zip(*(run_file(file, TrainOptions()) for file in files), strict=True)
    anomaly, *standing = np.hstack(marks)
    rules = zip(("Foreshock", "A control chart", "Always in alarm"), standing, strict=True)
    print_table(["Rule", "F1", "Healthy rows in alarm"], [[name, *by_rows(anomaly, own)] for name, own in rules])
    period = period_for(times, sum(map(len, raises)))
    rows = [["Foreshock", *figures(changes, raises)]]
    rows.append([f"A timer with as many, every {period} rows", *figures(changes, timer(times, period))])
    rows.append(["A timer, every 60 rows", *figures(changes, timer(times, 60))])
    print_table(["Rule", "NAB standard", "Alarms", "Changes noticed"], rows)


if __name__ == "__main__":
    main()
