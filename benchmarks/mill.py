"""The backtest on the paper mill (measured data), and on the same sensors with failures drawn at random."""

import dataclasses

import numpy as np

from benchmarks.data_sets import command_line, read_mill
from benchmarks.timing import print_table, spread
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.evaluate.backtest.folds import backtest
from foreshock_trainer.evaluate.backtest.scores import score_folds
from foreshock_trainer.evaluate.backtest.wording import BASELINE_NAMES

NEED = TrainOptions(horizon="60min", min_lead="6min", settle="20min", warning_time="20%", regime=("x28",))
DRAWS = 3


def scores(history, seed, **effort):
    plan = make_plan(history, dataclasses.replace(NEED, seed=seed), ReadOptions())
    return score_folds(backtest(history, plan, **effort))


def cells(runs):
    return [
        f"{spread([run.caught for run in runs])} of {runs[0].failures}",
        spread([run.caught_by_chance for run in runs]),
        spread([100 * run.warning_time for run in runs]),
        spread([run.false_alarms_per_day for run in runs], 2),
        spread([run.p_value for run in runs], 2),
    ]


def main():
    data, seeds = command_line(__doc__)
    history = read_mill(data)
    runs = [scores(history, seed) for seed in seeds]
    rows = [["Foreshock", *cells(runs)]]
    rows += [[f"  fold {n + 1}", *cells([run.folds[n] for run in runs])] for n in range(len(runs[0].folds))]
    rows += [[label, *cells([run.baselines[name] for run in runs])] for name, label in BASELINE_NAMES.items()]
    print_table(["Rule", "Caught", "By chance", "Under warning, %", "False alarms a day", "p"], rows)
    figures = {
        "Catches that the sensors add": lambda run: run.sensors_add.caught,
        "Its p": lambda run: run.sensors_add.p_value,
        "RUL RMSE, min": lambda run: run.rul.rmse / 60,
        "A constant's": lambda run: run.rul.constant_rmse / 60,
        "Coverage, %": lambda run: 100 * run.rul.coverage,
        "The table's RMSE": lambda run: run.lifetimes.rmse / 60,
        "Its coverage, %": lambda run: 100 * run.lifetimes.coverage,
    }
    print_table(list(figures), [[spread([figure(run) for run in runs]) for figure in figures.values()]])

    draws = []
    for draw in range(DRAWS):
        redrawn = dataclasses.replace(history, failed=np.random.default_rng(draw).permutation(history.failed))
        draws.append(scores(redrawn, 0, rul_from=np.inf, with_paper=False))
    unconvinced = sum(run.verdict == "no_better_than_chance" for run in draws)
    print_table(
        ["Redrawn failure times", "no_better_than_chance", "p", "Under warning, %"],
        [[DRAWS, unconvinced, spread([r.p_value for r in draws], 2), spread([100 * r.warning_time for r in draws])]],
    )


if __name__ == "__main__":
    main()
