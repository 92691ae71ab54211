"""The paper's RUL tables rerun on the mill (measured data), beside a constant answer.

Every model answers on the same rows: the monitored rows of the cycles that finish in the last 20%.
"""

import dataclasses

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from benchmarks.data_sets import command_line, read_mill
from benchmarks.timing import print_table, spread
from foreshock_trainer.data.dataset.splits import cut_at, spaced_rows
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.scanning.runs import cycles_of, trace_rows
from foreshock_trainer.stages.methods.paper import fit_paper
from foreshock_trainer.stages.preprocessing import preprocess
from foreshock_trainer.stages.rul import paper
from foreshock_trainer.stages.rul.errors import rmse, score_at_cap
from foreshock_trainer.stages.rul.optimisation import repeatable
from foreshock_trainer.stages.rul.samples import rul_shape, take_samples

NEED = TrainOptions(horizon="60min", min_lead="6min", settle="20min", method="paper")
# Each model's options, and the RMSE that the paper gives for it.
MODELS = {
    "LSTM": ({}, 0.3634),
    "Bi-LSTM": ({}, 0.4327),
    "CPD+LSTM: 8 sensors, window 6 min": ({}, 0.1560),
    "Cut 0.3": ({"ard_cut": 0.3}, 0.6326),
    "Cut 0.45": ({"ard_cut": 0.45}, 0.1560),
    "Cut 0.6": ({"ard_cut": 0.6}, 0.2082),
    "Window 4 min": ({"window": "4min"}, 0.2385),
    "Window 8 min": ({"window": "8min"}, 0.3855),
    "Window 10 min": ({"window": "10min"}, 0.8416),
}


def figures(answers, truth, age, cap, shares=None):
    """The normalised RUL runs from 1 to 0 in each cycle. An answer is brought to it by the age, which is known."""
    shares = answers / (answers + age) if shares is None else shares
    return rmse(answers - truth) / 60, score_at_cap(answers - truth, cap), rmse(shares - truth / (truth + age))


@threadpool_limits.wrap(1)
def rerun(history, name, seed):
    """Sensors read, threshold and figures of a model; then the figures of two constants."""
    plan = make_plan(history, dataclasses.replace(NEED, seed=seed, **MODELS[name][0]), ReadOptions())
    fitted, cut = fit_paper(preprocess(cut_at(history, 0.6).before(history), plan), plan), cut_at(history, 0.8)
    spec, plain = fitted.spec, name in ("LSTM", "Bi-LSTM")
    earlier, whole = cycles_of(cut.before(history), spec), cycles_of(history, spec)
    shape, finished = rul_shape(fitted, earlier, None), earlier.monitored & earlier.finished[earlier.cycle]
    shape = replace(shape, sensors=spec.sensor_names) if plain else shape
    rows = finished if plain else paper.after_first_alarm(earlier, trace_rows(spec, earlier.timeline)["alarm"])
    samples = take_samples(spec, shape, earlier, spaced_rows(rows, paper.TRAINING_ROWS))
    if plain:  # a constant input is given no weight, so these see no WMD
        samples.windows[:, :, len(shape.sensors)] = 0
    tested = np.flatnonzero(whole.monitored & whole.finished[whole.cycle] & cut.passed(whole.timeline))
    with repeatable(seed):
        model = paper.fit_point_lstm(*paper.split_by_cycle(samples), bidirectional=name == "Bi-LSTM")
        answers = shape.cap * paper.predict(model, take_samples(spec, shape, whole, tested)).numpy().clip(0, 1)
    step = spec.grid.step
    known = (step * whole.remaining[tested], step * trace_rows(spec, whole.timeline)["age"][tested], shape.cap)
    constant = figures(step * earlier.remaining[finished].mean(), *known, shares=0.5)
    hindsight = figures(known[0].mean(), *known)
    return (len(shape.sensors), spec.alarm.threshold, *figures(answers, *known)), constant, hindsight


def main():
    data, seeds = command_line(__doc__, seeds=1)
    history, rows = read_mill(data, ignore=("x28", "x61"), regime=()), []
    for name, (_, published) in MODELS.items():
        own, constant, hindsight = zip(*(rerun(history, name, seed) for seed in seeds), strict=True)
        rows.append([name, *map(spread, zip(*own, strict=True)), published])
    for name, runs in (("The training rows' mean, or 0.5", constant), ("The tested rows' own mean", hindsight)):
        rows.append([name, "-", "-", *(f"{figure:.3g}" for figure in runs[0]), "-"])
    print_table(["Model", "Sensors", "Threshold", "RMSE, min", "Score", "RMSE, normalised", "The paper's RMSE"], rows)


if __name__ == "__main__":
    main()
