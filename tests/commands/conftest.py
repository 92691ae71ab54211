import fcntl
import os

import pytest

from support.commands import foreshock


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder, with what it printed in `printed`. Parallel workers share one run."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "demo"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "printed").exists():
            printed = foreshock("demo", "--out", folder)
            (folder / "printed").write_text(printed)
    return folder
