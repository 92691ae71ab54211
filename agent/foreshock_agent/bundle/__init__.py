"""The bundle: `spec.yaml` and, where there were failures enough, `rul.onnx`."""

from foreshock_agent.bundle.folder import Bundle, load_bundle, write_bundle

__all__ = ["Bundle", "load_bundle", "write_bundle"]
