"""How hot loops are compiled."""

import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import codegen, event

from ..folders import try_writing
from .fingerprints import fingerprint

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


def _vector_bytes() -> int:
    """Return the vector width for numba's target, which need not be this machine."""
    features = numba.config.CPU_FEATURES
    present = set((codegen.get_host_cpu_features() if features is None else features).split(","))
    if "+avx512f" in present:
        return 64
    return 32 if present & {"+avx", "+avx2", "+neon"} else 16  # ARM has registers for pairs


def _spare_numba_a_closed_folder() -> None:
    """On Windows, numba would try the package's folder for ever before it fell back on this one."""
    if sys.platform == "win32" and not numba.config.CACHE_DIR:
        try:
            try_writing(Path(__file__).with_name("__pycache__"))
        except OSError:
            own = os.environ.get("LOCALAPPDATA") or Path.home()
            numba.config.CACHE_DIR = os.path.join(own, "numba", "Cache")


VECTOR_BYTES = _vector_bytes()
_spare_numba_a_closed_folder()


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, and keep the result on disk wherever there is a writable cache."""
    try:
        # Numba watches only a kernel's own file. It files the result under the kernel's name, so
        # the name says what else went into it.
        sources = fingerprint(Path(function.__code__.co_filename))
        function.__qualname__ += f"_{VECTOR_BYTES}_{sources[:6].hex()}"
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except (OSError, RuntimeError):  # there is no source, or no cache that can be written
        return numba.njit(**_OPTIONS, **options)(function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that makes no arrays, so that its loops need count no references."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that only kernels call, into its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


class _Notice(event.Listener):
    """Says once why the first run pauses."""

    given = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("sklearn_tensorsep"):
            self.given = True
            logging.getLogger("sklearn_tensorsep").warning(
                "Compiling kernels for this machine; later runs will start faster."
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())
