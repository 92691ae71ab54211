"""Running `foreshock` as a user does and measuring it."""

import os
import subprocess
import sys
import tempfile
import time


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
