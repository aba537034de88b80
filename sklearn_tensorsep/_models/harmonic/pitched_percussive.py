"""Pitched and percussive instruments together (FitzGerald et al. 2008, section 5)."""

from collections.abc import Sequence

import numpy as np

from ..._core.public import parameters, public, shares_parameters
from ..._core.validation import Array, check_integer, check_option
from ..._data.hints import PitchRange
from ..._engine.spectral_term import SpectralTerm
from ..._engine.starts import at_level_of, random_spectral_term
from ..._engine.term import Term
from ..base import Context
from ..drum_spectra import banded_term, order_by_brightness
from ..multiplicative import check_model_size
from .harmonic_ntf import HARMONIC_PARAMETERS
from .source_filter import FILTER_PARAMETER, SourceFilterNTF


@public()
@shares_parameters(HARMONIC_PARAMETERS.rstrip() + FILTER_PARAMETER)
@parameters
class PitchedPercussiveNTF(SourceFilterNTF):
    """`SourceFilterNTF` plus convolutive components for drums or noise: (15) and (16).

    Each entry of the pitch ranges that is None is one percussive source; these are filled from
    the darkest to the brightest. Without such entries the noise components collect what the
    partials cannot explain, and belong to no source.

    Parameters
    ----------
    {shared}
    n_noise_components : int, default=2
        How many components collect noise when no source is percussive (L).
    n_noise_shifts : int, optional
        The frames that a percussive component lasts (q); by default `n_time_shifts`.
    stems : {"sources", "pitched-percussive"}, default="sources"
        One stem per source, or two: everything pitched, then everything else.

    Attributes
    ----------
    noise_components_ : ndarray of shape (n_noise, n_noise_shifts, n_bins)
        The percussive spectrograms (B). Their gains (M) and activations (C) follow the pitched ones
        in `gains_` and `activations_`. The other attributes are those of `SourceFilterNTF`.
    """

    n_noise_components: int = 2
    n_noise_shifts: int | None = None
    stems: str = "sources"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("n_noise_components", self.n_noise_components, 0)
        check_integer("n_noise_shifts", self.n_noise_shifts, optional=True)
        check_option("stems", self.stems, ("sources", "pitched-percussive"))

    def _check_ranges(self, ranges: Sequence[PitchRange]) -> None:
        if not any(ranges):
            raise ValueError("No source has a pitch range. For drums alone, use ConvolutiveNMF.")

    @property
    def _n_percussive(self) -> int:
        return self.pitch_ranges_.count(None) or self.n_noise_components

    def _reached_bins(self) -> Array | None:
        return None if self._n_percussive else super()._reached_bins()

    def _start(self, X: Array, context: Context, random: np.random.RandomState) -> Sequence[Term]:
        terms: list[Term] = [self._random_term(X, random)]
        if count := self._n_percussive:
            n_shifts = self.n_noise_shifts or self.n_time_shifts
            check_model_size(X, count * n_shifts, "Lower n_noise_components or n_noise_shifts.")
            if self.init == "random":
                terms.append(random_spectral_term(X, random, count, n_shifts))
            else:
                terms.append(banded_term(X, self.frequencies_, count, n_shifts))
        return at_level_of(X, terms)

    def _keep(self, terms: Sequence[Term]) -> None:
        super()._keep(terms)
        empty = np.empty((0, 1, len(self.frequencies_)), self.gains_.dtype)
        self.noise_components_ = terms[1].factors["spectra"] if len(terms) > 1 else empty

    def _terms(self, activations: Array) -> Sequence[Term]:
        if not (count := len(self.noise_components_)):
            return super()._terms(activations)
        spectra = self.noise_components_.astype(activations.dtype)
        gains = self.gains_[-count:].astype(activations.dtype)
        return [*super()._terms(activations), SpectralTerm(spectra, activations[-count:], gains)]

    def _shares(self) -> Array:
        pitched = np.array([span is not None for span in self.pitch_ranges_])
        n_pitched, n_components = pitched.sum(), len(self.gains_)
        if self.stems == "pitched-percussive":
            return np.eye(2)[(np.arange(n_components) >= n_pitched).astype(int)].T
        shares = np.zeros((len(pitched), n_components))
        shares[pitched, np.arange(n_pitched)] = 1
        if not pitched.all():
            order = order_by_brightness(self.noise_components_.sum(axis=1), self.frequencies_)
            shares[~pitched, n_pitched + order] = 1
        return shares
