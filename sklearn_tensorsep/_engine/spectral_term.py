"""The term with free spectra: NMF, NTF, and their convolutive and shifted forms."""

from typing import Any

import numpy as np

from .._core.filterbanks import along_bins
from .._core.validation import Array
from .divergence import Gradient, Target
from .sweeps.dense import dense_gradient
from .term import Term, delay, undelay


class Atoms:
    """A fixed linear map from a spectrum to its variants. This one keeps the spectrum."""

    def forward(self, spectra: Array) -> Array:
        """Map (..., n_weights) to (..., n_variants, n_bins)."""
        return spectra[..., None, :]

    def adjoint(self, gradient: Array) -> Array:
        """Map (..., n_variants, n_bins) to (..., n_weights)."""
        return gradient[..., 0, :]


class Translations(Atoms):
    """Shifts up a log-frequency axis, with zero fill.

    `mapping`, a sparse (n_log_bins, n_bins) matrix, then takes each to the data's axis.
    """

    def __init__(self, shifts: Array, mapping: Any = None) -> None:
        self.shifts, self.mapping = shifts, mapping

    def forward(self, spectra: Array) -> Array:
        n_bins = spectra.shape[-1]
        moved = np.zeros((*spectra.shape[:-1], len(self.shifts), n_bins), spectra.dtype)
        for z, shift in enumerate(self.shifts):
            moved[..., z, shift:] = spectra[..., : max(n_bins - shift, 0)]
        return moved if self.mapping is None else along_bins(moved, self.mapping)

    def adjoint(self, gradient: Array) -> Array:
        if self.mapping is not None:
            gradient = along_bins(gradient, self.mapping.T)
        n_bins = gradient.shape[-1]
        summed = np.zeros((*gradient.shape[:-2], n_bins), gradient.dtype)
        for z, shift in enumerate(self.shifts):
            summed[..., : max(n_bins - shift, 0)] += gradient[..., z, shift:]
        return summed


class SpectralTerm(Term):
    """V[t,c,f] = sum over k, p, z of gains[k,c] atoms(spectra[k,p])[z,f] activations[k,z,t-p].

    Spectra are (n_components, n_time_shifts, n_weights) and activations (n_components *
    n_variants, n_frames). Channels fold into the bin axis and (k, p, z) stack into one, which
    makes the term a matrix product.
    """

    shape_names = ("spectra", "gains")

    def __init__(
        self,
        spectra: Array,
        activations: Array,
        gains: Array | None = None,
        *,
        atoms: Atoms | None = None,
    ) -> None:
        if gains is None:
            gains = np.ones((len(spectra), 1), spectra.dtype)
        self.factors = {"gains": gains, "activations": activations, "spectra": spectra}
        # A single channel's gain would only repeat the activations' scale.
        self.frozen = {"gains": True} if gains.shape[1] == 1 else {}
        self.atoms = atoms or Atoms()

    @property
    def owners(self) -> Array:  # type: ignore[override]
        n_variants = len(self.factors["activations"]) // self.n_components
        return np.repeat(np.arange(self.n_components), n_variants)

    def forward(self, share: Array | None = None) -> Array:
        shapes, envelopes, gains = self._shapes(), self._delayed(), self.factors["gains"]
        if share is not None:
            used = share.reshape(len(share), -1).any(axis=1)
            shapes = shapes[used] * share.reshape(len(share), 1, -1)[used].astype(shapes.dtype)
            envelopes, gains = envelopes[used], gains[used]
        n_frames, n_channels, n_bins = envelopes.shape[-1], gains.shape[1], shapes.shape[-1]
        product = envelopes.reshape(-1, n_frames).T @ _with_gains(shapes, gains)
        return product.reshape(n_frames, n_channels, n_bins)

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        shapes, envelopes = self._shapes(), self._delayed()
        negative, positive, loss = dense_gradient(
            target,
            envelopes.reshape(-1, envelopes.shape[-1]),
            _with_gains(shapes, self.factors["gains"]),
            of_envelopes=name == "activations",
            with_loss=with_loss,
        )
        negative, positive = (self._adjoint(name, part, shapes) for part in (negative, positive))
        return Gradient(negative, positive, loss)

    def gram(self, name: str) -> Array | None:
        gains, n_shifts = self.factors["gains"], self.factors["spectra"].shape[1]
        if name == "activations" and n_shifts == 1:
            others = self._shapes()
        elif name == "spectra" and type(self.atoms) is Atoms:
            others = self._delayed()
        else:
            return None
        rows, gains = others.reshape(-1, others.shape[2]), gains.repeat(others.shape[1], axis=0)
        return np.asarray((rows @ rows.T) * (gains @ gains.T))

    def coarse_axes(self) -> set[str]:
        """A factor that goes through a coarse level would lose its zeros."""
        spectra, activations = self.factors["spectra"], self.factors["activations"]
        if "spectra" in self.frozen or "activations" in self.frozen:
            return set()
        axes = {
            "frames": spectra.shape[1] == 1 and activations.all(),
            "bins": type(self.atoms) is Atoms and spectra.all(),
        }
        return {axis for axis, is_valid in axes.items() if is_valid}

    def spectra(self) -> Array:
        levels = self._delayed().sum(axis=2) * self.factors["gains"].sum(axis=1)[:, None]
        return np.einsum("kj,kjf->kf", levels, self._shapes())

    def envelopes(self) -> Array:
        levels = self._shapes().sum(axis=2) * self.factors["gains"].sum(axis=1)[:, None]
        return np.einsum("kj,kjt->tk", levels, self._delayed())

    def _shapes(self) -> Array:
        """(n_components, n_time_shifts * n_variants, n_bins)"""
        shapes = self.atoms.forward(self.factors["spectra"])
        return shapes.reshape(self.n_components, -1, shapes.shape[-1])

    def _delayed(self) -> Array:
        """(n_components, n_time_shifts * n_variants, n_frames)"""
        activations = self.factors["activations"]
        shape = (self.n_components, -1, activations.shape[1])
        return delay(activations.reshape(shape), self.factors["spectra"].shape[1]).reshape(shape)

    def _adjoint(self, name: str, stacked: Array, shapes: Array) -> Array:
        gains = self.factors["gains"]
        n_components, n_shifts, _ = self.factors["spectra"].shape
        if name == "activations":
            n_frames = stacked.shape[1]
            by_shift = stacked.reshape(n_components, n_shifts, -1, n_frames)
            return undelay(by_shift).reshape(-1, n_frames)
        n_bins = shapes.shape[-1]
        stacked = stacked.reshape(n_components, -1, gains.shape[1], n_bins)
        if name == "gains":
            return np.einsum("kjcf,kjf->kc", stacked, shapes)
        mixed = np.einsum("kjcf,kc->kjf", stacked, gains)
        return self.atoms.adjoint(mixed.reshape(n_components, n_shifts, -1, n_bins))


def _with_gains(shapes: Array, gains: Array) -> Array:
    n_columns = gains.shape[1] * shapes.shape[-1]
    return (shapes[:, :, None] * gains[:, None, :, None]).reshape(-1, n_columns)
