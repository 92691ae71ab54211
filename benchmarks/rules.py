"""What each of the detector's rules is worth: each is switched off in turn, on measured and simulated machines."""

import dataclasses
import functools
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks import left_alone, planted_faults, skab
from benchmarks.data_sets import command_line
from benchmarks.timing import print_table
from foreshock_agent.bundle import Bundle
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.stages.calibration import bands
from foreshock_trainer.stages.methods import default, findings
from foreshock_trainer.stages.preprocessing import preprocess
from support.machines import history_of, noise, pump

SEEDS = 4
WITHOUT = {
    "Nothing": nullcontext(),
    "Student's t": patch.object(bands, "_LEAST_FREEDOM", 1e9),
    "Heavy tails": patch.object(bands, "_TAIL_POWER", 0.0),
    "Discounting a lone extreme": patch.object(bands, "_LONE_EXTREME", 1e9),
    "A short history's wander": patch.multiple(bands, _WANDER_GROWTH=0.0, _LEAST_WANDER=0.0),
    "Another season's error": patch.object(bands, "_MODEL_ERROR", 0.0),
    "The parts' WMD": patch.object(default, "fit_parts", lambda *_: ()),
    "`range`": patch.object(default, "with_ranges", lambda spec, _: spec),
    "`change`": patch.dict(findings._BANDS_TO_PASS, change=np.inf),
    "`spread`": patch.dict(findings._BANDS_TO_PASS, spread=np.inf),
    "Counting false alarms": patch.object(findings, "_MOST_BANDS_FOR_AN_ALERT", 1.0),
}


def prepared(training, options=TrainOptions()):  # noqa: B008 (it is frozen)
    """A function that fits the detector. The expected values, which no rule here changes, are fitted once."""
    plan = make_plan(training, options, ReadOptions())
    data = preprocess(training, plan)
    return lambda: Bundle(default.fit_default(data, plan).spec)


def wandering(rows, memory, seed):
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise(rows + 2000, 8, seed), axis=0)[2000:]
    return history_of(slow + 0.3 * noise(rows, 8, seed + SEEDS))


def simulated_machines():
    """Each with its detector, its later rows, and those rows with a step and with added noise in one sensor."""
    for seed in range(SEEDS):
        kinds = [
            (pump(12_000, seed, season=15), 4000, "bearing", 3.0),
            (history_of(noise(9000, 8, seed)), 3000, "x1", 2.0),
            (wandering(9000, 0.99, seed), 3000, "x1", 6.0),
            (wandering(1200, 0.9, seed), 400, "x1", 6.0),
        ]
        for history, training_rows, sensor, size in kinds:
            is_later = np.arange(len(history.times)) >= training_rows
            later, faulty = keep_rows(history, is_later), []
            onset = len(later.times) // 3
            for fault in (size, size * noise(len(later.times) - onset, 1, seed)[:, 0]):
                values = later.values.copy()
                values[onset:, later.columns.index(sensor)] += fault
                faulty.append(dataclasses.replace(later, values=values))
            yield prepared(keep_rows(history, ~is_later)), later, faulty, sensor, later.times[onset]


def simulated_cells(machines):
    false_alarms = found = 0
    for fit, healthy, faulty, sensor, onset in machines:
        rule = left_alone.foreshock_rule(fit())
        false_alarms += len(rule(healthy).tellings)
        for rows in faulty:
            found += any(name == sensor and time >= onset for time, name in rule(rows).tellings)
    return [f"{found} of {2 * len(machines)}", false_alarms]


def slow_fault_cells(cases):
    scores = [planted_faults.score(case, functools.partial(planted_faults.named_first, fit())) for case, fit in cases]
    found = sum(np.isfinite(days).sum() for days, _, _ in scores)
    span = sum(np.ptp(case.test.times) for case, _ in cases) / planted_faults.DAY
    return [found, sum(raises for _, raises, _ in scores), f"{sum(days for _, _, days in scores) / span:.1%}"]


def skab_cells(files):
    standing = [planted_faults.named_first(fit(), history)[skab.TRAINING_ROWS :] >= 0 for history, _, fit in files]
    return skab.by_rows(np.hstack([anomaly[skab.TRAINING_ROWS :] for _, anomaly, _ in files]), np.hstack(standing))


@threadpool_limits.wrap(1)
def main():
    data, _ = command_line(__doc__)
    machines = list(simulated_machines())
    cases = [(case, prepared(case.training, TrainOptions(false_alarms="1/30d"))) for case in planted_faults.cases(data)]
    files = []
    for history, anomaly, _ in map(skab.read_file, skab.labelled_files(data)):
        training = keep_rows(history, np.arange(len(anomaly)) < skab.TRAINING_ROWS)
        files.append((history, anomaly, prepared(training)))
    february, later, leaks = left_alone.read_compressor(data)
    fit_compressor = prepared(february, left_alone.all_watched(february))
    rows = []
    for name, switched_off in WITHOUT.items():
        with switched_off:
            compressor = left_alone.score_compressor(left_alone.foreshock_rule(fit_compressor())(later), leaks)
            rows.append(
                [name, *simulated_cells(machines), *slow_fault_cells(cases), *skab_cells(files), *compressor[:2]]
            )
    heading = ["Without", "Simulated: found", "False alarms", "Slow faults: found", "Raises", "In alarm"]
    print_table([*heading, "SKAB: F1", "Healthy in alarm", "Leaks told", "Days with a telling"], rows)


if __name__ == "__main__":
    main()
