"""The paper's RUL model: a 3 x 100 LSTM on the selected sensors, the time and the WMD, fitted by least squares.

Its cell is Zhao and Pan's equation 18, which is torch's own.
"""

import copy
import math

import numpy as np
import torch

from foreshock_agent.bundle.spec import Rul, Spec
from foreshock_kernels.arrays import Flags, Records
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.progress import track
from foreshock_trainer.stages.rul.distribution import InputScaling
from foreshock_trainer.stages.rul.export import to_onnx
from foreshock_trainer.stages.rul.optimisation import repeatable
from foreshock_trainer.stages.rul.samples import Samples, take_samples
from foreshock_trainer.stages.rul.windows import RulWindows

HIDDEN, LAYERS, DROPOUT, EPOCHS = 100, 3, 0.2, 30
TRAINING_ROWS, _BATCH = 2000, 64


class PointLstm(torch.nn.Module):
    def __init__(self, scaling: InputScaling, bidirectional: bool = False) -> None:
        super().__init__()
        self.scaling = scaling
        self.lstm = torch.nn.LSTM(
            scaling.features, HIDDEN, LAYERS, batch_first=True, dropout=DROPOUT, bidirectional=bidirectional
        )
        self._directions = 1 + bidirectional
        self.head = torch.nn.Linear(self._directions * HIDDEN, 1)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        _, (states, _) = self.lstm(self.scaling(windows))
        last_layer = states[-self._directions :]  # [direction, window, unit]
        estimate: torch.Tensor = self.head(last_layer.transpose(0, 1).flatten(1))[:, 0]
        return estimate


class _WithInterval(torch.nn.Module):
    """The paper gives one number. Its errors on the validation rows supply the rest of the answer."""

    offsets: torch.Tensor

    def __init__(self, model: PointLstm, errors: torch.Tensor, horizon: float) -> None:
        super().__init__()
        low, middle, high = errors.quantile(torch.tensor([0.1, 0.5, 0.9])).tolist()
        self.model = model
        self._horizon = horizon - middle
        self._width = max(high - low, 1e-3) / (2 * math.log(9))  # of a logistic with this 80% interval
        self.register_buffer("offsets", torch.tensor([min(low, 0.0), 0.0, max(high, 0.0)]))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        estimate = self.model(windows)[:, None]
        chance = torch.sigmoid((self._horizon - estimate) / self._width)
        return torch.cat([(estimate + self.offsets).clamp(0, 1), chance], dim=1)


def fit_paper_rul(spec: Spec, shape: Rul, cycles: Cycles, trace: Records, seed: int) -> tuple[Rul, bytes]:
    """Three quarters of the rows train it and the last quarter validates it."""
    rows = after_first_alarm(cycles, trace["alarm"])
    if len(np.unique(cycles.cycle[rows])) < 2:
        rows = cycles.monitored & cycles.finished[cycles.cycle]
    windows = RulWindows(spec, shape.sensors, cycles.timeline, trace)
    samples = take_samples(spec, shape, cycles, spaced_rows(rows, TRAINING_ROWS), windows)
    training, validation = split_by_cycle(samples)
    with repeatable(seed):
        model = fit_point_lstm(training, validation)
        errors = torch.from_numpy(validation.capped).float() - predict(model, validation)
        return shape, to_onnx(_WithInterval(model, errors, spec.horizon / shape.cap), samples.windows)


def after_first_alarm(cycles: Cycles, standing: Flags) -> Flags:
    """The monitored rows of each finished cycle, from its first alarm on."""
    last_alarmed_cycle = np.maximum.accumulate(np.where(standing, cycles.cycle, -1))
    rows: Flags = (last_alarmed_cycle == cycles.cycle) & cycles.monitored & cycles.finished[cycles.cycle]
    return rows


def split_by_cycle(samples: Samples) -> tuple[Samples, Samples]:
    first_held_out = max(samples.cycle[len(samples) * 3 // 4], samples.cycle[0] + 1)
    return samples[samples.cycle < first_held_out], samples[samples.cycle >= first_held_out]


def fit_point_lstm(training: Samples, validation: Samples, bidirectional: bool = False) -> PointLstm:
    """All 30 epochs are run, and the one that did best on `validation` is kept."""
    model = PointLstm(InputScaling(training.windows, with_failure_history=False), bidirectional)
    windows = torch.from_numpy(training.windows)
    targets = torch.from_numpy(training.capped).float()
    optimiser = torch.optim.Adam(model.parameters(), fused=True)
    best, least_error = model, math.inf
    for _ in track(range(EPOCHS), "Training the LSTM"):
        model.train()
        for batch in torch.randperm(len(windows)).split(_BATCH):  # type: ignore[no-untyped-call]
            optimiser.zero_grad()
            torch.autograd.backward(torch.nn.functional.mse_loss(model(windows[batch]), targets[batch]))
            optimiser.step()
        errors = predict(model, validation).numpy() - validation.capped
        error = float(np.mean(errors**2))
        if error < least_error:
            best, least_error = copy.deepcopy(model), error
    return best


@torch.no_grad()
def predict(model: PointLstm, samples: Samples) -> torch.Tensor:
    estimates: torch.Tensor = model.eval()(torch.from_numpy(samples.windows))
    return estimates
