"""RUL and first alarms on NASA's simulated turbofans."""

import numpy as np

from benchmarks.data_sets import command_line
from benchmarks.timing import print_table, spread
from foreshock_trainer.data.dataset.splits import cut_at, keep_rows
from foreshock_trainer.data.history import ReadOptions, read_history, unit_slices
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.alarms import alarm_events, final_estimates
from foreshock_trainer.stages.rul.errors import asymmetric_score, rmse
from support.machines import fit

REGIMES = {"FD001": (), "FD002": ("setting1", "setting2", "setting3")}
CAP, MIN_LEAD = 125, 5


def read(data, name, part):
    reading = ReadOptions(time="cycle", unit="unit", failure="failed", label_columns=REGIMES[name])
    return read_history([data / "cmapss" / f"{name}_{part}.csv.gz"], reading)


def rul_figures(data, name, seed):
    """At the last row of each test engine."""
    bundle = fit(read(data, name, "train"), TrainOptions(rul_cap=str(CAP), regime=REGIMES[name], seed=seed), rul=True)
    estimates = final_estimates(bundle, read(data, name, "test"))
    units, truth = np.loadtxt(data / "cmapss" / f"{name}_truth.csv", int, delimiter=",", skiprows=1).T
    low, median, high = np.array([(e.low, e.median, e.high) for e in (estimates[str(unit)] for unit in units)]).T
    capped = np.minimum(truth, CAP)
    covered = 100 * np.mean((low <= capped) & (capped <= high))
    return rmse(median - capped), rmse(median - truth), asymmetric_score(median - capped), covered, capped.std()


def first_alarm_figures(data, name, seed):
    """Fitted on the first 60% of the run-to-failure engines, and run on the rest."""
    history = read(data, name, "train")
    later = cut_at(history, 0.6).passed(history)
    options = TrainOptions(horizon=str(CAP), min_lead=str(MIN_LEAD), regime=REGIMES[name], seed=seed)
    bundle, unseen = fit(keep_rows(history, ~later), options), keep_rows(history, later)
    first = {event.asset: event.time for event in reversed(alarm_events(bundle, unseen))}
    lives = zip(unseen.unit_names, unit_slices(unseen.unit_starts), strict=True)
    leads = np.array([unseen.times[rows][-1] - first.get(unit, np.inf) for unit, rows in lives])
    in_time = 100 * np.mean((leads >= MIN_LEAD) & (leads <= CAP))
    return len(leads), in_time, (leads > CAP).sum(), (leads < MIN_LEAD).sum(), np.median(leads)


def main():
    data, seeds = command_line(__doc__)
    for figures, heading in (
        (first_alarm_figures, ["Unseen engines", "First alarm in time, %", "Too early", "Too late", "Median lead"]),
        (rul_figures, ["RMSE, capped", "Uncapped", "Mean score", "Coverage, %", "Best constant's RMSE"]),
    ):
        runs = {name: [figures(data, name, seed) for seed in seeds] for name in REGIMES}
        print_table(["Set", *heading], [[name, *map(spread, zip(*own, strict=True))] for name, own in runs.items()])


if __name__ == "__main__":
    main()
