"""Small operations on arrays that several stages use."""

import numpy as np

from .validation import Array


def peak_of(values: Array) -> float:
    """Return the largest size of a value, or of its real or imaginary part, without any copy."""
    parts = values.view(values.real.dtype) if np.iscomplexobj(values) else values
    return float(max(parts.max(initial=0), -parts.min(initial=0)))


def read_only(array: Array) -> Array:
    """Return it in C order and locked, so that one compiled kernel serves any such input."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def unit_rows(matrix: Array) -> Array:
    """Scale each row to unit energy, in double precision; a row of zeros stays."""
    matrix = np.asarray(matrix, float)
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(norms > 0, norms, 1))
