"""A torch model as one ONNX file, checked against ONNX Runtime."""

import io
import warnings

import numpy as np
import torch
from numpy.typing import NDArray

from foreshock_agent.bundle.rul_model import INPUT, OUTPUT, RulModel

TOLERANCE = 1e-3  # of the cap
_CHECKED_WINDOWS = 64


def to_onnx(model: torch.nn.Module, windows: NDArray[np.float32]) -> bytes:
    model.eval()
    file = io.BytesIO()
    # The tracing exporter keeps the weights in the file and the batch size free, and needs no further package.
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            model,
            (torch.from_numpy(windows[:1]),),
            file,  # type: ignore[arg-type]
            input_names=[INPUT],
            output_names=[OUTPUT],
            dynamic_axes={INPUT: {0: "batch"}, OUTPUT: {0: "batch"}},
            opset_version=17,
            dynamo=False,
        )
    check_agreement(model, file.getvalue(), windows)
    return file.getvalue()


def check_agreement(model: torch.nn.Module, onnx: bytes, windows: NDArray[np.float32]) -> None:
    """At two batch sizes, since an exporter may freeze the one that it saw."""
    runtime = RulModel(onnx)
    for batch in (windows[-1:], np.ascontiguousarray(windows[:: max(len(windows) // _CHECKED_WINDOWS, 1)])):
        with torch.no_grad():
            expected = model(torch.from_numpy(batch)).numpy()
        difference = float(np.abs(runtime.predict(batch) - expected).max())
        if not difference <= TOLERANCE:
            raise RuntimeError(f"ONNX Runtime differs from torch by {difference:.2g} of the cap on the exported model.")
