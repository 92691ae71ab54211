"""Fitting by gradient descent, repeatably: one member of the default ensemble, with early stopping."""

import copy
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch

from foreshock_kernels.arrays import Floats
from foreshock_trainer.stages.rul.adamw import AdamW
from foreshock_trainer.stages.rul.distribution import MixtureLstm
from foreshock_trainer.stages.rul.samples import Samples

_BATCH, _CHECKED_BATCH = 128, 256
_MIN_STEPS, _MAX_STEPS = 200, 2000
_MAX_EPOCHS = 40
_STEPS_A_CHECK = 50
_PATIENCE = 5  # checks without progress
# In the held-out loss: a smaller gain is no progress, and a model that is this far behind its best has overfitted.
_LEAST_GAIN, _OVERFITTED = 0.005, 0.1
_LEARNING_RATE = 5e-3
_WEIGHT_DECAY = 0.2
_AVERAGING_DECAY = 0.98
_TORCH_SETTINGS = threading.Lock()
_RESOLUTION = 0.004  # of the cap


class Member(NamedTuple):
    model: MixtureLstm
    held_out: Samples
    loss: float


def fit_member(
    model: MixtureLstm, samples: Samples, weights: Floats, held_out: Samples, noise: float, seed: int
) -> Member:
    """Adam on samples drawn by `weights`. Keeps the running average of the model that did best on `held_out`.

    Each window's sensors are shifted at random by `noise` standard deviations, so that a cycle cannot be
    recognised by its levels.
    """
    rng = np.random.default_rng(seed)
    steps_for_all_epochs = _MAX_EPOCHS * np.count_nonzero(weights) // _BATCH
    steps = int(np.clip(steps_for_all_epochs, _MIN_STEPS, _MAX_STEPS))
    batches = rng.choice(len(samples), (steps + 1, _BATCH), p=weights / weights.sum())
    shift_sizes = noise * model.scaling.sensor_mask

    parameters = list(model.parameters())
    optimiser = AdamW(parameters, _LEARNING_RATE, _WEIGHT_DECAY)
    average = copy.deepcopy(model)
    averaged_parameters = [parameter.detach() for parameter in average.parameters()]
    best = Member(model, held_out, math.inf)
    losses = []
    for step, batch in enumerate(batches):
        if step % _STEPS_A_CHECK == 0:
            loss = _held_out_loss(average, held_out)
            if loss < best.loss:
                best = Member(copy.deepcopy(average), held_out, loss)
            losses.append(loss)
            if should_stop(losses):
                break
        draws = rng.standard_normal((_BATCH, 1, len(shift_sizes)), np.float32)
        torch.autograd.backward(censored_loss(model, samples[batch], shift_sizes * torch.from_numpy(draws)))
        torch.nn.utils.clip_grad_norm_(parameters, 1.0)
        optimiser.step()
        for averaged, parameter in zip(averaged_parameters, parameters, strict=True):
            averaged.lerp_(parameter.detach(), 1 - _AVERAGING_DECAY)
    return best


@torch.no_grad()
def _held_out_loss(model: MixtureLstm, held_out: Samples) -> float:
    """In batches that fit the cache, which is faster than all at once, and takes far less memory."""
    batches = np.array_split(np.arange(len(held_out)), len(held_out) // _CHECKED_BATCH + 1)
    return sum(len(batch) * float(censored_loss(model, held_out[batch])) for batch in batches) / len(held_out)


def should_stop(losses: Sequence[float]) -> bool:
    """Early stopping, on the held-out loss at each check so far (Prechelt 1998, "Early stopping - but when?")."""
    last_progress = 0
    for check, loss in enumerate(losses):
        if loss < losses[last_progress] - _LEAST_GAIN:
            last_progress = check
    checks_since = len(losses) - 1 - last_progress
    return checks_since >= _PATIENCE or losses[-1] > min(losses) + _OVERFITTED


def censored_loss(model: MixtureLstm, samples: Samples, shift: torch.Tensor | float = 0.0) -> torch.Tensor:
    """Minus the mean log likelihood, with F the model's distribution of the time to failure.

    A failure seen at t has the likelihood F(t + resolution) - F(t - resolution). Of an unfinished cycle, or past the
    cap, only the survival so far is known: 1 - F(t - resolution).
    """
    earliest = np.maximum(samples.capped - _RESOLUTION, 0)
    latest = samples.capped + _RESOLUTION
    bounds = torch.from_numpy(np.column_stack([earliest, latest])).float()
    by_earliest, by_latest = model(torch.from_numpy(samples.windows), bounds, shift).unbind(dim=1)
    seen = torch.from_numpy(samples.failed & (samples.remaining < 1))
    likelihood = torch.where(seen, by_latest, 1.0) - by_earliest
    return -torch.log(likelihood + 1e-6).mean()


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """One thread for each operation, so that sums do not depend on the cores. The caller's state is put back.

    That setting and the seed belong to the whole process, so fits in different threads take turns.
    """
    with _TORCH_SETTINGS, torch.random.fork_rng(devices=[]):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
