"""The ONNX model of remaining useful life."""

import hashlib
import weakref

import numpy as np
from numpy.typing import NDArray

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Rul
from foreshock_kernels.records import RUL_EXTRAS

INPUT, OUTPUT = "window", "rul"


class RulModel:
    """Maps windows [batch, step, feature] to [low, median, high, chance of failure], as shares of the cap."""

    def __init__(self, onnx: bytes) -> None:
        import onnxruntime  # an agent whose bundles have no model never loads it

        options = onnxruntime.SessionOptions()
        # One small inference at a time: a thread pool would only spin.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.enable_cpu_mem_arena = False
        options.log_severity_level = 4
        self._session = onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])

    def predict(self, windows: NDArray[np.float32]) -> NDArray[np.float32]:
        answers: NDArray[np.float32] = self._session.run([OUTPUT], {INPUT: windows})[0]
        return answers


_loaded: weakref.WeakValueDictionary[str, RulModel] = weakref.WeakValueDictionary()


def feature_count(rul: Rul) -> int:
    """Each sensor's level, the extras, then each sensor's level less its level after the restart."""
    return 2 * len(rul.sensors) + RUL_EXTRAS


def load_rul_model(onnx: bytes, rul: Rul) -> RulModel:
    """The checked model. Bundles with the same file share one inference session."""
    digest = hashlib.sha256(onnx).hexdigest()
    if digest != rul.sha256.lower():
        raise InputError("its SHA-256 differs from the spec's, so it is damaged or from another bundle.")
    try:
        model = _loaded.get(digest) or RulModel(onnx)
        answer = model.predict(np.zeros((1, rul.steps, feature_count(rul)), np.float32))
    except Exception as error:  # ONNX Runtime's errors have no common base
        raise InputError(f"it does not run on the spec's inputs: {' '.join(str(error).split())}") from None
    if answer.shape != (1, 4) or not np.isfinite(answer).all():
        raise InputError("its output is not an RUL estimate.")
    _loaded[digest] = model
    return model
