"""What the models of partials share: pitch ranges and the STFT's own axis."""

from collections.abc import Hashable, Sequence
from dataclasses import field
from typing import Any

import numpy as np

from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.public import parameters
from .._core.validation import Array
from .._data.decomposition import Timbres
from .._data.hints import Hints
from .base import Context
from .multiplicative import MultiplicativeModel
from .pitch_ranges import check_own_ranges, kinds_by_pitch
from .stft_axis import check_axis, stft_axis


@parameters
class PitchedModel(MultiplicativeModel):
    """A model of partials, which needs the STFT's own bins and window."""

    _yields_sources = True

    n_sources: int | str | None = field(default=None, kw_only=False)
    pitch_ranges: Any = None
    sample_rate: int = DEFAULT_SAMPLE_RATE
    window: str | tuple[object, ...] = "hann"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_own_ranges(self)
        check_axis(self.sample_rate, self.window)

    def _source_kinds(self, hints: Hints) -> Sequence[Hashable]:
        return kinds_by_pitch(self, hints)

    def _check_scale(self, scale: str) -> None:
        if scale != "linear":
            kind = "constant-Q" if scale == "log" else scale
            raise ValueError(
                f"{type(self).__name__} places partials on linear frequency bins, but got a {kind} "
                "spectrogram. Use STFT as the spectrogram step."
            )

    def _timbres(self) -> Timbres:
        weights, filters = vars(self)["harmonic_weights_"], vars(self).get("filters_")
        pitched = np.flatnonzero(vars(self).get("is_pitched_", np.ones(len(weights))))
        summed = weights.reshape(len(weights), -1, weights.shape[-1]).sum(axis=1)
        return Timbres(pitched, summed[pitched], None if filters is None else filters[pitched])

    def _prepare(self, X: Array, context: Context) -> None:
        super()._prepare(X, context)
        axis = stft_axis(X, context, self.sample_rate, self.window)
        self.sample_rate_, self.n_fft_, self.window_ = axis
        self.frequencies_ = axis.frequencies
