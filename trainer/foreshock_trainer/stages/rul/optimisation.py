"""Fitting by gradient descent, repeatably: one member of the default ensemble, with early stopping."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, cast

import numpy as np
import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from foreshock_kernels.arrays import Floats
from foreshock_trainer.stages.rul.distribution import MixtureLstm
from foreshock_trainer.stages.rul.samples import Samples

_BATCH, _MAX_STEPS, _MAX_EPOCHS = 128, 2000, 40
_STEPS_A_CHECK, _PATIENCE = 50, 5
_LEARNING_RATE, _WEIGHT_DECAY, _AVERAGING_DECAY = 5e-3, 0.2, 0.98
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
    rng, shifts = np.random.default_rng(seed), noise * model.scaling.sensor_mask
    steps = int(np.clip(_MAX_EPOCHS * np.count_nonzero(weights) // _BATCH, 4 * _STEPS_A_CHECK, _MAX_STEPS))
    batches = rng.choice(len(samples), (steps + 1, _BATCH), p=weights / weights.sum())
    optimiser = torch.optim.AdamW(model.parameters(), _LEARNING_RATE, weight_decay=_WEIGHT_DECAY, fused=True)
    averaged = AveragedModel(model, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGING_DECAY))  # type: ignore[no-untyped-call]
    averaged.update_parameters(model)
    average, best, best_step = cast(MixtureLstm, averaged.module), Member(model, held_out, math.inf), 0
    for step, batch in enumerate(batches):
        if step % _STEPS_A_CHECK == 0:
            with torch.no_grad():
                if (loss := float(censored_loss(average, held_out))) < best.loss:
                    best, best_step = Member(copy.deepcopy(average), held_out, loss), step
            if step - best_step >= _PATIENCE * _STEPS_A_CHECK:
                break
        shift = shifts * torch.from_numpy(rng.standard_normal((_BATCH, 1, len(shifts)), np.float32))
        optimiser.zero_grad()
        torch.autograd.backward(censored_loss(model, samples[batch], shift))
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        averaged.update_parameters(model)
    return best


def censored_loss(model: MixtureLstm, samples: Samples, shift: torch.Tensor | float = 0.0) -> torch.Tensor:
    """Minus the log likelihood. Of an unfinished cycle, or past the cap, only the survival so far counts."""
    bounds = np.column_stack([np.maximum(samples.capped - _RESOLUTION, 0), samples.capped + _RESOLUTION])
    before, after = model(torch.from_numpy(samples.windows), torch.from_numpy(bounds).float(), shift).unbind(dim=1)
    seen = torch.from_numpy(samples.failed & (samples.remaining < 1))
    return -torch.log(torch.where(seen, after, 1.0) - before + 1e-6).mean()


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """One thread for each operation, so that sums do not depend on the cores. The caller's state is put back."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
