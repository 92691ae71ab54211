"""ARD beside simpler ways to find a sensor's inputs, on the turbines' training rows alone (measured data).

Each way is fitted on three quarters of them, and predicts the last. Errors are in the sensor's deviations.
"""

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from benchmarks.data_sets import command_line
from benchmarks.planted_faults import DAY, cases
from benchmarks.timing import print_table
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.stages.expected.basis import Basis, lagged_columns
from foreshock_trainer.stages.expected.fit import QUARTERS
from foreshock_trainer.stages.expected.regression import Screen, fit_regression
from foreshock_trainer.stages.preprocessing import preprocess

MOST_CORRELATED = 3


def flat(basis, inputs, width=None):
    return np.hstack(basis.columns[inputs, :, :width]).astype(float)


def by_ridge(early, late, sensor, inputs, width=None):
    model = RidgeCV(np.geomspace(0.1, 1000, 5), cv=KFold(QUARTERS), scoring="neg_mean_squared_error")
    model.fit(flat(early, inputs, width), np.nan_to_num(early.scaled[:, sensor]))
    return model.predict(flat(late, inputs, width)), len(inputs)


def predictions(early, late, sensor):
    """Each way's expected values for the late rows, and its number of inputs."""
    allowed = np.arange(len(early.columns)) != sensor
    others, screened = np.flatnonzero(allowed), Screen(early).inputs(sensor, allowed)
    fit = fit_regression(early, sensor, screened, np.arange(len(early.rows)) * QUARTERS // len(early.rows))
    ties = np.abs(np.corrcoef(np.nan_to_num(early.scaled).T)[sensor]) * allowed[:-1]
    return {
        "Forward selection, then ARD": (
            flat(late, fit.inputs) @ fit.weights[0].ravel() + fit.intercepts[0],
            len(fit.inputs),
        ),
        "Forward selection, then ridge": by_ridge(early, late, sensor, screened),
        "Ridge on all": by_ridge(early, late, sensor, others),
        "Ridge on all, without curves": by_ridge(early, late, sensor, others, len(early.lags)),
        "Ridge on the three most correlated": by_ridge(early, late, sensor, np.argsort(-ties)[:MOST_CORRELATED]),
        "The mean": (np.nanmean(early.scaled[:, sensor]), 0),
    }


def errors(case):
    """For each sensor and way: the RMS error, that of its daily means, and the inputs."""
    data = preprocess(case.training, make_plan(case.training, TrainOptions(), ReadOptions()))
    basis = lagged_columns(data.spec, data.cycles, np.zeros(len(data.timeline), int))
    cut = len(basis.rows) * (QUARTERS - 1) // QUARTERS
    early, late = (
        Basis(basis.rows[own], basis.scaled[own], basis.knots, basis.lags, basis.columns[:, own])
        for own in (slice(cut), slice(cut, None))
    )
    day = np.unique(data.timeline.times[late.rows] // DAY, return_inverse=True)[1]
    for sensor in map(data.spec.sensor_names.index, case.sensors):
        for way, (expected, inputs) in predictions(early, late, sensor).items():
            error = np.nan_to_num(late.scaled[:, sensor] - expected)
            daily = (np.bincount(day, error) / np.bincount(day))[day]
            yield way, np.sqrt(np.mean(error**2)), np.sqrt(np.mean(daily**2)), inputs


@threadpool_limits.wrap(1)
def main():
    data, _ = command_line(__doc__)
    by_way = {}
    for case in cases(data):
        for way, *figures in errors(case):
            by_way.setdefault(way, []).append(figures)
    rows = [[way, *(f"{mean:.3g}" for mean in np.mean(own, axis=0))] for way, own in by_way.items()]
    print_table(["Way", "RMS error", "Of daily means", "Inputs"], rows)


if __name__ == "__main__":
    main()
