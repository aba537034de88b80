"""The term of FastMNMF and ILRMA: a low-rank power for each source, and a diagonal gain."""

import numpy as np

from .._core.validation import Array
from .diagonalized import Diagonalized
from .divergence import Gradient, Target
from .term import Term


class DiagonalTerm(Term):
    """V[t,m,f] = sum over j, k of gains[j,m] spectra[j,k,f] activations[j,k,t]

    It is the variance of channel m of `data`, whose matrices follow it after each iteration. The
    cost of a fit is then the negative log-likelihood of the mixture.
    """

    def __init__(self, data: Diagonalized, spectra: Array, activations: Array, gains: Array) -> None:
        self.data = data
        self.factors = {"spectra": spectra, "activations": activations, "gains": gains}
        # A source's only gain would repeat the activations' scale.
        self.frozen = {"gains": True} if np.count_nonzero(gains) == len(gains) else {}

    def forward(self, share: Array | None = None) -> Array:
        weights = np.ones(1) if share is None else share
        powers = source_powers(self.factors["spectra"], self.factors["activations"])
        return np.asarray(self.factors["gains"].T @ (powers * weights.reshape(len(weights), -1)))

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        spectra, activations = self.factors["spectra"], self._padded_activations()
        by_frame = np.ascontiguousarray(activations.swapaxes(1, 2))

        def of_block(bins: slice) -> tuple[Array, float]:
            model = self._block(bins, activations)
            parts, loss = self.data.gradient(
                bins, *model, of_gains=name == "gains", with_loss=with_loss
            )
            if name == "gains":
                return parts.sum(axis=1), loss
            parts = parts.swapaxes(1, 2)
            return (parts @ by_frame if name == "spectra" else spectra[..., bins] @ parts), loss

        blocks, losses = zip(*self.data.each_block(of_block), strict=True)
        if name == "spectra":
            parts = np.concatenate(blocks, axis=2).swapaxes(2, 3).copy()
        else:
            parts = np.sum(blocks, axis=0)[..., : self.factors[name].shape[-1]]
        return Gradient(parts[0], parts[1], sum(losses) if with_loss else np.nan)

    def prior_cost(self) -> float:
        return self.data.cost()

    def finish_iteration(self, remaining: int) -> bool:
        activations = self._padded_activations()
        self.data.each_block(lambda bins: self.data.project(bins, *self._block(bins, activations)))
        return super().finish_iteration(remaining)

    def normalise(self) -> None:
        spectra, activations, gains = self.factors.values()
        levels, totals = spectra.mean(axis=2, keepdims=True), gains.sum(axis=1, keepdims=True)
        spectra /= levels
        gains /= totals
        activations *= levels * totals[..., None]

    def _padded_activations(self) -> Array:
        activations = self.factors["activations"]
        padded = np.zeros((*activations.shape[:2], self.data.width), activations.dtype)
        padded[..., : self.data.n_frames] = activations
        return padded

    def _block(self, bins: slice, activations: Array) -> tuple[Array, Array]:
        """Return a block's powers and gains, as the sweeps take them."""
        spectra = self.factors["spectra"][..., bins].swapaxes(1, 2)
        powers = np.empty((spectra.shape[1], len(spectra), self.data.width), spectra.dtype)
        np.matmul(spectra, activations, out=powers.swapaxes(0, 1))
        return powers, self.factors["gains"][None].repeat(len(powers), axis=0)


def source_powers(spectra: Array, activations: Array) -> Array:
    """Return (n_frames, n_sources, n_bins)."""
    return np.asarray((activations.swapaxes(1, 2) @ spectra).swapaxes(0, 1))
