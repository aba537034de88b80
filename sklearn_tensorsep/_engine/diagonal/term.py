"""The term of FastMNMF and ILRMA: a low-rank power for each source, and a diagonal gain."""

import numpy as np

from ..._core.kernels.simd import aligned_zeros
from ..._core.validation import Array
from ..divergence import Gradient, Target
from ..term import Term
from .data import Diagonalized
from .sweeps import Three, factor_gradient, gain_gradient, low_rank


class DiagonalTerm(Term):
    """V[t,m,f] = sum over j, k of gains[j,m] spectra[j,k,f] activations[j,k,t]

    It is the variance of channel m of `data`, whose matrices follow it after each iteration. That
    step also finds the whole cost, which is the negative log-likelihood of the mixture.
    """

    def __init__(
        self, data: Diagonalized, spectra: Array, activations: Array, gains: Array
    ) -> None:
        self.data = data
        self.factors = {"spectra": spectra, "activations": activations, "gains": gains}
        # A source's only gain would repeat the activations' scale.
        self.frozen = {"gains": True} if np.count_nonzero(gains) == len(gains) else {}

    def forward(self, share: Array | None = None) -> Array:
        weights = np.ones(1) if share is None else share
        powers = source_powers(self.factors["spectra"], self.factors["activations"])
        return np.asarray(self.factors["gains"].T @ (powers * weights.reshape(len(weights), -1)))

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        data, factors = self.data, self._padded_factors()
        if name == "gains":
            blocks = data.each_block(
                lambda bins: gain_gradient(data.observed[bins], *_block(factors, bins))
            )
            negative, positive = np.concatenate(blocks, axis=1).sum(axis=1, dtype=float)
            return Gradient(negative, positive, 0.0)
        # Blocks fill their own bins of the spectra, but each has a sum for the activations.
        of_spectra = name == "spectra"
        shape = factors[0].shape if of_spectra else factors[1].shape
        sums = np.zeros((1 if of_spectra else len(data.blocks), 2, *shape), data.dtype)

        def of_block(bins: slice) -> None:
            out = sums[bins.start // data.blocks[0].stop % len(sums)]
            factor_gradient(data.observed, factors, bins, out, of_spectra)

        data.each_block(of_block)
        negative, positive = sums.sum(axis=0)[..., : self.factors[name].shape[-1]]
        return Gradient(negative, positive, 0.0)

    def prior_cost(self) -> float:
        return self.data.cost()

    def finish_iteration(self, remaining: int) -> bool:
        factors = self._padded_factors()
        self.data.each_block(lambda bins: self.data.project(bins, *_block(factors, bins)))
        return super().finish_iteration(remaining)

    def normalise(self) -> None:
        spectra, activations, gains = self.factors.values()
        levels, totals = spectra.mean(axis=2, keepdims=True), gains.sum(axis=1, keepdims=True)
        spectra /= levels
        gains /= totals
        activations *= levels * totals[..., None]

    def _padded_factors(self) -> Three:
        spectra, activations, gains = self.factors.values()
        padded = aligned_zeros((*activations.shape[:2], self.data.width), activations.dtype)
        padded[..., : self.data.n_frames] = activations
        return spectra, padded, gains


def _block(factors: Three, bins: slice) -> tuple[Array, Array]:
    """Return a block's powers and gains, as the sweeps take them."""
    (spectra, activations, gains), count = factors, bins.stop - bins.start
    powers = np.empty((count, len(gains), activations.shape[2]), gains.dtype)
    low_rank(spectra, activations, bins.start, powers)
    return powers, gains[None].repeat(count, axis=0)


def source_powers(spectra: Array, activations: Array) -> Array:
    """Return (n_frames, n_sources, n_bins)."""
    return np.asarray((activations.swapaxes(1, 2) @ spectra).swapaxes(0, 1))
