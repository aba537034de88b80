"""Keys for the cache, which change with anything that could change a score."""

import inspect
import os
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from joblib.hashing import NumpyHasher
from sklearn.base import BaseEstimator

_PACKAGE = Path(__file__).parent.parent
_INSTALLED = (str(_PACKAGE), sysconfig.get_path("stdlib"), *site.getsitepackages())
# Of a function's globals, only these count. A list or a dict is as likely a log as a setting.
_SETTINGS = (Number, str, tuple, np.ndarray, FunctionType, type, BaseEstimator)
_NO_INPUTS = ("", ".log", ".txt")  # a word that happens to name a file, or a file that is written


def digest(value: Any) -> str:
    """Digest a value, with the files that it names and the user's code that it holds."""
    return str(_Hasher().hash(value))


@cache
def package_digest() -> str:
    """Digest our code and weights, which change in a checkout while the version does not."""
    paths = sorted(path for kind in ("py", "npz") for path in _PACKAGE.rglob(f"*.{kind}"))
    return digest([path.read_bytes() for path in paths])


class _Hasher(NumpyHasher):
    """A pickle knows files, functions and classes only by their names."""

    def __init__(self) -> None:
        super().__init__(coerce_mmap=True)
        self._described: set[int] = set()

    def save(self, value: Any) -> None:
        if isinstance(value, FunctionType | type):
            value = self._description(value)
        elif isinstance(value, frozenset):  # joblib orders only a set
            value = set(value)
        elif isinstance(value, CodeType):
            value = value.co_code, value.co_consts, value.co_names
        elif isinstance(value, str | Path) and os.path.splitext(value)[1] not in _NO_INPUTS:
            super().save(_stamp(value))
        elif isinstance(value, BaseEstimator) and vars(value).get("checkpoint") is not None:
            with suppress(TypeError):  # it is no path
                place = Path(vars(value)["checkpoint"]).expanduser()
                super().save(list(map(_stamp, [place, *sorted(place.glob("*"))])))
        try:
            super().save(value)
        except TypeError as error:  # joblib would catch it, and digest the value without its state
            raise ValueError(error) from error

    def _description(self, item: Any) -> tuple[Any, ...]:
        name = f"{item.__module__} {item.__qualname__}"
        if id(item) in self._described:
            return (name,)
        self._described.add(id(item))
        module = sys.modules.get(item.__module__)
        file = getattr(module, "__file__", None) or ""
        is_library = file.startswith(_INSTALLED) or item.__module__ in sys.builtin_module_names
        if is_library and "<" not in item.__qualname__:
            library = sys.modules.get(item.__module__.partition(".")[0])
            return name, str(getattr(library, "__version__", ""))
        if isinstance(item, type):
            members = [getattr(m, "__func__", getattr(m, "fget", m)) for m in vars(item).values()]
            return name, item.__bases__, [m for m in members if isinstance(m, _SETTINGS)]
        used = (item.__globals__.get(word) for word in _names_in(item.__code__))
        settings = [value for value in used if isinstance(value, _SETTINGS)]
        cells = inspect.getclosurevars(item).nonlocals
        return name, item.__code__, item.__defaults__, item.__kwdefaults__, dict(cells), settings


def _names_in(code: CodeType) -> list[str]:
    inner = (_names_in(value) for value in code.co_consts if isinstance(value, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _stamp(path: str | Path) -> tuple[int, ...]:
    """Reading a whole corpus to digest it would take minutes before any work."""
    if not os.path.isfile(path):
        return ()
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
