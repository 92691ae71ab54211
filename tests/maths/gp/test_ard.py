import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from foreshock_trainer.maths.gp import fit_ard
from foreshock_trainer.maths.gp.ard import MAX_ROWS, Evidence


def planted(seed, n_rows=300, n_features=16, cut=0.0):
    """Feature 2 acts linearly, 7 only by its square, and 11 as a wave."""
    rng = np.random.default_rng(seed)
    features = rng.standard_normal((n_rows, n_features))
    latent = features[:, 2] + features[:, 7] ** 2 - 1 + np.sin(2 * features[:, 11])
    return features, latent + 0.3 * rng.standard_normal(n_rows) > cut


@pytest.mark.parametrize("prior", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_planted_sensors_get_the_shortest_length_scales(seed, prior):
    fit = fit_ard(*planted(seed), prior=prior)
    assert set(np.argsort(fit.length_scales)[:3]) == {2, 7, 11}
    features, labels = planted(seed + 100)
    assert np.mean((fit.predict(features) > 0.5) == labels) > 0.8


def test_the_prior_keeps_every_length_scale_long_when_labels_are_random():
    features, labels = planted(0)
    fit = fit_ard(features, np.random.default_rng(1).permutation(labels))
    assert fit.length_scales.min() > 4


def test_evidence_matches_laplaces_formula_with_explicit_inverses():
    features, labels = planted(0, n_rows=25)
    lengths, amplitude, signs = np.linspace(2, 5, 16), 1.5, 2.0 * labels - 1
    distances = (((features[:, None] - features) / lengths) ** 2).sum(axis=2)
    covariance = amplitude**2 * np.exp(-distances / 2) + 1
    precision = np.linalg.inv(covariance)
    mode = minimize(lambda f: f @ precision @ f / 2 - norm.logcdf(signs * f).sum(), np.zeros(25), tol=1e-9)
    below, at, above = (norm.logcdf(signs * (mode.x + shift)) for shift in (-1e-3, 0, 1e-3))
    curvature = (2 * at - below - above) / 1e-6
    expected = mode.fun + np.linalg.slogdet(np.eye(25) + covariance * curvature)[1] / 2
    value, _ = Evidence(features, labels)(np.log([*lengths, amplitude]))
    assert value == pytest.approx(expected, abs=1e-3)


def test_evidence_gradient_matches_finite_differences():
    evidence = Evidence(*planted(0, n_rows=60))
    at = np.log([*np.linspace(2, 5, 16), 1.5])

    def settled(parameters):
        """Each call resumes the search for the mode, so the third is exact to many digits."""
        return [evidence(parameters) for _ in range(3)][-1]

    expected = [(settled(at + step)[0] - settled(at - step)[0]) / 2e-4 for step in 1e-4 * np.eye(len(at))]
    np.testing.assert_allclose(settled(at)[1], expected, atol=1e-5)


def test_units_do_not_matter():
    features, labels = planted(0, n_rows=150)
    rescaled = fit_ard(features * np.logspace(-4, 4, 16) + 50, labels)
    np.testing.assert_allclose(rescaled.length_scales, fit_ard(features, labels).length_scales, rtol=1e-3)


def test_constant_empty_and_gappy_features_are_harmless():
    features, labels = planted(0)
    features[:, 0], features[:, 1], features[::20, 2] = 0.1, np.nan, np.nan
    fit = fit_ard(features, labels, prior=False)
    assert set(np.argsort(fit.length_scales)[:3]) == {2, 7, 11}
    assert fit.length_scales[0] == fit.length_scales[1] >= fit.length_scales.max()
    assert np.isfinite(fit.predict(features)).all()


def test_a_long_history_is_subsampled_by_seed_and_keeps_its_base_rate():
    features, labels = planted(0, n_rows=25 * MAX_ROWS, n_features=12, cut=3.0)
    fit = fit_ard(features, labels, seed=1)
    assert set(np.argsort(fit.length_scales)[:3]) == {2, 7, 11}
    assert fit.predict(features[:5000]).mean() == pytest.approx(labels[:5000].mean(), rel=0.3)
    np.testing.assert_array_equal(fit_ard(features, labels, seed=1).length_scales, fit.length_scales)


def test_one_class_is_refused():
    with pytest.raises(ValueError, match="both true and false"):
        fit_ard(np.ones((5, 2)), np.zeros(5, dtype=bool))
