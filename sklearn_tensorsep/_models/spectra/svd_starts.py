"""Starts for NMF from the singular vectors, by Boutsidis and Gallopoulos."""

from typing import Any

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ..._core.validation import Array

SVD_STARTS = ("nndsvd", "nndsvda", "nndsvdar")
_ZERO = 1e-6


def svd_start(X: Any, count: int, init: str, random: np.random.RandomState) -> tuple[Array, Array]:
    """Take each singular pair's larger one-signed part, and fill its zeros as `init` says."""
    if count > min(X.shape):
        raise ValueError(
            f"init={init!r} needs n_components <= {min(X.shape)} for data of shape {X.shape}."
        )
    state = random.get_state()
    left, values, right = randomized_svd(X, count, random_state=random)
    W, H = np.zeros_like(left), np.zeros_like(right)
    for k in range(count):
        parts = [(np.maximum(s * left[:, k], 0), np.maximum(s * right[k], 0)) for s in (-1, 1)]
        u, v = max(parts, key=lambda part: np.linalg.norm(part[0]) * np.linalg.norm(part[1]))
        if (product := np.linalg.norm(u) * np.linalg.norm(v)) > 0:
            size = np.sqrt(values[k] * product)
            W[:, k], H[k] = size * u / np.linalg.norm(u), size * v / np.linalg.norm(v)
    mean = 0 if init == "nndsvd" else X.mean()
    if init == "nndsvdar":
        random.set_state(state)  # scikit-learn draws this noise from the seed anew
    for factor in (W, H):
        is_zero = factor < _ZERO
        noise = np.abs(random.standard_normal(is_zero.sum())) / 100 if init == "nndsvdar" else 1
        factor[is_zero] = mean * noise
    return W, H
