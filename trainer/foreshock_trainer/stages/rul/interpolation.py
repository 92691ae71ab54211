"""A table with straight lines between its entries, in operations that export to ONNX."""

import numpy as np
import torch

from foreshock_kernels.arrays import Floats


class Interpolated(torch.nn.Module):
    """Straight lines between the `answers` at rising `knots`. Beyond either end, that end's answer holds."""

    def __init__(self, knots: Floats, answers: Floats) -> None:
        super().__init__()
        # A last piece that is flat lets a single knot serve too.
        knots = np.append(knots, knots[-1] + 1)
        answers = np.vstack([answers, answers[-1]])
        self.starts = torch.from_numpy(knots[:-1]).float()
        self.lengths = torch.from_numpy(np.diff(knots)).float()
        self.first = torch.from_numpy(answers[0]).float()
        self.changes = torch.from_numpy(np.diff(answers, axis=0)).float()

    def forward(self, positions: torch.Tensor) -> torch.Tensor:
        share_of_each_piece = ((positions[:, None] - self.starts) / self.lengths).clamp(0, 1)
        return self.first + share_of_each_piece @ self.changes
