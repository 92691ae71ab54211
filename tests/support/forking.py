"""Commands in real processes, with real exit codes, signals and streams, forked from a server that did the imports.

A new interpreter spends seconds on imports and on loading the kernels, which is more than most of the tests' work.
"""

import functools
import multiprocessing
import multiprocessing.forkserver
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

TESTS = Path(__file__).parents[1]


class Forked:
    """As much of `subprocess.Popen` as the tests use. `main` reads `sys.argv`. Its output is added to two files."""

    def __init__(self, main, arguments, out, err):
        self.args = list(map(str, arguments))
        self._process = _server().Process(target=_child, args=(main, self.args, dict(os.environ), out, err))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


def run_forked(main, arguments, timeout):
    """As `subprocess.run`, with the output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = Forked(main, arguments, out, err)
        try:
            code = process.wait(timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, code, out.read_text(), err.read_text())


def kill_leftovers():
    """At its exit, Python would wait for any that a failed test left running."""
    for process in multiprocessing.active_children():
        process.kill()


@functools.cache
def _server():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "support.forking", "support.preloaded"])
    # The server does not take over sys.path, and would skip a module that it cannot find.
    path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=path):
        multiprocessing.forkserver.ensure_running()
    return context


def _child(main, arguments, environment, out, err):
    for descriptor, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = arguments
    main()
