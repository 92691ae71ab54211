"""The networks' input layer, and the default LSTM, which gives the distribution of the time to failure, in caps."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from foreshock_kernels.records import RUL_EXTRAS
from foreshock_trainer.stages.rul.interpolation import Interpolated

_LIMIT = 8.0
HIDDEN = 32
COMPONENTS = 3
_GRID_POINTS = 200
_LEAST_WIDTH = 0.01


class InputScaling(torch.nn.Module):
    """Standardises a window's features, and adds the logarithm of the age."""

    mean: torch.Tensor
    factor: torch.Tensor

    def __init__(self, windows: NDArray[np.float32], with_failure_history: bool = True) -> None:
        super().__init__()
        # A step holds the sensors' levels, the score, the age, the recent failures, and the sensors' movements.
        sensors = (windows.shape[2] - RUL_EXTRAS) // 2
        score, age, recent_failures = range(sensors, sensors + RUL_EXTRAS)
        log_age = -1  # which `_extended` adds
        self._age = age
        last = self._extended(torch.from_numpy(windows[:, -1:]))[:, 0]
        deviation = last.std(dim=0, correction=0)
        factor = torch.where(deviation > 1e-6, 1 / deviation, 0.0)
        if not with_failure_history:
            factor[recent_failures] = 0.0
        self.register_buffer("mean", last.mean(dim=0))
        self.register_buffer("factor", factor)
        self.features = len(factor)
        self.sensor_mask = torch.ones(len(factor))
        self.sensor_mask[[score, age, recent_failures, log_age]] = 0

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return ((self._extended(windows) - self.mean) * self.factor).clamp(-_LIMIT, _LIMIT)

    def _extended(self, windows: torch.Tensor) -> torch.Tensor:
        return torch.cat([windows, torch.log(1 + windows[:, :, self._age : self._age + 1])], dim=2)


class MixtureLstm(torch.nn.Module):
    """A mixture of logistic distributions of the square root of the time, which is sharper near the failure.

    F(t) = sum_k weight_k sigmoid((sqrt(t) - centre_k) / width_k), where the LSTM's last output (Zhao and Pan,
    equation 18) sets the weights, centres and widths.
    """

    def __init__(self, scaling: InputScaling) -> None:
        super().__init__()
        self.scaling = scaling
        self.lstm = torch.nn.LSTM(scaling.features, HIDDEN, batch_first=True)
        self.head = torch.nn.Linear(HIDDEN, 3 * COMPONENTS)
        with torch.no_grad():
            self.head.weight.zero_()
            weights, centres, widths = self.head.bias.chunk(3)
            weights.zero_()
            centres.copy_(torch.linspace(0.5, 1.3, COMPONENTS))
            widths.fill_(-1.7)

    def forward(self, windows: torch.Tensor, times: torch.Tensor, shift: torch.Tensor | float = 0.0) -> torch.Tensor:
        """The chance of failure by each of `times`, as [window, time]."""
        last = self.lstm(self.scaling(windows) + shift)[0][:, -1]
        weights, centres, widths = self.head(last)[:, None].chunk(3, dim=2)
        widths = torch.nn.functional.softplus(widths) + _LEAST_WIDTH
        by_component = torch.sigmoid((times.sqrt()[..., None] - centres) / widths)
        chances: torch.Tensor = weights.softmax(dim=2) * by_component
        return chances.sum(dim=2)


def time_grid() -> torch.Tensor:
    """The ends of equal steps from now to the cap."""
    return torch.arange(1, _GRID_POINTS + 1) / _GRID_POINTS


def quantile(chances: torch.Tensor, level: float | torch.Tensor) -> torch.Tensor:
    """Where the chances on `time_grid` pass `level`, or exactly the cap if they never do.

    `level` may be a column, with one for each row.
    """
    before = torch.cat([torch.zeros_like(chances[:, :1]), chances[:, :-1]], dim=1)
    # The share of each step that lies before the crossing: 1 for the earlier steps, and 0 for the later ones.
    passed = ((level - before) / (chances - before).clamp(min=1e-6)).clamp(0, 1)
    never_passes = (chances[:, -1:] < level)[:, 0]
    return torch.where(never_passes, 1.0, passed.mean(dim=1))


class Ensemble(torch.nn.Module):
    """The members' log odds averaged, and read as low, median, high and the chance of failure."""

    times: torch.Tensor

    def __init__(self, members: Sequence[MixtureLstm], horizon: float, tail_by_median: Interpolated) -> None:
        super().__init__()
        self.members = torch.nn.ModuleList(members)
        self.tail_by_median = tail_by_median
        self.register_buffer("times", torch.cat([time_grid(), torch.tensor([horizon])]))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        chances = torch.stack([member(windows, self.times) for member in self.members]).clamp(1e-4, 1 - 1e-4)
        # Averaging the chances themselves would give wider intervals than the members were calibrated to.
        chances = torch.log(chances / (1 - chances)).mean(dim=0).sigmoid()
        on_the_grid, within_horizon = chances[:, :-1], chances[:, -1]
        median = quantile(on_the_grid, 0.5)
        tail = self.tail_by_median(median)
        low = quantile(on_the_grid, tail)
        high = quantile(on_the_grid, 1 - tail)
        return torch.stack([low, median, high, within_horizon], dim=1).clamp(0, 1)
