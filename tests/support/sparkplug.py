"""Sparkplug payloads for tests, and the independent peer."""

import json
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

from foreshock_agent.sparkplug.wire import new_payload
from support.commands import skip_unless_in_ci

PEER_PYTHON = Path(__file__).parents[2] / ".venv-sparkplug/bin/python"
PEER_SCRIPT = Path(__file__).with_name("sparkplug_peer.py")


def payload(seq, *metrics, time=None):
    """Metrics are dicts of protobuf fields."""
    message = type(new_payload())(seq=seq, metrics=metrics, timestamp=time and round(time * 1000))
    return message.SerializeToString()


@contextmanager
def peer(role, *arguments):
    """pysparkplug in a process of its own. `.tell(x)` sends it JSON, and `.heard` is the JSON it printed."""
    if not PEER_PYTHON.exists():
        skip_unless_in_ci(f"no pysparkplug in {PEER_PYTHON}")
    command = [PEER_PYTHON, "-I", PEER_SCRIPT, role, *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        process.heard = []
        process.tell = lambda order: print(json.dumps(order), file=process.stdin, flush=True)
        listener = threading.Thread(target=lambda: [process.heard.append(json.loads(x)) for x in process.stdout])
        listener.start()
        try:
            yield process
        finally:
            process.kill()
            listener.join()
