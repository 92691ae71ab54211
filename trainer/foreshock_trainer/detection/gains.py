"""The gains that bring the statistics and their guards onto one threshold's scale."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Spec
from foreshock_kernels.arrays import Floats
from foreshock_trainer.detection.blocks import find_blocks
from foreshock_trainer.detection.groundwork import Groundwork
from foreshock_trainer.detection.tails import rare_level


def share_out(spec: Spec, ground: Groundwork, sizes: Floats, share: float, guard_part: float) -> Spec:
    """Set the gains so that the statistics divide a `share` of healthy horizons among them.

    The change WMD keeps a gain of 1, so the threshold is on the paper's scale.
    """
    length = block_rows(spec, ground)
    blocks = find_blocks(ground.cycles, length)
    blocks = blocks[~blocks.failing]
    active = {name: statistic for name, statistic in spec.statistics.items() if statistic}
    each = share * length / ground.cycles.horizon / len(active)
    levels = {
        name: (
            rare_level(blocks.maxima(sizes[:, kind, 0]), each * (1 - guard_part)),
            rare_level(blocks.maxima(sizes[:, kind, 1]), each * guard_part),
        )
        for kind, name in enumerate(spec.statistics)
    }
    # A statistic that never moved in health is given the level at which a normal one would be rare.
    floors = (2 * float(np.linalg.norm(list(spec.detector.weights.values()))), 2.5)
    unit = max(levels["change"][0], floors[0])
    for name, statistic in active.items():
        gain, guard_gain = (unit / max(level, floor) for level, floor in zip(levels[name], floors, strict=True))
        active[name] = replace(statistic, gain=gain, guard_gain=guard_gain)
    return replace(spec, detector=replace(spec.detector, **active))


def scores_of(spec: Spec, sizes: Floats) -> Floats:
    """What `statistics.score_row` makes of these sizes."""
    gains = [(each.gain, each.guard_gain) if each else (0.0, 0.0) for each in spec.statistics.values()]
    scores: Floats = np.fmax.reduce((sizes * gains).reshape(len(sizes), -1), axis=1)
    return scores


def block_rows(spec: Spec, ground: Groundwork) -> int:
    """A horizon, or less where a short history would otherwise give too few blocks."""
    shortest = min(2 * spec.detector.change.window_rows, int(ground.cycles.healthy.sum()) // 4)
    return max(min(ground.cycles.horizon, max(int(ground.cycles.healthy.sum()) // 100, shortest)), 1)
