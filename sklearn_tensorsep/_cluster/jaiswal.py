"""Grouping by shifted NMF (Jaiswal et al.)."""

import numpy as np
from sklearn.utils import check_random_state

from .._core.arrays import unit_rows
from .._core.defaults import DEFAULT_CONSTANT_Q_FMIN
from .._core.filterbanks import (
    along_bins,
    interpolation,
    log_frequencies,
    log_triangles,
    scale_rows,
)
from .._core.public import parameters, public
from .._core.validation import Array, check_integer, check_number, check_option
from .._data.decomposition import Decomposition
from .._engine.divergence import Target
from .._engine.loop import fit_terms
from .._engine.spectral_term import SpectralTerm, Translations
from .base import Clustering, component_levels, hard_shares

# A Hann-windowed constant-Q kernel falls to a half at the next centre, and to zero at the second.
_KERNEL_REACH = 2
_STARTS = {"flat": (1, 1.1), "random": (0, 1)}  # the bounds of uniform noise


@public()
@parameters
class ShiftedNMFClustering(Clustering):
    """Group components by explaining their spectra as shifts of one spectrum per source.

    The rows of Table 1 in Jaiswal et al. are `cost="log"` with either `assignment`, and the
    default, `cost="linear"` with `assignment="mask"`.

    Parameters
    ----------
    n_sources : int, optional
        By default the recording's hint, else the count that all training recordings shared,
        else 2.
    cost : {"linear", "log"}, default="linear"
        The frequency scale on which the fit is measured. `"linear"` has the constant-Q map inside
        the model, as in (4).
    assignment : {"mask", "one-to-one"}, default="mask"
        Share each spectrum out bin by bin (14), or give it whole to one source (11 to 13).
    n_frequency_shifts : int, default=12
        Semitones that a source's spectrum can move over; the paper tries 5 to 12.
    bins_per_octave : int, default=24
        The resolution of the log-frequency axis, a multiple of 12.
    fmin : float, optional
        Its lowest bin in hertz; 55 by default.
    init : {"flat", "random"}, default="flat"
        How the sources' spectra start. Random peaks, as in the paper, can pin the partials before
        the data does; `"flat"` has only 10 % of noise.
    max_iter : int, default=50
        Iterations from each start.
    n_init : int, default=6
        Random starts; the one with the lowest loss is kept.
    random_state : int or RandomState, optional
        The seed of the starts.
    """

    cost: str = "linear"
    assignment: str = "mask"
    n_frequency_shifts: int = 12
    bins_per_octave: int = 24
    fmin: float | None = None
    init: str = "flat"
    max_iter: int = 50
    n_init: int = 6

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("cost", self.cost, ("linear", "log"))
        check_option("assignment", self.assignment, ("mask", "one-to-one"))
        check_integer("n_frequency_shifts", self.n_frequency_shifts, 1, 128)
        check_option("bins_per_octave", self.bins_per_octave, range(12, 132, 12))
        check_number("fmin", self.fmin, 1, optional=True)
        check_option("init", self.init, _STARTS)
        check_integer("max_iter", self.max_iter)
        check_integer("n_init", self.n_init)

    def _group(self, decomposition: Decomposition, n_sources: int) -> Array:
        frequencies = decomposition.spectrogram.frequencies
        linear = decomposition.spectrogram.linear_frequencies
        if self.fmin is not None and self.fmin >= linear[-1]:
            raise ValueError(
                f"fmin={self.fmin:g} is above the Nyquist frequency, {linear[-1]:g} Hz."
            )
        fmin = self.fmin or min(DEFAULT_CONSTANT_Q_FMIN, linear[-1] / 4)
        centres = log_frequencies(fmin, linear[-1], self.bins_per_octave)
        kernels = log_triangles(centres, linear, self.bins_per_octave, _KERNEL_REACH)
        spectra = unit_rows(decomposition.spectrogram.to_linear(np.abs(decomposition.spectra)))
        spectra *= np.sqrt(component_levels(decomposition))[:, None]
        shifts = np.arange(self.n_frequency_shifts) * (self.bins_per_octave // 12)
        if self.cost == "linear":
            atoms = Translations(shifts, scale_rows(kernels, 1 / kernels.sum(axis=1)))
            data, axis = spectra * kernels.sum(axis=0).astype(bool), linear
        else:
            atoms, data, axis = Translations(shifts), along_bins(spectra, kernels.T), centres

        random = check_random_state(self.random_state)
        dtype = decomposition.spectrogram.magnitude.dtype

        def start() -> list[SpectralTerm]:
            shapes = random.uniform(*_STARTS[self.init], (n_sources, 1, len(centres)))
            levels = random.uniform(0, 1, (n_sources * len(shifts), len(spectra)))
            return [SpectralTerm(shapes.astype(dtype), levels.astype(dtype), atoms=atoms)]

        starts = (start() for _ in range(self.n_init))
        target = Target(data[:, None].astype(dtype), 1)
        (term,) = fit_terms(starts, target, max_iter=self.max_iter).terms
        parts = np.array([term.forward(alone)[:, 0] for alone in np.eye(n_sources)], float)
        # (11) and (12): a component goes to the source whose part of it has the largest sum.
        whole = hard_shares(unit_rows(parts.sum(axis=2).T).T)
        if self.assignment == "one-to-one":
            return whole
        # (14): in each bin, a source's mask is its part squared, over the sum of those squares.
        powers = along_bins(parts, interpolation(axis, frequencies)) ** 2
        # Bins that the shifted model does not reach follow the rest of their spectrum.
        powers += whole[..., None] * (1e-20 * powers.max() + 1e-300)
        return np.asarray(powers / powers.sum(axis=0))
