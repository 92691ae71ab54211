"""Running `foreshock` as a user does, on simulated histories."""

import os
import subprocess
import sys
import tempfile
import time

from foreshock_trainer.history.export import write_csv


def run(*arguments):
    """Wall seconds, peak GB and standard output."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - start
        output.seek(0), log.seek(0)
        assert status == 0, log.read()
        return elapsed, usage.ru_maxrss * 1024 / 1e9, output.read()


def foreshock(*arguments):
    return run("-m", "foreshock_trainer", *arguments)


def save(history, path):
    with path.open("wb") as file:
        write_csv(history, file)
    return path
