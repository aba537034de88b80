"""The pretrained weights that ship with the package. `benchmarks/training` rebuilds them."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).parent.parent / "_fitted"

Weights = Mapping[str, Any]


def pretrained_weights(name: str) -> Weights:
    return _read(FOLDER / f"{name}.npz")


@cache
def _read(path: Path) -> Weights:
    with np.load(path) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays}
