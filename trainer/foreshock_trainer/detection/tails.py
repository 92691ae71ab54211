"""Levels that healthy running rarely passes, also where it was never seen to."""

import numpy as np

from foreshock_kernels.arrays import Floats

# With fewer expected exceedances than this, the sample's own quantile says too little.
TRUSTED_COUNT = 5


def rare_level(maxima: Floats, share: float) -> float:
    """The level passed by `share` of blocks. Past the sample, an exponential tail is fitted to its top."""
    ordered = np.sort(maxima[~np.isnan(maxima)])
    if len(ordered) == 0:
        return 0.0
    top = min(2 * TRUSTED_COUNT, len(ordered) // 2)
    if share * len(ordered) >= min(TRUSTED_COUNT, top):
        return float(np.quantile(ordered, 1 - min(share, 0.5)))
    excess = ordered[-top:] - ordered[-top - 1]
    # The median keeps one wild episode from deafening the alarm for good.
    decay = min(excess.mean(), 2 * np.median(excess))
    return float(ordered[-top - 1] + decay * np.log(top / (share * len(ordered))))
