"""Calibration: the statistics' features brought onto the threshold's one scale."""

import math

import numpy as np

from foreshock_kernels.arrays import Floats
from foreshock_kernels.jit import kernel, stage
from foreshock_kernels.records import MAX_NORM, WMD, Memory, Model
from foreshock_kernels.wmd import distance, whiten


@stage
def take_norms(model: Model, memory: Memory) -> None:
    """Each statistic's WMD and maximum norm. NaN for one that counts for nothing."""
    for index in range(model.statistics.size):
        norms = memory.norms[index]
        norms[WMD] = norms[MAX_NORM] = math.nan
        if not model.statistics[index].opens_findings:
            norms[MAX_NORM] = max_norm(memory.features[index], model.feature_units[index])
        if model.factors[index, WMD]:
            norms[WMD] = _weighted_distance(model, memory, index)


@kernel
def max_norm(features: Floats, units: Floats) -> float:
    """max |feature| / unit, over the sensors that have both."""
    # Positive numbers are ordered as their bits are, and only a maximum of integers uses vector instructions.
    largest = -1
    for j in range(features.size):
        size = np.float64(abs(features[j]) / units[j])
        bits = int(size.view(np.int64)) if size >= 0.0 else -1
        largest = max(largest, bits)
    return float(np.int64(largest).view(np.float64))  # the bits of -1 are a NaN


@kernel
def combine(factors: Floats, norms: Floats) -> tuple[float, int]:
    """score = max(factor * norm), or NaN where there is no norm; and the statistic that gave it."""
    score, leader = -1.0, 0
    for index in range(factors.shape[0]):
        for which in (WMD, MAX_NORM):
            scaled = factors[index, which] * norms[index, which]
            if scaled > score:
                score, leader = scaled, index
    if score < 0.0:
        return math.nan, leader
    return score, leader


@kernel
def combine_rows(factors: Floats, norms: Floats, scores: Floats) -> None:
    for row in range(scores.size):
        scores[row] = combine(factors, norms[row])[0]


@stage
def _weighted_distance(model: Model, memory: Memory, index: int) -> float:
    """The WMD over those of the selected sensors that have a feature."""
    gathered = memory.features[model.statistics.size, : model.selected.size]
    present = memory.present[index]
    any_present = presence_changed = False
    for i in range(model.selected.size):
        feature = memory.features[index, model.selected[i]]
        is_present = not math.isnan(feature)
        presence_changed |= is_present != present[i]
        any_present |= is_present
        present[i] = is_present
        gathered[i] = feature if is_present else 0.0
    if presence_changed:
        whiten(model.covariance[index], model.weights, present, memory.whitening[index])
    return distance(memory.whitening[index], gathered) if any_present else math.nan
