"""Checks of parameters and sizes, with errors that say what to change."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.RandomState | None

MAX_CHANNELS = 64
MAX_SOURCES = 64
MAX_NOTES = 1_000_000
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 1000, 768_000
# An array with more rows than this, and than columns, is taken to have swapped axes.
MOST_ROWS_OF_TALL_ARRAY = 32


def check_integer(
    name: str, value: Any, low: int = 1, high: float = np.inf, *, optional: bool = False
) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if optional and value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer {_span(low, high)}, got {value!r}.")


def check_number(
    name: str,
    value: Any,
    low: float = 0,
    high: float = np.inf,
    *,
    above: bool = False,
    optional: bool = False,
) -> None:
    """Refuse anything but a finite number from `low` (or, with `above`, past it) to `high`."""
    if optional and value is None:
        return
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (np.isfinite(number) and low <= number <= high) or (above and number == low):
        raise ValueError(f"{name} must be a number {_span(low, high, above)}, got {value!r}.")


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Refuse anything but one of `options`."""
    if not isinstance(value, str | int | None | np.bool_) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_n_sources(value: Any) -> None:
    """Refuse a source count that is set, and neither "auto" nor within the limits."""
    if isinstance(value, str):
        if value == "auto":
            return
        raise ValueError(f"n_sources must be an integer or 'auto', got {value!r}.")
    check_integer("n_sources", value, 1, MAX_SOURCES, optional=True)


def check_sample_rate(value: Any) -> None:
    check_integer("sample_rate", value, 1, MAX_SAMPLE_RATE)


def check_memory_need(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that could not fit in this machine's memory, before any is allocated."""
    if n_bytes > (limit := psutil.virtual_memory().total):
        raise ValueError(
            f"{what} would need {n_bytes / 2**30:,.0f} GiB of memory, and the limit is this "
            f"machine's {limit / 2**30:,.0f} GiB. {remedy}"
        )


def _span(low: float, high: float, above: bool = False) -> str:
    start = f"above {low:g}" if above else f"of at least {low:g}"
    return start if high == np.inf else f"{start} and at most {high:.10g}"
