"""The default RUL model: an ensemble whose members each hold out other cycles, to stop on and calibrate by."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch

from foreshock_agent.bundle.spec import Rul, Spec
from foreshock_kernels.arrays import Flags, Floats, Ints, Records
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.scanning.heap import release_freed_memory
from foreshock_trainer.stages.rul.calibration import calibrated_tails
from foreshock_trainer.stages.rul.distribution import Ensemble, InputScaling, MixtureLstm, time_grid
from foreshock_trainer.stages.rul.export import to_onnx
from foreshock_trainer.stages.rul.interpolation import Interpolated
from foreshock_trainer.stages.rul.optimisation import Member, fit_member, repeatable
from foreshock_trainer.stages.rul.samples import Samples, looking_back, take_samples
from foreshock_trainer.stages.rul.windows import RulWindows

MEMBERS = 4
_ROWS, _ALARM_ROWS, _VALIDATION_ROWS = 30_000, 10_000, 3000
# More on a few late rows would cost accuracy at the earlier ones, and gain little at those.
_ALARM_ODDS, _MOST_ALARM_WEIGHT = 1 / 3, 10.0
# Slow wear shows in exact levels over a long time. A sudden fault shows in recent movement, at any level.
_WEAR_NOISE, _FAULT_NOISE = 0.1, 2.0
_FAULT_STEPS = 10


class _Trial(NamedTuple):
    """One way to read the sensors, and the members that were fitted that way."""

    shape: Rul
    noise: float
    members: list[Member]

    @property
    def loss(self) -> float:
        return sum(member.loss for member in self.members)


def fit_default_rul(spec: Spec, shape: Rul, cycles: Cycles, trace: Records, seed: int) -> tuple[Rul, bytes]:
    """Half of the members are fitted for slow wear and for sudden faults, and the better kind is completed."""
    rows, weights = _weighted_rows(cycles, trace["alarm"])
    windows = RulWindows(spec, shape.sensors, cycles.timeline, trace)
    groups = _cycle_groups(cycles, rows)

    def fit(samples: Samples, noise: float, held_out_groups: Sequence[int]) -> list[Member]:
        scaling = InputScaling(samples.windows)
        # Made before the threads start, so that the seed alone decides their first weights.
        models = {group: MixtureLstm(scaling) for group in held_out_groups}

        def member(group: int) -> Member:
            held_out_weights = weights * (groups == group)
            held_out = samples[_spread_by_weight(held_out_weights)]
            training_weights = weights - held_out_weights
            return fit_member(models[group], samples, training_weights, held_out, noise, seed * MEMBERS + group)

        with ThreadPoolExecutor() as pool:
            members = list(pool.map(member, held_out_groups))
        release_freed_memory()
        return members

    def samples_for(shape: Rul) -> Samples:
        """They are large, and quickly made again, so no trial keeps its own."""
        return take_samples(spec, shape, cycles, rows, windows)

    def trial(shape: Rul, noise: float) -> _Trial:
        return _Trial(shape, noise, fit(samples_for(shape), noise, range(1, MEMBERS, 2)))

    with repeatable(seed):
        for_wear = trial(shape, _WEAR_NOISE)
        for_faults = trial(looking_back(shape, cycles.horizon, _FAULT_STEPS), _FAULT_NOISE)
        best = for_wear if for_wear.loss <= for_faults.loss else for_faults
        samples = samples_for(best.shape)
        members = best.members + fit(samples, best.noise, range(0, MEMBERS, 2))
        models = [member.model for member in members]
        ensemble = Ensemble(models, spec.horizon / shape.cap, _tails_on_held_out(members))
        return best.shape, to_onnx(ensemble, samples.windows)


def _weighted_rows(cycles: Cycles, standing: Flags) -> tuple[Ints, Floats]:
    """Rows from all of the running time. Those under an alarm, true or false, get up to a quarter of the weight."""
    any_rows = spaced_rows(cycles.monitored, _ROWS)
    alarm_rows = spaced_rows(cycles.monitored & standing, _ALARM_ROWS)
    rows = np.union1d(any_rows, alarm_rows)
    alarmed = standing[rows]
    weight = np.clip(_ALARM_ODDS * (~alarmed).sum() / max(alarmed.sum(), 1), 1, _MOST_ALARM_WEIGHT)
    return rows, np.where(alarmed, weight, 1.0)


def _spread_by_weight(weights: Floats) -> Ints:
    """Rows at equal steps of the summed weight. A step is at least 1, the least weight, so few rows are repeated."""
    count = min(_VALIDATION_ROWS, round(weights.sum()))
    marks = np.linspace(0, weights.sum(), count + 2)[1:-1]
    return np.searchsorted(np.cumsum(weights), marks)


def _cycle_groups(cycles: Cycles, rows: Ints) -> Ints:
    """Consecutive cycles stay together, since neighbours resemble each other."""
    present = np.unique(cycles.cycle[rows])
    firsts = [group[0] for group in np.array_split(present, MEMBERS)[1:]]
    return np.searchsorted(firsts, cycles.cycle[rows], side="right")


@torch.no_grad()
def _tails_on_held_out(members: Sequence[Member]) -> Interpolated:
    """Each member answers for the cycles that it did not learn from, where they failed within the cap."""
    chances, truths = [], []
    for model, held_out, _ in members:
        failing = held_out.failed & (held_out.remaining < 1)
        chances.append(model(torch.from_numpy(held_out.windows), time_grid())[failing])
        truths.append(held_out.remaining[failing])
    return calibrated_tails(torch.cat(chances), np.concatenate(truths))
