"""What a kill would leave on the disk, without a process for each moment."""

import os
import shutil


def copies_at_each_disk_step(monkeypatch, folder, copies_folder):
    """A list that gains a copy of `folder` before and after each sync, rename and deletion from now on."""
    copies = []

    def copy():
        if folder.exists():
            copies.append(shutil.copytree(folder, copies_folder / str(len(copies))))

    def watched(step):
        def run(*arguments, **keywords):
            copy()
            step(*arguments, **keywords)
            copy()

        return run

    for name in ("fsync", "rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    return copies
