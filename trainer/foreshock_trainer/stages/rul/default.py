"""The default RUL model: an ensemble whose members each hold out other cycles, to stop on and calibrate by."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from foreshock_agent.bundle.spec import Rul, Spec
from foreshock_agent.monitor.score.rul import COVERAGE
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.scanning.runs import trace_rows
from foreshock_trainer.stages.rul.distribution import Ensemble, InputScaling, MixtureLstm, quantile, time_grid
from foreshock_trainer.stages.rul.export import to_onnx
from foreshock_trainer.stages.rul.optimisation import Member, fit_member, repeatable
from foreshock_trainer.stages.rul.samples import Samples, looking_back, take_samples

MEMBERS = 4
_ROWS, _ALARM_ROWS, _VALIDATION_ROWS = 30_000, 10_000, 3000
# More on a few late rows would cost accuracy at the earlier ones, and gain little at those.
_ALARM_ODDS, _MOST_ALARM_WEIGHT = 1 / 3, 10.0
# Slow wear shows in exact levels over a long time. A sudden fault shows in recent movement, at any level.
_WEAR_NOISE, _FAULT_NOISE = 0.1, 2.0
_FAULT_STEPS = 10
_TAILS = np.linspace(0.01, 0.25, 49)


def fit_default_rul(spec: Spec, shape: Rul, cycles: Cycles, seed: int) -> tuple[Rul, bytes]:
    """Half of the members are fitted for slow wear and for sudden faults, and the better kind is completed."""
    rows, weights = _weighted_rows(spec, cycles)
    groups = _cycle_groups(cycles, rows)

    def fit(samples: Samples, noise: float, chosen: Sequence[int]) -> list[Member]:
        scaling = InputScaling(samples.windows)
        models = {group: MixtureLstm(scaling) for group in chosen}

        def member(group: int) -> Member:
            own = weights * (groups == group)
            held_out = samples[np.searchsorted(np.cumsum(own), np.linspace(0, own.sum(), _VALIDATION_ROWS + 2)[1:-1])]
            return fit_member(models[group], samples, weights - own, held_out, noise, seed * MEMBERS + group)

        with ThreadPoolExecutor() as pool:
            return list(pool.map(member, chosen))

    trials = []
    with repeatable(seed):
        for each, noise in ((shape, _WEAR_NOISE), (looking_back(shape, cycles.horizon, _FAULT_STEPS), _FAULT_NOISE)):
            samples = take_samples(spec, each, cycles, rows)
            trials.append((each, samples, noise, fit(samples, noise, range(1, MEMBERS, 2))))
        shape, samples, noise, members = min(trials, key=lambda trial: sum(member.loss for member in trial[-1]))
        members += fit(samples, noise, range(0, MEMBERS, 2))
        ensemble = Ensemble([member.model for member in members], spec.horizon / shape.cap, _calibrated_tail(members))
        return shape, to_onnx(ensemble, samples.windows)


def _weighted_rows(spec: Spec, cycles: Cycles) -> tuple[Ints, Floats]:
    """Rows from all of the running time. Those under an alarm, true or false, get up to a quarter of the weight."""
    standing = trace_rows(spec, cycles.timeline)["alarm"]
    rows = np.union1d(spaced_rows(cycles.monitored, _ROWS), spaced_rows(cycles.monitored & standing, _ALARM_ROWS))
    alarmed = standing[rows]
    weight = np.clip(_ALARM_ODDS * (~alarmed).sum() / max(alarmed.sum(), 1), 1, _MOST_ALARM_WEIGHT)
    return rows, np.where(alarmed, weight, 1.0)


def _cycle_groups(cycles: Cycles, rows: Ints) -> Ints:
    """Consecutive cycles stay together, since neighbours resemble each other."""
    present = np.unique(cycles.cycle[rows])
    firsts = [group[0] for group in np.array_split(present, MEMBERS)[1:]]
    return np.searchsorted(firsts, cycles.cycle[rows], side="right")


@torch.no_grad()
def _calibrated_tail(members: Sequence[Member]) -> float:
    """The share to leave out at each end, such that intervals cover 80% of the held-out truths.

    Where the median is at the cap, covering is easy, so those rows count only if there are few others.
    """
    chances = torch.cat([model(torch.from_numpy(held_out.windows), time_grid()) for model, held_out, _ in members])
    truth = torch.from_numpy(np.concatenate([member.held_out.capped for member in members]))
    known = torch.from_numpy(np.concatenate([member.held_out.known for member in members]))
    telling = known & (chances[:, -1] >= 0.5)
    counted = telling if telling.float().mean() > 0.1 else known
    chances, truth = chances[counted], truth[counted]
    covered = [
        float(((quantile(chances, tail) <= truth) & (truth <= quantile(chances, 1 - tail))).float().mean())
        for tail in _TAILS.tolist()
    ]
    return float(_TAILS[np.argmin(np.abs(np.array(covered) - COVERAGE))])
