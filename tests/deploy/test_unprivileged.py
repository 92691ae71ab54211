"""The agent as the unit runs it, as far as that goes without systemd."""

import os
import pwd
import select
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import tempfile
from functools import partial
from importlib.metadata import distribution
from pathlib import Path

import numba
import pytest
from numba.core.caching import UserProvidedCacheLocator
from packaging.requirements import Requirement

import foreshock_agent
import foreshock_kernels
from foreshock_agent.cli.precompile import compile_kernels
from support.agents import EVENTS, SENSORS, STATUS, expected_events
from support.brokers import Client, running_broker, wait_until
from support.bundles import faulty_rows, write_small_bundle

EXAMPLE = Path(__file__).parents[2] / "deploy/agent.yaml"
OURS = [Path(package.__file__).parent for package in (foreshock_agent, foreshock_kernels)]
IS_ROOT = os.geteuid() == 0
ACCOUNT = pwd.getpwnam("nobody") if IS_ROOT else pwd.getpwuid(os.geteuid())
IDENTITY = {"user": ACCOUNT.pw_uid, "group": ACCOUNT.pw_gid, "extra_groups": []} if IS_ROOT else {}


def edge_libraries(name="foreshock"):
    """The files and folders of all that an install without extras brings."""
    for requirement in map(Requirement, distribution(name).requires or ()):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            library = distribution(requirement.name)
            tops = {file.parts[0] for file in library.files} - {"..", "__pycache__"}
            yield from (Path(library.locate_file(top)) for top in tops)
            yield from edge_libraries(requirement.name)


def link_or_copy(source, target):
    try:
        os.link(os.path.realpath(source), target)
    except OSError:
        shutil.copy2(source, target)


def clone(source, target, *ignored):
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        ignore = shutil.ignore_patterns("*.nbi", "*.nbc", "tests", *ignored)  # numba's cache stays behind
        shutil.copytree(source, target, ignore=ignore, copy_function=link_or_copy)
    else:
        link_or_copy(source, target)


def install_read_only(prefix):
    """The interpreter comes too, as it may be in a home folder that other users cannot enter."""
    base, stdlib = Path(sys.base_prefix), Path(sysconfig.get_path("stdlib"))
    clone(Path(sys.executable).resolve(), prefix / "bin/python")
    clone(stdlib, prefix / stdlib.relative_to(base), "site-packages", "test")
    for library in base.glob("lib/libpython3*.so*"):
        clone(library, prefix / "lib" / library.name)
    for source in {*edge_libraries(), *OURS}:
        clone(source, prefix / "packages" / source.name)
    (info := prefix / "packages/foreshock-0.dist-info").mkdir()
    (info / "METADATA").write_text(distribution("foreshock").read_text("METADATA"))
    for folder, _, _ in os.walk(prefix):
        Path(folder).chmod(0o555)


def own_folder(path):
    path.mkdir()
    os.chown(path, ACCOUNT.pw_uid, -1)
    return path


def cache_of(sources, cache_root):
    """The folder in which numba keeps the kernels of this folder of sources."""
    if not cache_root:
        return sources / "__pycache__"
    return Path(cache_root, UserProvidedCacheLocator.get_suitable_cache_subpath(str(sources / "any.py")))


def fill_cache(cache, prefix):
    """With the kernels as compiled for this checkout, where the install script would take a minute to compile them."""
    compile_kernels()
    for package in OURS:
        for sources in {file.parent for file in package.rglob("*.py")}:
            installed = prefix / "packages" / sources.relative_to(package.parent)
            folder = own_folder(cache_of(installed, cache))
            for compiled in cache_of(sources, numba.config.CACHE_DIR).glob("*.nb[ic]"):
                shutil.copy(compiled, folder)


@pytest.fixture(scope="module")
def root():
    """Unlike tmp_path, a folder that another user can enter. It holds a read-only install."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        install_read_only(Path(name, "opt"))
        yield Path(name)


def installed_environment(prefix):
    return {
        "PYTHONHOME": str(prefix),
        "PYTHONPATH": str(prefix / "packages"),
        "LD_LIBRARY_PATH": str(prefix / "lib"),
        "HOME": str(prefix),
    }


def test_with_nowhere_to_cache_them_the_kernels_still_compile(root):
    prefix = root / "opt"
    program = (
        "import foreshock_agent.service.loop, numpy\n"
        "from foreshock_kernels.align.cells import first_sample\n"
        "print(first_sample(numpy.array([numpy.nan, 1.0])), len(first_sample.signatures))"
    )
    environment = installed_environment(prefix) | {"NUMBA_CACHE_DIR": str(prefix / "cache")}
    command = [prefix / "bin/python", "-c", program]
    assert subprocess.check_output(command, env=environment, cwd=prefix, text=True, **IDENTITY) == "1 1\n"
    assert not list(prefix.rglob("*.nbi"))


def test_the_example_settings_on_a_read_only_install_with_a_notify_socket(root, tmp_path):
    prefix, config = root / "opt", root / "agent.yaml"
    state, cache = own_folder(root / "state"), own_folder(root / "cache")
    fill_cache(cache, prefix)
    compiled = set(cache.rglob("*.nbc"))
    bundle, rows = write_small_bundle(root / "bundles/pm1"), faulty_rows(100)
    environment = installed_environment(prefix) | {
        "NUMBA_CACHE_DIR": str(cache),
        "NOTIFY_SOCKET": str(root / "notify"),
        "WATCHDOG_USEC": "400000",
    }
    with (
        running_broker(tmp_path) as port,
        Client(port, EVENTS, STATUS) as client,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        config.write_text(EXAMPLE.read_text().replace("1883", str(port)).replace("/var/lib/foreshock", str(state)))
        systemd.bind(environment["NOTIFY_SOCKET"])
        (root / "notify").chmod(0o666)
        systemd.setblocking(False)

        def told(line):
            assert agent.poll() is None or line == "STOPPING=1", "the agent ended"
            try:
                return line in systemd.recv(4096).decode().splitlines()
            except BlockingIOError:
                return False

        program = "from foreshock_agent.cli import main; main()"
        command = [prefix / "bin/python", "-c", program, "run", "--config", config]
        agent = subprocess.Popen(command, env=environment, cwd=prefix, **IDENTITY)
        try:
            wait_until(lambda: told("READY=1"), 240)
            client.wait_for(STATUS, status="online")
            for row in rows:
                client.publish(SENSORS, row)
            expected = expected_events(bundle, rows)
            assert wait_until(lambda: client.received(EVENTS)[len(expected) - 1 :]) == expected[-1:]
            for order, answers in [
                (signal.SIGHUP, ["RELOADING=1", "READY=1"]),
                (signal.SIGTERM, ["STOPPING=1"]),
            ]:
                wait_until(lambda: told("WATCHDOG=1"))
                while select.select([systemd], [], [], 0)[0]:  # a full socket would lose the answer
                    systemd.recv(4096)
                agent.send_signal(order)
                for answer in answers:
                    wait_until(partial(told, answer), what=answer)
            assert agent.wait(30) == 0
        finally:
            agent.kill()
            agent.wait()
    assert {file.stat().st_uid for file in state.iterdir()} == {ACCOUNT.pw_uid}
    assert set(cache.rglob("*.nbc")) == compiled
    assert not list(prefix.rglob("*.nbi"))
