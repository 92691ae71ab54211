"""The RUL where the LSTM lost to a constant: a table of the lifetimes on record, which reads no sensor.

The life left is looked up by the machine's age or, while the score is high, by how long the alarm has stood. Each
entry is Kaplan and Meier's estimate, S(t) = prod over failures at t_i <= t of (1 - failed_i / at risk_i), so that
cycles which have not finished count as "at least this long".
"""

import math

import numpy as np
import torch
from scipy.optimize import isotonic_regression
from scipy.stats import CensoredData, ecdf

from foreshock_agent.bundle.spec import Alarm, Rul, Spec
from foreshock_agent.monitor.score.rul import COVERAGE
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.stages.rul.export import to_onnx
from foreshock_trainer.stages.rul.interpolation import Interpolated
from foreshock_trainer.stages.rul.samples import Samples, looking_back, take_samples
from foreshock_trainer.stages.rul.windows import RulWindows

_BANDS = 8
_STEPS = 128  # of the window, which spans one cap
_QUANTILES = np.array([(1 - COVERAGE) / 2, 0.5, (1 + COVERAGE) / 2])
# With no sensors, these are the first features of each step.
_LOG_SCORE, _AGE = 0, 1


class AlarmClock:
    """How an alarm stands, read from the scores in a window. Those are stored as log(1 + score)."""

    def __init__(self, alarm: Alarm) -> None:
        self._raises = math.log1p(alarm.threshold)
        self._holds = math.log1p(alarm.clear_ratio * alarm.threshold)

    def is_high(self, windows: torch.Tensor) -> torch.Tensor:
        """Whether the score could hold an alarm, in either of the last two steps: an alarm outlasts a short dip."""
        return windows[:, -2:, _LOG_SCORE].amax(dim=1) >= self._holds

    def rows_in_alarm(self, windows: torch.Tensor) -> torch.Tensor:
        """The rows with a high score since it first passed the threshold, or 0 if it has not."""
        scores = windows[:, 1:, _LOG_SCORE]
        has_passed = (scores >= self._raises).float().cumsum(dim=1) > 0
        in_alarm = has_passed & (scores >= self._holds)
        # A young cycle repeats its first step, which adds no age.
        rows_in_step = windows[:, 1:, _AGE] - windows[:, :-1, _AGE]
        return (rows_in_step * in_alarm.float()).sum(dim=1)


class LifetimeTable(torch.nn.Module):
    """Low, median, high and the chance of failure."""

    def __init__(self, by_age: Interpolated, countdown: Interpolated | None, clock: AlarmClock) -> None:
        super().__init__()
        self.by_age = by_age
        self.countdown = countdown
        self.clock = clock

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        answers: torch.Tensor = self.by_age(windows[:, -1, _AGE])
        if self.countdown is not None:
            counted_down = self.countdown(self.clock.rows_in_alarm(windows))
            answers = torch.where(self.clock.is_high(windows)[:, None], counted_down, answers)
        return answers.clamp(0, 1)


def fit_lifetimes(spec: Spec, cap: float, cycles: Cycles, trace: Records) -> tuple[Rul, bytes]:
    """There is a countdown only if enough cycles had a high score."""
    cap_rows = max(spec.grid.rows(cap), 2)
    shape = looking_back(Rul((), 1, 1, 1, cap, model="lifetimes"), cap_rows, _STEPS)
    horizon = spec.horizon / cap
    clock = AlarmClock(spec.alarm)
    windows = RulWindows(spec, shape.sensors, cycles.timeline, trace)

    anytime = take_samples(spec, shape, cycles, spaced_rows(cycles.monitored), windows)
    ages = anytime.windows[:, -1, _AGE].astype(float)
    knots, answers, _ = _banded(anytime, ages, horizon)
    by_age = Interpolated(knots, answers)

    is_high = trace["score"] >= spec.alarm.clear_ratio * spec.alarm.threshold
    high = take_samples(spec, shape, cycles, spaced_rows(cycles.monitored & is_high), windows)
    countdown = _countdown(high, clock, horizon) if len(np.unique(high.cycle)) >= MIN_FAILURES else None
    return shape, to_onnx(LifetimeTable(by_age, countdown, clock), anytime.windows)


def _countdown(high: Samples, clock: AlarmClock, horizon: float) -> Interpolated:
    """The longer an alarm has stood, the less life is left and the likelier a failure: never the reverse."""
    rows_in_alarm = clock.rows_in_alarm(torch.from_numpy(high.windows)).double().numpy()
    knots, answers, counts = _banded(high, rows_in_alarm, horizon)
    for column in range(answers.shape[1]):
        is_chance = column == len(_QUANTILES)
        answers[:, column] = isotonic_regression(answers[:, column], weights=counts, increasing=is_chance).x
    return Interpolated(knots, answers)


def _banded(samples: Samples, positions: Floats, horizon: float) -> tuple[Floats, Floats, Ints]:
    """Each band's mean position, answer and count.

    Zero is a band of its own, and so is the least position above it. The other bands are about equally full.
    """
    edges = np.zeros(1)
    if (positions > 0).any():
        edges = np.append(edges, np.quantile(positions[positions > 0], np.arange(_BANDS) / _BANDS, method="lower"))
    bands = np.searchsorted(edges, positions)
    used, counts = np.unique(bands, return_counts=True)
    knots = [positions[bands == band].mean() for band in used]
    answers = [_life_left(samples[bands == band], horizon) for band in used]
    return np.array(knots), np.array(answers), counts


def _life_left(samples: Samples, horizon: float) -> Floats:
    """Low, median and high in caps, and the chance of failure within the horizon."""
    failed_by = ecdf(CensoredData.right_censored(samples.remaining, ~samples.failed)).cdf
    times = np.append(failed_by.quantiles, 1.0)  # a quantile that is never reached is the cap
    quantiles = times[np.searchsorted(failed_by.probabilities, _QUANTILES)]
    return np.append(np.minimum(quantiles, 1.0), failed_by.evaluate(horizon))
