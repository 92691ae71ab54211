"""WAV files, read here because libraries pass over a file that was cut short, and rescale 24-bit counts."""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.vibration.levels import Singles
from foreshock_trainer.workflows.vibration.recording import MAX_CHANNELS, MAX_SAMPLES, Recording

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}  # in bytes
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)  # a recorder that streams cannot go back to write the size
_MOST_CHUNKS = 100


class _Format(NamedTuple):
    kind: int
    channels: int
    sample_rate: int
    width: int


def is_wav(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"RIFF", b"RF64") or path.suffix.lower() == ".wav"
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check who may read it.") from None


def read_wav(path: Path) -> Recording:
    with path.open("rb") as file:
        header = _read_header(file)
        if header is None:
            return _spoilt(1, "truncated: the file has no whole WAV header. Copy or record it again.")
        layout, stated_size = header
        if layout.width not in _WIDTHS.get(layout.kind, ()):
            raise InputError(f"{path}: this WAV file is compressed. Save it as PCM or floating point.")
        frame = layout.channels * layout.width
        present = path.stat().st_size - file.tell()
        size = present if stated_size in _UNKNOWN_SIZES else stated_size
        if present < size:
            problem = f"truncated: the file holds {present / size:.0%} of its samples. Copy or record it again."
            return _spoilt(layout.channels, problem)
        if size // frame > MAX_SAMPLES:
            raise InputError(f"{path}: it is past the limit of {MAX_SAMPLES:,} samples. Cut it into shorter files.")
        samples = _decode(file.read(size - size % frame), layout)
    channels = list(samples.reshape(-1, layout.channels).T)
    return Recording(channels, layout.sample_rate, is_counts=layout.kind == _PCM)


def _spoilt(channels: int, problem: str) -> Recording:
    return Recording([np.empty(0, np.float32)] * channels, 0.0, problem=problem)


def _read_header(file: BinaryIO) -> tuple[_Format, int] | None:
    """The format and the stated size of the samples, at the first of which it leaves the file."""
    if file.read(12)[8:] != b"WAVE":
        return None
    layout = None
    for _ in range(_MOST_CHUNKS):
        if len(chunk := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", chunk)
        if name == b"data":
            return (layout, size) if layout else None
        end = file.tell() + size + size % 2
        if name == b"fmt ":
            layout = _read_format(file.read(min(size, 26)))
        file.seek(end)
    return None


def _read_format(body: bytes) -> _Format | None:
    if len(body) < 16:
        return None
    kind, channels, sample_rate, _, frame = struct.unpack_from("<HHIIH", body)
    if kind == _EXTENSIBLE:
        kind = int.from_bytes(body[24:26], "little")
    if not (0 < channels <= MAX_CHANNELS and sample_rate):
        return None
    return _Format(kind, channels, sample_rate, frame // channels)


def _decode(data: bytes, layout: _Format) -> Singles:
    if layout.kind == _FLOAT:
        with np.errstate(over="ignore"):
            return np.frombuffer(data, f"<f{layout.width}").astype(np.float32)
    if layout.width == 1:
        return np.frombuffer(data, np.uint8).astype(np.float32) - 128
    if layout.width == 3:
        padded = np.zeros((len(data) // 3, 4), np.uint8)
        padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        counts: Singles = (padded.view("<i4").ravel() >> 8).astype(np.float32)
        return counts
    return np.frombuffer(data, f"<i{layout.width}").astype(np.float32)
