"""What a kill would leave on the disk, without a process for each moment."""

import os
import shutil
import threading
from pathlib import Path


def copies_at_each_disk_step(monkeypatch, folder, copies_folder):
    """A list that gains a copy of `folder` before and after each sync, rename and deletion from now on."""
    copies, one_at_a_time = [], threading.RLock()

    def sockets(parent, names):
        return [name for name in names if Path(parent, name).is_socket()]

    def copy():
        if folder.exists():
            copies.append(shutil.copytree(folder, copies_folder / str(len(copies)), ignore=sockets))

    def watched(step):
        def run(*arguments, **keywords):
            with one_at_a_time:
                copy()
                step(*arguments, **keywords)
                copy()

        return run

    for name in ("fsync", "rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    return copies
