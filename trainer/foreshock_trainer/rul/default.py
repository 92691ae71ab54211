"""The default RUL model: an ensemble whose members each hold out other cycles, to stop on and calibrate by."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch.optim.swa_utils import get_ema_multi_avg_fn

from foreshock_agent.bundle.spec import Rul, Spec
from foreshock_agent.monitor.rul import COVERAGE
from foreshock_kernels.arrays import Ints
from foreshock_trainer.detection.features import spaced_rows
from foreshock_trainer.offline.cycles import Cycles
from foreshock_trainer.offline.runs import trace_rows
from foreshock_trainer.rul.distribution import Ensemble, MixtureLstm, quantile, time_grid
from foreshock_trainer.rul.export import to_onnx
from foreshock_trainer.rul.samples import Samples, take_samples
from foreshock_trainer.rul.scaling import InputScaling
from foreshock_trainer.rul.seeding import repeatable

MEMBERS = 4
_ROWS, _ALARM_ROWS, _VALIDATION_ROWS = 30_000, 10_000, 3000
_BATCH, _MAX_STEPS, _MAX_EPOCHS = 128, 2000, 40
_STEPS_A_CHECK, _PATIENCE = 50, 5
_LEARNING_RATE, _WEIGHT_DECAY, _AVERAGING = 5e-3, 0.2, 0.98
# A shift of a whole window, in standard deviations, so that a cycle cannot be known by its levels.
_LEVEL_NOISE = 0.1
_RESOLUTION = 0.004  # of the cap
_TAILS = np.linspace(0.01, 0.25, 49)


def fit_default_rul(spec: Spec, shape: Rul, cycles: Cycles, seed: int) -> bytes:
    samples = take_samples(spec, shape, cycles, _training_rows(spec, cycles))
    groups = _cycle_groups(samples)
    with repeatable(seed):
        scaling = InputScaling(samples.windows)
        members = [MixtureLstm(scaling) for _ in range(MEMBERS)]
        held_out = [samples[spaced_rows(groups == group, _VALIDATION_ROWS)] for group in range(MEMBERS)]
        scaled = scaling(torch.from_numpy(samples.windows))

        def fit(group: int) -> MixtureLstm:
            generator = torch.Generator().manual_seed(seed * MEMBERS + group)
            return _descend(
                members[group], scaled, samples, np.flatnonzero(groups != group), held_out[group], generator
            )

        with ThreadPoolExecutor(MEMBERS) as pool:
            members = list(pool.map(fit, range(MEMBERS)))
        ensemble = Ensemble(members, spec.horizon / shape.cap, _calibrated_tail(members, held_out))
        return to_onnx(ensemble, samples.windows)


def _training_rows(spec: Spec, cycles: Cycles) -> Ints:
    """Rows from all of the running time, and more from under alarms, true or false, as those are asked about."""
    standing = trace_rows(spec, cycles.timeline)["alarm"]
    return np.union1d(spaced_rows(cycles.monitored, _ROWS), spaced_rows(cycles.monitored & standing, _ALARM_ROWS))


def _cycle_groups(samples: Samples) -> Ints:
    """Consecutive cycles stay together, since neighbours resemble each other. Each group has failures."""
    failures = np.unique(samples.cycle[samples.failed])
    firsts = [group[0] for group in np.array_split(failures, MEMBERS)[1:]]
    return np.searchsorted(firsts, samples.cycle, side="right")


def _loss(model: MixtureLstm, scaled: torch.Tensor, remaining: torch.Tensor, failed: torch.Tensor) -> torch.Tensor:
    """Minus the log likelihood. Of an unfinished cycle, or past the cap, only the survival so far counts."""
    bounds = torch.stack([(remaining.clamp(max=1) - _RESOLUTION).clamp(min=0), remaining + _RESOLUTION], dim=1)
    before, after = model.from_scaled(scaled, bounds).unbind(dim=1)
    return -torch.log(torch.where(failed & (remaining < 1), after, 1.0) - before + 1e-6).mean()


def _labels(samples: Samples) -> tuple[torch.Tensor, torch.Tensor]:
    return torch.from_numpy(samples.remaining).float(), torch.from_numpy(samples.failed)


def _descend(
    model: MixtureLstm, scaled: torch.Tensor, samples: Samples, own: Ints, held_out: Samples, generator: torch.Generator
) -> MixtureLstm:
    """Adam on the `own` samples. Returns the running average of the weights that did best on `held_out`."""
    remaining, failed = _labels(samples)
    check = (model.scaling(torch.from_numpy(held_out.windows)), *_labels(held_out))
    optimiser = torch.optim.AdamW(model.parameters(), _LEARNING_RATE, weight_decay=_WEIGHT_DECAY, fused=True)
    average, blend = copy.deepcopy(model), get_ema_multi_avg_fn(_AVERAGING)
    best, least, best_step = copy.deepcopy(model), float("inf"), 0
    for step in range(min(_MAX_STEPS, max(_MAX_EPOCHS * len(own) // _BATCH, 4 * _STEPS_A_CHECK)) + 1):
        if step % _STEPS_A_CHECK == 0:
            with torch.no_grad():
                if (loss := float(_loss(average, *check))) < least:
                    best, least, best_step = copy.deepcopy(average), loss, step
            if step - best_step >= _PATIENCE * _STEPS_A_CHECK:
                break
        batch = torch.from_numpy(own)[torch.randint(len(own), (_BATCH,), generator=generator)]
        noise = _LEVEL_NOISE * torch.randn(_BATCH, 1, scaled.shape[2], generator=generator)
        optimiser.zero_grad()
        torch.autograd.backward(_loss(model, scaled[batch] + noise, remaining[batch], failed[batch]))
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        blend(list(average.parameters()), list(model.parameters()), None)
    return best


@torch.no_grad()
def _calibrated_tail(members: list[MixtureLstm], held_out: list[Samples]) -> float:
    """The share to leave out at each end, such that intervals cover 80% of the held-out truths.

    Where the median is at the cap, covering is easy, so those rows count only if there are few others.
    """
    pairs = list(zip(members, (samples[samples.known] for samples in held_out), strict=True))
    chances = torch.cat([member(torch.from_numpy(samples.windows), time_grid()) for member, samples in pairs])
    truth = torch.from_numpy(np.concatenate([samples.capped for _, samples in pairs]))
    telling = chances[:, -1] >= 0.5
    if telling.float().mean() > 0.1:
        chances, truth = chances[telling], truth[telling]
    covered = [
        float(((quantile(chances, tail) <= truth) & (truth <= quantile(chances, 1 - tail))).float().mean())
        for tail in _TAILS.tolist()
    ]
    return float(_TAILS[np.argmin(np.abs(np.array(covered) - COVERAGE))])
