"""Handing freed memory back to the system."""

import ctypes
import sys

_C_LIBRARY = ctypes.CDLL(None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """glibc keeps what each thread frees for that thread's own use. Over many passes, that adds half a gigabyte."""
    if malloc_trim := getattr(_C_LIBRARY, "malloc_trim", None):
        malloc_trim(0)
