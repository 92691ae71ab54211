"""The demo's pump, retrained each month while its bearing creeps, and a later fault. The data is simulated."""

import dataclasses

import numpy as np

from benchmarks.timing import print_table
from foreshock_trainer.data.dataset.answers import seconds
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.alarms import said_of
from foreshock_trainer.stages.methods.fit import as_bundle
from foreshock_trainer.workflows.demo.pump import DAY_SECONDS, simulate_pump
from foreshock_trainer.workflows.retrain.pipeline import retrain
from foreshock_trainer.workflows.train.pipeline import train

BEARING = "bearing_temp_c"
FIRST_DAYS, MONTH, RETRAININGS, LATER_DAYS = 60, 30, 5, 90
LAST_RETRAINING = FIRST_DAYS + RETRAININGS * MONTH
CREEP_A_DAY, FAULT_A_DAY = 0.01, 0.1
SEEDS = 2


def days_of(history):
    return (history.times - history.times[0]) / DAY_SECONDS


def warming(history, from_day, a_day):
    values = history.values.copy()
    values[:, history.columns.index(BEARING)] += a_day * np.maximum(days_of(history) - from_day, 0)
    return dataclasses.replace(history, values=values.round(3))


def trained(history, until_day):
    return as_bundle(train(keep_rows(history, days_of(history) < until_day), TrainOptions(), ReadOptions()).fitted)


def retrained_monthly(first, history):
    """The bundle that runs after each retraining. A refusal leaves the one before."""
    bundles = [first]
    for month in range(1, RETRAININGS + 1):
        so_far = keep_rows(history, days_of(history) < FIRST_DAYS + month * MONTH)
        result = retrain(bundles[-1], so_far, [], TrainOptions(), ReadOptions())
        bundles.append(bundles[-1] if result.decision.objections else as_bundle(result.trained.fitted))
    return bundles[1:]


def days_until_told(bundle, history, from_day):
    start = history.times[0] + from_day * DAY_SECONDS
    findings = said_of(bundle, keep_rows(history, history.times >= start)).findings
    told = [seconds(each.time) for each in findings if each.is_told and each.sensors[0].name == BEARING]
    return f"{(told[0] - start) / DAY_SECONDS:.1f}" if told else "never"


def rows_for(seed):
    healthy = simulate_pump(LAST_RETRAINING + LATER_DAYS, seed)
    creeping = warming(healthy, FIRST_DAYS, CREEP_A_DAY)
    # The later fault is in a bearing that has been put right, so that no bundle has a head start from the creep.
    faulty = warming(healthy, LAST_RETRAINING, FAULT_A_DAY)
    later = keep_rows(healthy, days_of(healthy) >= LAST_RETRAINING)
    first = trained(creeping, FIRST_DAYS)
    ways = {
        "The first bundle": [first],
        "Retrained monthly": retrained_monthly(first, creeping),
        "Trained afresh on all the rows": [trained(creeping, LAST_RETRAINING)],
    }
    for name, bundles in ways.items():
        steps = ", ".join(f"{bundle.spec.training.sensitivity[BEARING].step:g}" for bundle in bundles)
        creep = days_until_told(bundles[-1], creeping, LAST_RETRAINING)
        fault = days_until_told(bundles[-1], faulty, LAST_RETRAINING)
        needless = sum(each.is_told for each in said_of(bundles[-1], later).findings)
        yield [seed, name, len(set(bundles)), steps, creep, fault, needless]


def main():
    heading = [
        "Seed",
        "Way",
        "Bundles",
        "Smallest step, °C",
        "Days to tell the creep",
        "The fault",
        "Told when healthy",
    ]
    print_table(heading, [row for seed in range(SEEDS) for row in rows_for(seed)])


if __name__ == "__main__":
    main()
