"""The evidence against each sensor, from all the statistics and from its part's WMD.

    significance = max over the statistics of |feature| / band
    harm         = the same on the sensor's bad side alone, and with no band narrower than the size that matters

A part's WMD (Zhao and Pan, equation 15) is taken over that part's sensors alone. Over the part's own threshold, it
counts as significance of the sensor that adds most to it.
"""

import math

from foreshock_kernels.arrays import Ints
from foreshock_kernels.isolation import discount_drag
from foreshock_kernels.jit import stage
from foreshock_kernels.records import Memory, Model
from foreshock_kernels.statistics import CHANGE, LEVEL, RANGE, SPREAD

# Lines of the workspace, which is free once the statistics are measured. `discount_drag` takes the rest.
_RATIO, _BAND, _SIGNIFICANCE, _SCRATCH = range(4)
# Under this share of a band there is no evidence, so a finding that hovers at its band stays one finding.
QUIET = 0.5
# Growing noise also shakes the means, but not the other way round. So it is named if it comes this close.
_NOISE_PREFERENCE = 0.5


@stage
def weigh_evidence(model: Model, memory: Memory) -> float:
    """Fill each finding's evidence. Returns the strongest, or NaN if no sensor can be judged."""
    for finding in memory.findings:
        finding.significance = finding.harm = finding.distance = finding.least_distance = 0.0
    strongest = -1.0
    for index in range(model.statistics.size):
        if not model.statistics[index].opens_findings:
            continue
        largest_ratio = _take_ratios(model, memory, index)
        largest_wmd = _largest_part_wmd(model, memory, index, 0.0)
        largest = max(largest_ratio, largest_wmd)
        strongest = max(strongest, largest)
        if largest >= QUIET:
            _attribute(model, memory, index, largest_wmd)
            _collect(model, memory, index)
    return strongest if strongest >= 0.0 else math.nan


@stage
def _take_ratios(model: Model, memory: Memory, index: int) -> float:
    """ratio = feature / band, or 0 where either is missing. Returns the largest size, or -1 if all are missing."""
    ratios, features, bands = memory.workspace[_RATIO], memory.features[index], model.bands[index]
    largest = -1.0
    for j in range(ratios.size):
        ratio = features[j] / bands[j]
        is_known = not math.isnan(ratio)
        ratios[j] = ratio if is_known else 0.0
        largest = max(largest, abs(ratio) if is_known else -1.0)
    return largest


@stage
def _largest_part_wmd(model: Model, memory: Memory, index: int, most_blame: float) -> float:
    """WMD = |M r|, where r are a part's ratios and M is lower triangular. A part with a missing sensor has none.

    Up to `most_blame` of each is put on one of its members.
    """
    ratios, whitening = memory.workspace[_RATIO], model.part_whitening[index]
    largest = -1.0
    for part in model.parts:
        members = model.members[part.first_member : part.last_member]
        squares = 0.0
        is_whole = True
        for i in range(members.size):
            whitened = 0.0
            for k in range(i + 1):
                whitened += whitening[part.first_member + i, k] * ratios[members[k]]
            squares += whitened * whitened
            is_whole &= not math.isnan(memory.features[index, members[i]])
        if not is_whole:
            continue
        wmd = math.sqrt(squares)
        largest = max(largest, wmd)
        if most_blame > 0.0:
            _blame_member(memory, members, min(wmd, most_blame))
    return largest


@stage
def _blame_member(memory: Memory, members: Ints, wmd: float) -> None:
    """The one furthest out, unless another has an open finding: one fault must not become two."""
    ratios, significances = memory.workspace[_RATIO], memory.workspace[_SIGNIFICANCE]
    blamed, most = members[0], -1.0
    for j in members:
        claim = abs(ratios[j]) + (1.0 if memory.findings[j].severity and abs(ratios[j]) >= QUIET / 2 else 0.0)
        if claim > most:
            blamed, most = j, claim
    significances[blamed] = max(significances[blamed], wmd)


@stage
def _attribute(model: Model, memory: Memory, index: int, largest_wmd: float) -> None:
    """Leave in the workspace each sensor's own ratio and significance, less what other sensors' faults explain."""
    workspace, kind = memory.workspace, model.statistics[index].kind
    ratios, bands, significances = workspace[_RATIO], workspace[_BAND], workspace[_SIGNIFICANCE]
    for j in range(ratios.size):
        bands[j] = model.bands[index, j]
        if kind == SPREAD and ratios[j]:
            # As added noise, which passes through a model in proportion, as a step does.
            bands[j] = _added_noise(model, j, bands[j])
            ratios[j] = _added_noise(model, j, memory.features[index, j]) / bands[j]
        elif kind == SPREAD:
            bands[j] = _added_noise(model, j, bands[j])
        elif kind == CHANGE and ratios[j] * (memory.tracks[j].residual - memory.tracks[j].offset) < 0.0:
            ratios[j] = 0.0  # a step back towards the expected value is a recovery
        significances[j] = abs(ratios[j])
    if kind == RANGE:  # no model is involved, so nothing is dragged
        return
    discount_drag(model, memory.findings, kind == SPREAD, bands, ratios, significances, workspace[_SCRATCH:])
    if kind != SPREAD:
        # To excuse one of two sensors that move together would set them apart. It must add no evidence.
        _largest_part_wmd(model, memory, index, largest_wmd)


@stage
def _added_noise(model: Model, j: int, feature: float) -> float:
    """The deviation of the white noise that would give this `spread` feature."""
    noise: float = model.sensors[j].noise
    return noise * math.sqrt(math.expm1(2.0 * feature) / 2.0)


@stage
def _in_what_matters(distance: float, matters: float) -> float:
    """Squared under 1, so that it is quiet at 0.7: a stated size is surer than a band, and needs less hysteresis."""
    if not matters:
        return math.inf
    sizes = distance / matters
    return sizes if sizes >= 1.0 else sizes * sizes


@stage
def _collect(model: Model, memory: Memory, index: int) -> None:
    """Keep for each sensor the strongest evidence so far, and the furthest distance that is beyond its band."""
    workspace, kind = memory.workspace, model.statistics[index].kind
    scales = model.scaling[memory.state[0].regime, 1]
    for j in range(model.sensors.size):
        sensor, finding = model.sensors[j], memory.findings[j]
        significance, band = workspace[_SIGNIFICANCE, j], workspace[_BAND, j]
        if significance < QUIET:
            continue
        distance = workspace[_RATIO, j] * band
        is_bad_side = kind == SPREAD or distance * sensor.bad_side >= 0.0
        if is_bad_side and not sensor.condition:
            in_units = abs(distance) * sensor.deviation * scales[j]
            harm = min(significance, _in_what_matters(in_units, sensor.matters))
            finding.harm = max(finding.harm, harm)
        finding.least_distance = max(finding.least_distance, abs(distance) - band / 2)

        leading_kind = model.statistics[finding.statistic].kind
        weight = 1.0 / _NOISE_PREFERENCE if kind == SPREAD else 1.0
        leading_weight = 1.0 / _NOISE_PREFERENCE if leading_kind == SPREAD else 1.0
        leads = significance * weight > finding.significance * leading_weight
        # A slow mean is the surest that there is a fault, while a fast one has already reached its full size.
        are_levels = kind == LEVEL and leading_kind == LEVEL and min(significance, finding.significance) >= 1.0
        if abs(distance) > abs(finding.distance) if are_levels else leads:
            finding.distance = distance
        if leads:
            finding.statistic = index
        finding.significance = max(finding.significance, significance)
