import dataclasses
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.alarms import final_estimates
from foreshock_trainer.stages.rul.calibration import calibrated_tails
from foreshock_trainer.stages.rul.distribution import InputScaling, quantile, time_grid
from foreshock_trainer.stages.rul.export import check_agreement, to_onnx
from foreshock_trainer.stages.rul.optimisation import repeatable, should_stop
from foreshock_trainer.stages.rul.paper import PointLstm
from support.machines import fit, history_of, noise

CAP = 60


def fleet(count, seed, cut_short):
    """Machines whose x1 and x2 wear over their last 70 cycles, and the life left at each one's last row."""
    rng = np.random.default_rng(seed)
    lives = rng.integers(90, 160, count)
    ages = [np.arange(life - (rng.integers(3, 70) if unit < cut_short else 0)) for unit, life in enumerate(lives)]
    left = np.concatenate([life - 1 - own for life, own in zip(lives, ages, strict=True)])
    values = noise(len(left), 4, seed) + np.outer(np.maximum(70 - left, 0), [0.12, -0.1, 0, 0])
    starts, names = np.cumsum([0, *map(len, ages)]), tuple(map(str, range(count)))
    history = history_of(values, left == 0, np.concatenate(ages).astype(float))
    return dataclasses.replace(history, unit_names=names, unit_starts=starts, clock="counter"), left[starts[1:] - 1]


def test_one_model_for_a_fleet_gives_a_close_median_and_an_honest_interval(monkeypatch):
    monkeypatch.setattr("foreshock_trainer.stages.rul.optimisation._MAX_EPOCHS", 12)  # enough for wear this plain
    options = TrainOptions(horizon="30", min_lead="2", rul_cap=str(CAP))
    bundle, (unseen, left) = fit(fleet(40, 0, cut_short=8)[0], options, rul=True), fleet(200, 1, cut_short=200)
    low, median, high, chance = np.transpose(
        [(e.low, e.median, e.high, e.p_failure) for e in final_estimates(bundle, unseen).values()]
    )
    truth = np.minimum(left, CAP)
    assert np.sqrt(np.mean((median - truth) ** 2)) < truth.std() / 4
    assert 0.7 < np.mean((low <= truth) & (truth <= high)) < 0.92
    assert chance[left < 20].min() > 0.8 > 0.2 > chance[left > 45].max()


def test_calibration_mends_an_interval_that_is_too_wide_near_a_failure_and_too_narrow_far_from_one():
    rng, width = np.random.default_rng(0), 0.015
    medians = rng.choice([0.1, 0.7], 4000)
    truth = rng.logistic(medians, np.where(medians < 0.5, 0.6 * width, 1.8 * width))
    chances = torch.sigmoid((time_grid() - torch.from_numpy(medians).float()[:, None]) / width)
    tails = calibrated_tails(chances[:2000], truth[:2000])(torch.from_numpy(medians).float())
    covered = (quantile(chances, tails).numpy() <= truth) & (truth <= quantile(chances, 1 - tails).numpy())
    for median in (0.1, 0.7):
        assert covered[2000:][medians[2000:] == median].mean() == pytest.approx(0.8, abs=0.04)


def test_quantiles_invert_the_distribution_and_stop_at_the_cap():
    chances = torch.stack([time_grid(), 0.3 * time_grid()])
    assert quantile(chances, 0.5).tolist() == pytest.approx([0.5, 1.0], abs=1e-5)


def test_an_export_that_disagrees_with_torch_is_refused():
    windows = np.random.default_rng(0).random((20, 5, 7), np.float32)
    model = PointLstm(InputScaling(windows))
    exported = to_onnx(model, windows)
    model.head.bias.data += 0.01
    with pytest.raises(RuntimeError, match="differs from torch"):
        check_agreement(model, exported, windows)


@pytest.mark.parametrize(
    ("losses", "stops"),
    [
        ([4.0, 3.5, 3.55, 3.54, 3.56, 3.52], False),  # it may yet recover
        ([4.0, 3.5, 3.55, 3.54, 3.56, 3.52, 3.53], True),
        ([4.0, 3.5, 3.7], True),  # it has overfitted
        ([4.0, 3.5, 3.4995, 3.499, 3.4985, 3.498, 3.4975], True),  # it only creeps
        ([4.0, 3.5, 3.498, 3.496, 3.494, 3.492, 3.49], False),  # small gains that add up are progress
    ],
)
def test_training_stops_when_it_no_longer_gains(losses, stops):
    assert should_stop(losses) == stops


def test_fits_in_two_threads_each_draw_from_their_own_seed():
    def draws(seed):
        with repeatable(seed):
            first = torch.rand(1).item()
            time.sleep(0.05)  # the other thread's turn
            return first, torch.rand(1).item()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(draws, (1, 2))) == [draws(1), draws(2)]
