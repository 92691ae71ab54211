"""A fitted detector with the evidence behind it."""

from dataclasses import dataclass

from foreshock_agent.bundle.spec import Spec
from foreshock_trainer.detection.relevance import Relevance
from foreshock_trainer.detection.weights import Precursor


@dataclass(frozen=True)
class Fitted:
    """`relevance` is None with too few failures. `notes` say what was chosen, for people."""

    spec: Spec
    relevance: Relevance | None
    precursors: list[Precursor]
    notes: list[str]
    onnx: bytes | None = None
