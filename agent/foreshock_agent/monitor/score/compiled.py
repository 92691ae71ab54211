"""The scorer's kernels, compiled for a bundle's arrays before its first row, so that no alarm waits for that."""

from weakref import WeakKeyDictionary

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import new_memory
from foreshock_kernels import records
from foreshock_kernels.dulling import fill_dulled_steps
from foreshock_kernels.explanation import explain, fits_a_step
from foreshock_kernels.isolation import fault_directions
from foreshock_kernels.jit import specialised
from foreshock_kernels.readings import fill_readings
from foreshock_kernels.rul_input import fill_rul_window
from foreshock_kernels.scan import scan

_NO_INTS = np.zeros(0, np.int64)
NO_TRACE = np.zeros(0, records.TRACE), records.Tap(np.zeros(0), _NO_INTS, _NO_INTS, _NO_INTS, np.zeros((0, 0)))


class Kernels:
    """These check no types, which would take longer than their work. Arrays must be contiguous."""

    def __init__(self, bundle: Bundle) -> None:
        model = bundle.kernel_model
        memory = new_memory(bundle.spec, model)
        line = np.zeros(1)
        table = np.zeros((1, 1))
        stack = np.zeros((1, 1, 1))
        self.scan = specialised(scan, model, memory, _NO_INTS, table, *NO_TRACE, 0, 1)
        self.fault_directions = fault_directions(model)  # which `explain` takes
        self.explain = specialised(explain, model, memory, self.fault_directions, table)
        self.fill_readings = specialised(fill_readings, model.sensors, stack, memory.state, memory.tracks, stack)
        self.fill_dulled_steps = specialised(fill_dulled_steps, model, memory, line)
        self.fill_rul_window = specialised(fill_rul_window, model, memory, table.astype(np.float32))
        fits_a_step(table, 0, 0)  # which a part's finding calls from Python


_compiled: WeakKeyDictionary[Bundle, Kernels] = WeakKeyDictionary()


def compiled_kernels(bundle: Bundle) -> Kernels:
    kernels = _compiled.get(bundle)
    if kernels is None:
        kernels = _compiled[bundle] = Kernels(bundle)
    return kernels
