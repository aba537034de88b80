"""Settings for a process that is the command's own. A library must leave these alone."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# glibc's M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX.
_ALLOCATOR = {-1: 2**31 - 1, -4: 0, -8: 1}


@contextmanager
def starting_up() -> Iterator[None]:
    """Keep the garbage collector off the imports, now and later, and let freed memory be reused."""
    _keep_freed_memory()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _keep_freed_memory() -> None:
    """Else each large array is new pages, which the system must first find and clear."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            for option in _ALLOCATOR.items():
                ctypes.CDLL(None).mallopt(*option)
