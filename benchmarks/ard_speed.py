"""The GP classifier beside scikit-learn's and GPyTorch's, on simulated rows with planted sensors.

All start from length-scales of sqrt(d) / 2. scikit-learn is held to `--iterations` of L-BFGS, by default as
many as Foreshock may take. GPyTorch has no Laplace approximation; it runs the variational classifier of its
manual, with inducing points and Adam.
"""

import argparse
import time
import warnings
from functools import partial

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from threadpoolctl import threadpool_limits

from benchmarks.timing import print_table, spread
from foreshock_trainer.maths.gp import fit_ard
from foreshock_trainer.maths.gp.ard import MAX_ITERATIONS

PLANTED = 5
INDUCING_POINTS, ADAM_STEPS = 128, 300


def planted_rows(n_rows, n_sensors, seed):
    rng = np.random.default_rng(seed)
    features = rng.standard_normal((n_rows, n_sensors))
    planted = rng.choice(n_sensors, PLANTED, replace=False)
    a, b, c, d, e = features[:, planted].T
    latent = a - 0.7 * b + 0.7 * (c**2 - 1) + np.sin(1.5 * d) + np.tanh(2 * e)
    return features, latent + 0.5 * rng.standard_normal(n_rows) > 0, set(planted)


def foreshock(features, labels, prior):
    return fit_ard(features, labels, prior=prior).length_scales


def scikit_learn(features, labels, iterations):
    def optimiser(loss, start, bounds):
        options = {"maxiter": iterations, "ftol": 1e-4}  # the same stopping rule as Foreshock's
        best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return best.x, best.fun

    n_sensors = features.shape[1]
    kernel = ConstantKernel() * RBF(np.full(n_sensors, np.sqrt(n_sensors) / 2), (0.05, 1000))
    return GaussianProcessClassifier(kernel, optimizer=optimiser).fit(features, labels).kernel_.k2.length_scale


class VariationalClassifier(gpytorch.models.ApproximateGP):
    def __init__(self, inducing):
        posterior = gpytorch.variational.CholeskyVariationalDistribution(len(inducing))
        super().__init__(gpytorch.variational.VariationalStrategy(self, inducing, posterior))
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel(ard_num_dims=inducing.shape[1]))
        self.kernel.base_kernel.lengthscale = inducing.shape[1] ** 0.5 / 2

    def forward(self, points):
        return gpytorch.distributions.MultivariateNormal(self.mean(points), self.kernel(points))


def gpytorch_variational(features, labels):
    torch.manual_seed(0)
    inputs, targets = torch.tensor(features).float(), torch.tensor(labels).float()
    model = VariationalClassifier(inputs[:INDUCING_POINTS])
    bound = gpytorch.mlls.VariationalELBO(gpytorch.likelihoods.BernoulliLikelihood(), model, len(targets))
    optimiser = torch.optim.Adam(model.parameters(), lr=0.1)
    for _ in range(ADAM_STEPS):
        optimiser.zero_grad()
        (-bound(model(inputs), targets)).backward()
        optimiser.step()
    return model.kernel.base_kernel.lengthscale.detach().numpy().ravel()


def measure(method, features, labels, planted):
    """Seconds, and how many planted sensors are among as many shortest length-scales."""
    start = time.perf_counter()
    length_scales = method(features, labels)
    return time.perf_counter() - start, len(planted & set(np.argsort(length_scales)[:PLANTED]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=800)
    parser.add_argument("--sensors", type=int, default=59)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--iterations", type=int, default=MAX_ITERATIONS)
    arguments = parser.parse_args()
    methods = {
        "Foreshock": partial(foreshock, prior=True),
        "Foreshock, no prior": partial(foreshock, prior=False),
        f"scikit-learn, at most {arguments.iterations} iterations": partial(
            scikit_learn, iterations=arguments.iterations
        ),
        f"GPyTorch, {INDUCING_POINTS} inducing points, {ADAM_STEPS} steps": gpytorch_variational,
    }
    tables = [planted_rows(arguments.rows, arguments.sensors, seed) for seed in range(arguments.repeats)]
    runs = [{name: measure(method, *table) for name, method in methods.items()} for table in tables]
    rows = [
        [
            name,
            spread([run[name][0] for run in runs]),
            spread([run[name][0] / run["Foreshock"][0] for run in runs]),
            f"{sum(run[name][1] for run in runs)} of {PLANTED * len(runs)}",
        ]
        for name in methods
    ]
    title = f"{arguments.rows} rows x {arguments.sensors} sensors"
    print_table([title, "Seconds", "Times Foreshock's", "Planted sensors found"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)  # irrelevant sensors reach the upper bound
    torch.set_num_threads(1)
    with threadpool_limits(1):
        main()
