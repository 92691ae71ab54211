"""The verdict's promises put to the test: faults of the promised sizes, planted in rows after the training period."""

import itertools

import numpy as np

from benchmarks import left_alone
from benchmarks.data_sets import command_line
from benchmarks.planted_faults import DAY, Case, cases, split
from benchmarks.timing import print_table
from foreshock_agent.bundle import Bundle
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.dataset.tag_sheet import read_tag_sheet
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.workflows.demo.pump import simulate_pump
from foreshock_trainer.workflows.train.pipeline import train

LEAD_IN = 30 * DAY
SIDES = {"high": (1, 1), "low": (-1, -1)}  # early and late. A sensor that is bad both ways gets one of each


def machines(data, seeds):
    for seed in seeds:
        yield split(f"Simulated pump, seed {seed}", simulate_pump(180, seed), None, 60, 120, ()), TrainOptions()
    for case in cases(data):
        yield case, TrainOptions(false_alarms="1/30d")
    tags = read_tag_sheet(data / "wind_years" / "tags.csv").tags("utc")
    for name in left_alone.TURBINES:
        training, later = left_alone.read_turbine(data, name)
        later = keep_rows(later, later.times > training.times[-1])
        yield Case(f"Wind turbine {name}, a year, with its tag sheet", training, later, ()), TrainOptions(sheet=tags)


def is_told(rule, case, untouched, sensor, start, size, within, is_drift):
    """In time, with this sensor first, and not within a day of being told so on the untouched rows."""
    faulty = case.with_fault(sensor, start, size, within if is_drift else 0.0)
    faulty = keep_rows(faulty, (faulty.times >= start - LEAD_IN) & (faulty.times <= start + within))
    anyway = np.array([time for time, name in untouched.tellings if name == sensor])
    told = [time for time, name in rule(faulty).tellings if name == sensor and time >= start]
    return any(not (np.abs(anyway - time) <= DAY).any() for time in told)


def promises_kept(case, spec, is_drift):
    """Each promised size, at the start of the later rows and at their end."""
    rule = left_alone.foreshock_rule(Bundle(spec))
    untouched, kept = rule(case.test), []
    for (sensor, own), is_late in itertools.product(spec.training.sensitivity.items(), (False, True)):
        size, within = (own.drift, own.drift_within) if is_drift else (own.step, own.step_within)
        start = case.test.times[-1] - within if is_late else case.test.times[0] + DAY
        side = SIDES.get(spec.tag(sensor).bad, (1, -1))[is_late]
        kept.append(is_told(rule, case, untouched, sensor, start, side * size, within, is_drift))
    return f"{sum(kept)} of {len(kept)}"


def row_for(case, options):
    trained = train(case.training, options, ReadOptions())
    spec = trained.fitted.spec
    is_fit = trained.verdict_text.startswith("Verdict: fit")
    steps, drifts = promises_kept(case, spec, is_drift=False), promises_kept(case, spec, is_drift=True)
    return [case.name, "yes" if is_fit else "no", f"{trained.scores.warning_time:.0%}", steps, drifts]


def main():
    data, seeds = command_line(__doc__, seeds=2)
    heading = ["Machine", "Called fit", "Warned, in the backtest", "Steps told in time", "Drifts told in time"]
    print_table(heading, [row_for(case, options) for case, options in machines(data, seeds)])


if __name__ == "__main__":
    main()
