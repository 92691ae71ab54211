"""What the agent says of itself, and the local socket through which `status` asks."""

import os
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import msgspec

TIMEOUT_SECONDS = 5.0  # a local socket that takes longer has lost its other end


class Status(msgspec.Struct):
    """The `status` message."""

    status: Literal["online", "offline"]
    version: str
    problems: list[str]
    counters: dict[str, int]
    outbox: int
    commands: bool = False
    input_connected: bool = True
    time: str | None = None  # when it was sent: the heartbeat
    share_recordings: bool = False
    deployments: bool = False  # whether it has `deploy_keys`


class AssetReport(msgspec.Struct):
    state: dict[str, Any]  # its last `state` message
    rows: int


class Report(msgspec.Struct):
    agent_id: str
    agent: Status
    seconds_since_progress: float
    assets: dict[str, AssetReport]
    caveats: list[str] = []  # the promises that its brokers weaken
    reloading: bool = False
    refusals: list[str] = []  # what it has not taken from its configuration file


@contextmanager
def serve_reports(state_dir: Path, report: Callable[[], Report]) -> Iterator[None]:
    """Answer each connection with one report, from a thread, so that a slow reader holds nothing up."""

    def answer() -> None:
        with suppress(OSError):  # raised when the listener is shut down
            while True:
                connection, _ = listener.accept()
                with connection, suppress(OSError):
                    connection.settimeout(TIMEOUT_SECONDS)
                    connection.sendall(msgspec.json.encode(report()))

    with socket.socket(socket.AF_UNIX) as listener:
        with _socket_path(state_dir) as path:
            path.unlink(missing_ok=True)
            listener.bind(str(path))
        listener.listen()
        threading.Thread(target=answer, name="status", daemon=True).start()
        try:
            yield
        finally:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)


def fetch_report(state_dir: Path) -> Report:
    with socket.socket(socket.AF_UNIX) as connection, _socket_path(state_dir) as path:
        connection.settimeout(TIMEOUT_SECONDS)
        connection.connect(str(path))
        with connection.makefile("rb") as stream:
            return msgspec.json.decode(stream.read(), type=Report)


def agent_pid(state_dir: Path) -> int:
    """The agent's process, as the kernel knows it, so that no stale number is ever signalled."""
    with socket.socket(socket.AF_UNIX) as connection, _socket_path(state_dir) as path:
        connection.connect(str(path))
        credentials = struct.Struct("3i")  # process, user, group
        return int(
            credentials.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size))[0]
        )


@contextmanager
def _socket_path(state_dir: Path) -> Iterator[Path]:
    """A socket's path is limited to about 100 bytes, so on Linux it is reached through the open folder."""
    folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    try:
        shortcut = Path(f"/proc/self/fd/{folder}")
        yield (shortcut if shortcut.is_dir() else state_dir) / "status.sock"
    finally:
        os.close(folder)
