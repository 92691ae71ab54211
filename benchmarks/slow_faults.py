"""Slow faults planted in measured turbines, and three real failures."""

import csv
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_predict

from benchmarks.data_sets import command_line
from benchmarks.planted_faults import DAY, cases, named_first, read_turbine, score, split
from benchmarks.timing import print_table
from foreshock_agent.bundle import Bundle
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.alarms import alarm_events
from foreshock_trainer.stages.validation.stops import held
from foreshock_trainer.workflows.train.pipeline import train

NEED = TrainOptions(false_alarms="1/30d")
# Before a real failure: training ends this many days ahead, and may start on the first day of the data.
WATCHED_DAYS, DATA_FROM = 30, "2017-06-01"
PEER_PYTHON = Path(__file__).parents[1] / ".venv-peer" / "bin" / "python"


def trained(history):
    return Bundle(train(history, NEED, ReadOptions()).fitted.spec)


def ewma(values, rows):
    return lfilter([1 / rows], [1, 1 / rows - 1], values, axis=0)


def worst(excess):
    """The column that is furthest past 1 in each row, or -1."""
    excess = np.nan_to_num(excess)
    return np.where(excess.max(axis=1) > 1, excess.argmax(axis=1), -1)


def fixed_limits(training):
    """An hour's median outside all that training saw."""

    def medians(history):
        rows = max(round(3600 / np.median(np.diff(history.times))), 1)
        padded = np.pad(history.values, ((rows - 1, 0), (0, 0)), "edge")
        return np.median(np.lib.stride_tricks.sliding_window_view(padded, rows, axis=0), axis=2)

    low, high = np.nanquantile(medians(training), [0, 1], axis=0)
    return lambda history: worst(np.abs(medians(history) - (low + high) / 2) / ((high - low) / 2))


def ridge_residuals(training):
    """Each sensor on the others and two averages of them; a 2-day mean of the residual less a 45-day mean."""
    step, mean, scale = (
        np.median(np.diff(training.times)),
        *(f(training.values, axis=0) for f in (np.nanmean, np.nanstd)),
    )

    def problems(history):
        scaled = np.nan_to_num((np.column_stack([*map(held, history.values.T)]) - mean) / scale)
        stacked = np.stack([scaled, *(ewma(scaled, 1 / (1 - 0.5 ** (step / half))) for half in (1800, 10_800))], axis=2)
        return [(np.delete(stacked, j, axis=1).reshape(len(scaled), -1), scaled[:, j]) for j in range(len(mean))]

    def slow(residuals):
        return np.abs(ewma(residuals, 2 * DAY / step) - ewma(residuals, 45 * DAY / step))

    models = [Ridge(10.0).fit(*problem) for problem in problems(training)]
    limits = 2.5 * np.array([slow(y - cross_val_predict(Ridge(10.0), x, y, cv=4)).max() for x, y in problems(training)])
    return lambda history: worst(
        np.column_stack([slow(y - model.predict(x)) for model, (x, y) in zip(models, problems(history), strict=True)])
        / limits
    )


def published_peer(case):
    """energy-fault-detector's verdict on each row, which `make accuracy` installs."""
    tests = [case.test.values, *(rows.values for *_, rows in case.ramps())]
    with tempfile.TemporaryDirectory() as name:
        training = {"training": case.training.values, "training_times": case.training.times}
        np.savez(Path(name, "rows.npz"), **training, tests=tests, test_times=case.test.times)
        script = Path(__file__).with_name("fault_detector_peer.py")
        run = subprocess.run([PEER_PYTHON, "-P", script, name], cwd=name, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        answers = dict(zip((each.tobytes() for each in tests), np.load(Path(name, "named.npy")), strict=True))
    return lambda history: answers[history.values.tobytes()]


def lasting(rule, case):
    """An alarm stands while most of the last day's rows are anomalies."""
    rows = round(DAY / np.median(np.diff(case.test.times)))

    def named(history):
        marks = rule(history)[:, None] == np.arange(len(history.columns))
        counts = lfilter(np.ones(rows), 1, marks, axis=0)
        return np.where(counts.sum(axis=1) > rows / 2, counts.argmax(axis=1), -1)

    return named


def planted_rows(name, rules, every_case):
    scores = [score(case, rule) for case, rule in zip(every_case, rules, strict=True)]
    days, span = (
        np.concatenate([own for own, _, _ in scores]),
        sum(np.ptp(case.test.times) for case in every_case) / DAY,
    )
    found, each = np.isfinite(days), ", ".join(str(np.isfinite(own).sum()) for own, _, _ in scores)
    raises, standing = np.sum([own[1:] for own in scores], axis=0)
    median = f"{np.median(days[found]):.0f}" if found.any() else "-"
    return [name, f"{found.sum()} of {len(days)}", each, median, f"{raises:.0f}", f"{standing / span:.1%}"]


def real_failures(data):
    with (data / "wind_turbines" / "failures.csv").open(newline="") as file:
        failures = list(csv.DictReader(file))
    for failure in failures:
        failed = np.datetime64(failure["Timestamp"][:19])
        days = (failed - np.datetime64(DATA_FROM)) / np.timedelta64(1, "D")
        case = split("", read_turbine(data, failure["Turbine_ID"]), DATA_FROM, days - WATCHED_DAYS, WATCHED_DAYS, ())
        alarms = {}
        for event in alarm_events(trained(case.training), case.test):
            ahead = (failed - np.datetime64(event.time[:-1])) / np.timedelta64(1, "D")
            alarm = alarms.setdefault(event.alarm_id, [event.sensors[0], ahead, 0.0])
            alarm[2] = ahead if event.state == "cleared" else 0.0
        seen = [f"{s.name} {s.change:+.2g}, {first:.1f} to {last:.1f} days ahead" for s, first, last in alarms.values()]
        yield [failure["Turbine_ID"], failure["Remarks"], f"{days - WATCHED_DAYS:.0f}", "; ".join(seen) or "nothing"]


def main():
    data, _ = command_line(__doc__)
    every_case = list(cases(data))
    bundles = [trained(case.training) for case in every_case]
    rules = {
        "Foreshock": [functools.partial(named_first, bundle) for bundle in bundles],
        "Fixed limits": [fixed_limits(case.training) for case in every_case],
        "Ridge residuals": [ridge_residuals(case.training) for case in every_case],
    }
    if PEER_PYTHON.exists():
        rules["energy-fault-detector"] = peers = [published_peer(case) for case in every_case]
        rules["The same, for most of a day"] = list(map(lasting, peers, every_case))
    heading = ["Rule", "Found", "By case", "Median days to find", "Raises, untouched", "In alarm, untouched"]
    print_table(heading, [planted_rows(name, own, every_case) for name, own in rules.items()])
    print_table(["Turbine", "Failure", "Days trained on", "Alarms in the 30 days before"], list(real_failures(data)))


if __name__ == "__main__":
    main()
