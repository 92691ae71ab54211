import numpy as np
from scipy.stats import mannwhitneyu

from foreshock_trainer.maths.metrics.significance import roc_auc


def test_the_roc_area_is_mann_and_whitneys_share_of_the_pairs():
    rng = np.random.default_rng(0)
    positive = np.arange(200) % 4 == 0
    values = (rng.normal(size=(200, 4)) + positive[:, None] * [0, 1, -2, 1]).round()  # with many ties
    values[7, 3] = np.nan
    wins = mannwhitneyu(values[positive], values[~positive]).statistic
    np.testing.assert_array_equal(roc_auc(values, positive), wins / (50 * 150))
