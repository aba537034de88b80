"""What turns each paper's recipe into the paper's own settings, and nothing more."""

from collections.abc import Callable
from typing import Any

import sklearn_tensorsep as api  # lazy, so that a recipe loads only its own steps


def _fitzgerald_2008(**model: Any) -> dict[str, Any]:
    """Section 6 plays the model's own magnitudes, with the phase of the strongest channel."""
    model |= {"solver": "mu", "max_iter": 300}
    settings = {f"model__{name}": value for name, value in model.items()}
    return {**settings, "synthesis__method": "strongest-phase"}


def _harmonic(**model: Any) -> dict[str, Any]:
    return _fitzgerald_2008(init="random", equal_ranges=True, noise_floor=0, **model)


def _virtanen(n_sources: int | None, **settings: Any) -> dict[str, Any]:
    """The chapter's magnitude STFT (9.2.2), blind grouping (9.7.1) and synthesis (9.7.3)."""
    return {
        "spectrogram": api.STFT(),
        "cluster": api.IxegramClustering(n_sources, features="amplitude"),
        "synthesis__method": "mixture-phase",
        **settings,
    }


# From the source count to parameters to set on the recipe of the same name.
PUBLISHED: dict[str, Callable[[int | None], dict[str, Any]]] = {
    "spiertz": lambda n: {"cluster__n_init": 1},
    "jaiswal": lambda n: {"cluster__init": "random", "cluster__n_init": 1},
    "snmf": lambda n: {},
    "sntf": lambda n: _fitzgerald_2008(bins_per_octave=12),
    "ssntf": lambda n: _harmonic(),
    "sf-ssntf": lambda n: _harmonic(n_smooth_iter=0),
    "sf-ssntf-noise": lambda n: _harmonic(n_smooth_iter=0),
    "nmfd": _virtanen,
    "isa": lambda n: _virtanen(n, model__independent="gains"),
    "fastmnmf": lambda n: {},
    "ilrma": lambda n: {},
}
