"""The term for a kit or for noise: narrow bands whose levels are drawn to a scene's masks."""

import numpy as np

from ..._core.filterbanks import along_bins, interpolation, scale_rows
from ..._core.validation import Array
from ..._data.scene import Scene
from ..._engine.divergence import Gradient, Target
from ..._engine.spectral_term import SpectralTerm

_STEP = 2  # of the scene's bands, to one of the term's
_HIGH_HZ = 10e3, 13e3, 17e3  # the scene's highest band stands for these too
_RAYLEIGH = 0.886  # a noise's mean magnitude, over its root mean square
_FAINT = 0.01  # the mask at which the prior is twice as stiff
_FAINTEST = 3e-4  # under this it gets little stiffer


class GuidedTerm(SpectralTerm):
    """A gamma prior holds each activation near its first value.

    It is stiffest where the masks see nothing. There the term stays idle, and does not take what
    the notes miss, such as a harp's thump.
    """

    def __init__(
        self, X: Array, frequencies: Array, masks: Array, power: float, stiffness: float
    ) -> None:
        bands, levels, pooled = _guide_levels(X, frequencies, masks, power)
        gains = levels.sum(axis=0).T + np.finfo(X.dtype).tiny
        gains /= gains.mean(axis=1, keepdims=True)
        super().__init__(bands[:, None], np.ascontiguousarray(levels.mean(axis=1).T), gains)
        self.frozen = {"spectra": True, "gains": True}
        self.stiffness = stiffness * (1 + _FAINT / (pooled.T + _FAINTEST))
        self._guide: Array | None = None

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        gradient = super().gradient(name, target, with_loss)
        if self._guide is None:  # by now the loop has brought the activations to its own scale
            self._guide = self.factors[name].copy()
            self._strength = self.stiffness * gradient.positive
        return gradient

    def prior(self, name: str) -> tuple[Array, Array] | None:
        if self._guide is None:
            return None
        return self._strength / self._ratios(), self._strength

    def prior_cost(self) -> float:
        if self._guide is None:
            return 0.0
        ratios = self._ratios()
        return float(
            (self._strength * self._guide * (ratios - 1 - np.log(ratios))).sum(dtype=float)
        )

    def coarse_axes(self) -> set[str]:
        return set()

    def _ratios(self) -> Array:
        assert self._guide is not None
        return np.asarray((self.factors["activations"] + 1e-20) / (self._guide + 1e-20))


def _guide_levels(X: Array, frequencies: Array, masks: Array, power: float) -> list[Array]:
    """Return bands (n_bands, n_bins), their levels (n_frames, n_channels, n_bands) and masks.

    `masks` is (n_frames, n_bands of the scene), and is returned for the term's bands.
    """
    centres = np.append(Scene.BAND_HZ, _HIGH_HZ)
    fine, coarse = (interpolation(hertz, frequencies) for hertz in (centres, centres[::_STEP]))
    coarse = coarse[coarse.sum(axis=1) > 0]
    peak = X.max() or 1
    powers = along_bins(
        (X / peak) ** (2 / power), scale_rows(fine, 1 / (fine.sum(axis=1) + 1e-9)).T
    )
    masks = np.pad(masks, ((0, 0), (0, len(_HIGH_HZ))), "edge")
    powers *= masks[:, None]
    pooling = scale_rows(coarse, 1 / coarse.sum(axis=1)) @ fine.T
    levels = peak * (_RAYLEIGH * along_bins(np.sqrt(powers), pooling.T)) ** power
    parts = coarse.toarray(), levels, along_bins(masks, pooling.T)
    return [part.astype(X.dtype) for part in parts]
