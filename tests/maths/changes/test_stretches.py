"""The cosine-basis arithmetic against generalised least squares with explicit matrices."""

import numpy as np
import pytest

from foreshock_trainer.maths.changes import stretches as stretches_module
from foreshock_trainer.maths.changes.backgrounds import Backgrounds
from foreshock_trainer.maths.changes.stretches import Stretches

LENGTH = 24


def dense_precision(backgrounds, index):
    rows = np.arange(LENGTH)
    basis = np.sqrt(2 / LENGTH) * np.cos(np.pi * np.outer(rows[1:], rows + 0.5) / LENGTH)
    precision = basis.T @ np.diag(backgrounds.precision[index]) @ basis
    return precision - backgrounds.slope_share[index] * np.outer(precision @ rows, precision @ rows)


@pytest.mark.parametrize("after", [3, 11, 19])
def test_step_size_is_the_least_squares_one(after):
    backgrounds, step = Backgrounds(LENGTH, 3), np.arange(LENGTH) > after
    noise = np.random.default_rng(after).standard_normal((3, LENGTH))
    readings = np.array([noise[0], noise[1].cumsum(), noise[2] + np.arange(LENGTH)]) + 6 * step + 40
    fit = Stretches(readings[None], backgrounds).fit(backgrounds.step, np.array([after]))
    for sensor, background in enumerate(fit.background[0]):
        weights = dense_precision(backgrounds, background) @ step
        assert fit.size[0, sensor] == pytest.approx(weights @ readings[sensor] / (weights @ step))


def test_scan_is_the_likelihood_ratio_at_every_row(monkeypatch):
    monkeypatch.setattr(stretches_module, "_PRIOR_ROWS", 0)
    monkeypatch.setattr(stretches_module, "_NOISE_FLOOR", 0.0)
    backgrounds, readings = Backgrounds(LENGTH, 3), np.random.default_rng(0).standard_normal(LENGTH)
    stretches = Stretches(readings[None, None], backgrounds)
    for index in range(len(backgrounds.precision)):
        precision, expected = dense_precision(backgrounds, index), []
        for step in np.triu(np.ones((LENGTH, LENGTH)))[1:]:
            rest = readings - step * (step @ precision @ readings) / (step @ precision @ step)
            expected.append((LENGTH - 1) / 2 * np.log(readings @ precision @ readings / (rest @ precision @ rest)))
        np.testing.assert_allclose(stretches.scan(np.array([[index]]))[0, 0], expected, atol=1e-7)
