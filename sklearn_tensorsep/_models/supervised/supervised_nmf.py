"""Separation with a dictionary of spectra for each source (Virtanen, section 9.6)."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import field
from typing import Any, Self

import numpy as np
from sklearn.utils import assert_all_finite, check_consistent_length, check_random_state
from sklearn.utils.validation import check_memory, column_or_1d

from ..._core.defaults import DEFAULT_SAMPLE_RATE
from ..._core.items import describe, kind_of, origins
from ..._core.public import parameters, public, shares_parameters
from ..._core.tags import Tags
from ..._core.threads import own_threads
from ..._core.validation import MAX_SOURCES, Array, check_integer, check_number, check_option
from ..._data.hints import Hints, checked_ranges, make_hints, source_names_of
from ..._data.spectrogram import Spectrogram
from ..._data.true_stems import check_trained, check_wanted_sources, match_sources, stem_magnitudes
from ..._engine.loop import SOLVERS, Fit
from ..._engine.spectral_term import SpectralTerm
from ..._engine.starts import at_level_of, random_spectral_term
from ..._engine.term import Term
from ..base import Context
from ..multiplicative import ENGINE_PARAMETERS, MultiplicativeModel, check_model_size
from ..pitch_ranges import kinds_by_pitch, known_ranges
from ..spectra.least_squares import channel_gains, least_squares, non_negative_least_squares
from ..stft_axis import check_axis, stft_axis
from .combs import comb_dictionaries
from .dictionaries import (
    LEARNERS,
    checked_dictionaries,
    given_dictionaries,
    learn_dictionary,
    on_axis,
    sounding_frames,
    unit_spectra,
)

_LEARNED = "dictionaries_", "dictionary_frequencies_", "dictionary_power_", "source_names_"
# Of one source, over all recordings; it bounds the memory that training takes.
_MOST_TRAINING_FRAMES = 10_000
_DIRECT_SOLVERS = {"lstsq": least_squares, "nnls": non_negative_least_squares}


@public()
@shares_parameters(ENGINE_PARAMETERS)
@parameters
class SupervisedNMF(MultiplicativeModel):
    """Learn each source's spectra from true stems, and fit only their activations to a mixture.

    Sources are matched across training recordings by name where they have names, else by position,
    and come out in the order of the first. Dictionaries are moved to the frequency axis of a
    recording at another sample rate.

    `solver` may also be `"lstsq"`, for least squares (9.26), or `"nnls"`, for non-negative least
    squares. These have no `beta_loss`, penalties, weights, free components or adaptation. The
    other solvers take the positive part of ISA's spectra.

    Parameters
    ----------
    n_components : int, default=40
        The most spectra to learn for each source.
    learner : {"nmf", "isa", "frames", "kmeans"}, default="nmf"
        How: by NMF, by ISA, as random frames, or as the means of groups of similar frames.
    training_sparsity : float, default=0
        The strength of the L1 penalty on activations in the `"nmf"` learner.
    transpositions : sequence of float, default=(-1, 0, 1)
        Each learned spectrum is offered at these shifts, in semitones, so that a source can play
        notes that it never played in training. `(0,)` keeps only what was learned, as a bare
        array always does.
    sources : sequence of str or int, optional
        The names or positions of the sources to learn; by default all. Training recordings may
        differ in their other sources.
    n_free_components : int, default=0
        Spectra learned from the mixture itself. Together they are one more source, the last.
    adapt_iter : int, default=0
        Iterations at the end in which the dictionaries adapt to the mixture as well.
    dictionaries : sequence of arrays or "combs", optional
        Spectra that need no training: one (n_spectra, n_bins) array per source, or harmonic combs.
    pitch_ranges : sequence, optional
        One (lowest, highest) MIDI pair per source for the combs, or None for broad bands. By
        default the recording's, or else one source from A1 to C7.
    comb_slope : float or sequence, default=-6
        The combs' slope in decibels per octave, for all sources or for each.
    comb_spacing : float, default=1
        Semitones from one comb to the next; 0.5 gives quarter tones.
    sample_rate : int, optional
        The rate behind given dictionaries and bare arrays, whose bins then span 0 Hz to half of it.
        Without it, given dictionaries are on the data's own bins, and an array is at 44.1 kHz.
    window : str or tuple, default="hann"
        The window behind a bare array, for the combs.
    {shared}

    Attributes
    ----------
    dictionaries_ : list of ndarray of shape (n_spectra, n_bins)
        What `fit` learned for each source, on `dictionary_frequencies_`.
    source_names_ : tuple of str or None
        The trained sources' names, in their order.
    components_ : ndarray of shape (n_spectra_in_all, n_bins)
        After fitting an array or one recording: all its spectra, the free ones last.
    labels_ : ndarray of shape (n_spectra_in_all,)
        The source of each.
    activations_ : ndarray of shape (n_frames, n_spectra_in_all)
        The fit's activations.
    gains_ : ndarray of shape (n_spectra_in_all, n_channels)
        The channel gains.
    """

    _yields_sources = True
    _solvers = (*SOLVERS, *_DIRECT_SOLVERS)

    n_components: int = field(default=40, kw_only=False)
    learner: str = "nmf"
    training_sparsity: float = 0.0
    transpositions: Sequence[float] = (-1, 0, 1)
    sources: Sequence[str | int] | None = None
    n_free_components: int = 0
    adapt_iter: int = 0
    dictionaries: Any = None
    pitch_ranges: Any = None
    comb_slope: Any = -6.0
    comb_spacing: float = 1.0
    sample_rate: int | None = None
    window: str | tuple[object, ...] = "hann"
    max_iter: int = 60

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn a dictionary for each source, unless `dictionaries` gives them.

        Parameters
        ----------
        X : sequence of Spectrogram, or array of shape (n_frames, [n_channels,] n_bins)
            The mixtures, or frames in which one source plays alone.
        y : sequence of arrays, or array of shape (n_frames,)
            Each recording's stems, (n_sources, [n_channels,] n_samples); or each frame's source.
        """
        if self.dictionaries is not None:
            return super().fit(X, y)
        self._forget()
        with own_threads():
            if kind_of(X) is None:
                self._train_on_array(X, y)
            else:
                self._train_on_stems(self._checked(X), y)
        return self

    def transform(self, X: Any) -> Any:
        """Return an array's activations, or a lazy sequence of decompositions into the sources."""
        if kind_of(X) is not None and self.dictionaries is None:
            check_trained(self, "dictionaries_", self._checked(X))
        return super().transform(X)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("n_components", self.n_components)
        check_option("learner", self.learner, LEARNERS)
        check_number("training_sparsity", self.training_sparsity)
        if np.ndim(self.transpositions) != 1 or not len(self.transpositions):
            raise ValueError(
                f"transpositions must be a list of semitones, got {self.transpositions!r}."
            )
        for semitones in self.transpositions:
            check_number("Each of transpositions", semitones, -48, 48)
        check_wanted_sources(self.sources)
        check_integer("n_free_components", self.n_free_components, 0)
        check_integer("adapt_iter", self.adapt_iter, 0)
        for name in ("n_free_components", "adapt_iter", "sparsity", "continuity", "weights"):
            value = getattr(self, name)
            if self._is_direct and (value is not None if name == "weights" else value):
                raise ValueError(f"{name} needs solver='mu' or 'accelerated', not {self.solver!r}.")
        if self.dictionaries is not None and not self._has_combs:
            checked_dictionaries(self.dictionaries, signed=self._is_direct)
        checked_ranges(self.pitch_ranges)
        for slope in self.comb_slope if np.ndim(self.comb_slope) else [self.comb_slope]:
            check_number("comb_slope", slope, -60, 20)
        check_number("comb_spacing", self.comb_spacing, 0.1, 12)
        rate = DEFAULT_SAMPLE_RATE if self.sample_rate is None else self.sample_rate
        check_axis(rate, self.window)

    @property
    def _is_direct(self) -> bool:
        return self.solver in _DIRECT_SOLVERS

    @property
    def _has_combs(self) -> bool:
        return isinstance(self.dictionaries, str) and self.dictionaries == "combs"

    def _train_on_stems(self, X: Sequence[Any], y: Any) -> None:
        names, orders = match_sources(self, X, y, self.sources)
        random = check_random_state(self.random_state)
        most, axes, parts = -(-_MOST_TRAINING_FRAMES // len(X)), [], []
        for index, (origin, stems, order) in enumerate(zip(origins(X), y, orders, strict=True)):
            mixture, label = X[index], describe(origin, index)
            if not index:
                self.dictionary_power_ = mixture.power
            self._check_power(mixture, label)
            axes.append(mixture.frequencies)
            magnitudes = stem_magnitudes(mixture, stems, order, label)
            parts.append([sounding_frames(frames, most, random) for frames in magnitudes])
        finest = max(axes, key=len)
        material = (
            np.concatenate([on_axis(*pair, finest) for pair in zip(source, axes, strict=True)])
            for source in zip(*parts, strict=True)
        )
        self.dictionaries_ = self._learned(material, names or range(len(orders[0])), random)
        self.dictionary_frequencies_, self.source_names_ = finest, names

    def _train_on_array(self, X: Any, y: Any) -> None:
        self._check_parameters()
        if y is None:
            raise ValueError(
                "SupervisedNMF requires y to be passed, but the target y is None. Give the source "
                "of each frame of the array."
            )
        X, y = self._validated(X, reset=True), column_or_1d(y)
        check_consistent_length(X, y)
        assert_all_finite(y, input_name="y")
        context = self._context(None, make_hints())
        random = check_random_state(self.random_state)
        sources = np.unique(y).tolist() if self.sources is None else self.sources
        frames = (X[y == source].mean(axis=1) for source in sources)
        material = (sounding_frames(part, _MOST_TRAINING_FRAMES, random) for part in frames)
        self.dictionaries_ = self._learned(material, sources, random)
        self.dictionary_frequencies_, self.dictionary_power_ = self._frequencies(X, context), None
        self.source_names_ = tuple(map(str, sources)) if isinstance(sources[0], str) else None
        self._fit_cached(X, context, {})

    def _learned(
        self, material: Iterable[Array], names: Iterable[Any], random: np.random.RandomState
    ) -> list[Array]:
        learn = check_memory(self.memory).cache(learn_dictionary)
        settings = self.learner, self.n_components, self._beta, self.training_sparsity
        dictionaries = []
        for frames, name in zip(material, names, strict=True):
            if not len(frames):
                warnings.warn(
                    f"Source {name!r} never sounds in the training data, so it will stay silent.",
                    stacklevel=4,
                )
            dictionaries.append(learn(frames, *settings, random.randint(2**31 - 1)))
        return dictionaries

    def _check_power(self, spectrogram: Spectrogram, label: str) -> None:
        if self.dictionary_power_ not in (None, spectrogram.power):
            raise ValueError(
                f"The dictionaries are for spectrograms of power={self.dictionary_power_:g}, but "
                f"{label} has power={spectrogram.power:g}."
            )

    def _fresh_clone(self) -> Self:
        fresh = super()._fresh_clone()
        fresh.__dict__.update({name: vars(self)[name] for name in _LEARNED if name in vars(self)})
        return fresh

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        tags, names = super()._tags(hints, tags), vars(self).get("source_names_")
        if self._has_combs:
            kinds = kinds_by_pitch(self, hints)
            names = source_names_of(hints) if kinds and self.pitch_ranges is None else None
            return tags._replace(kinds=kinds, source_names=names)
        count = len(vars(self).get("dictionaries_", ())) or tags.n_sources
        # It may add a stem for what it was not taught.
        return tags._replace(n_sources=count, kinds=range(MAX_SOURCES + 1), source_names=names)

    def _frequencies(self, X: Array, context: Context) -> Array:
        return context.frequencies(X.shape[2], self.sample_rate or DEFAULT_SAMPLE_RATE)

    def _prepare(self, X: Array, context: Context) -> None:
        super()._prepare(X, context)
        self.frequencies_ = self._frequencies(X, context)
        self.pitches_: Array | None = None
        if self._has_combs:
            axis = stft_axis(X, context, self.sample_rate or DEFAULT_SAMPLE_RATE, self.window)
            ranges = known_ranges(self, context, axis.sample_rate / 2)
            parts, self.pitches_ = comb_dictionaries(
                ranges, self.comb_slope, self.comb_spacing, axis, context.spectrogram
            )
        elif self.dictionaries is not None:
            parts = given_dictionaries(self.dictionaries, self.sample_rate, self.frequencies_)
        else:
            if context.spectrogram is not None:
                self._check_power(context.spectrogram, "this recording")
            # A bare array's columns may be anything, so they are never shifted.
            shifts = (0,) if context.spectrogram is None else self.transpositions
            axes = [self.dictionary_frequencies_ * 2 ** (shift / 12) for shift in shifts]
            parts = [
                np.concatenate([on_axis(part, known, self.frequencies_) for known in axes])
                for part in self.dictionaries_
            ]
        spectra = unit_spectra(np.concatenate(parts))
        check_model_size(X, len(spectra) + self.n_free_components, "Use fewer spectra.")
        counts = [*map(len, parts), self.n_free_components]
        self.labels_ = np.repeat(np.arange(len(counts)), counts)
        self.components_ = (spectra if self._is_direct else np.maximum(spectra, 0)).astype(X.dtype)

    def _fit(self, X: Array, context: Context, **start: Any) -> None:
        self._prepare(X, context)
        if self._is_direct:
            self.activations_ = _DIRECT_SOLVERS[self.solver](X.mean(axis=1), self.components_)
            self.gains_, self.n_iter_ = channel_gains(X, self.activations_, self.components_), 1
            return
        target = self._target(X, gated=context.spectrogram is not None)
        random = check_random_state(self.random_state)
        n_starts = self.n_init if self.n_free_components else 1  # nothing else is random
        fit = self._solve((self._start(target.X, context, random) for _ in range(n_starts)), target)
        if self.adapt_iter:
            del fit.terms[0].frozen["spectra"]
            adapted = self._solve([fit.terms], target, self.adapt_iter)
            fit = Fit(adapted.terms, np.append(fit.losses, adapted.losses))
        self._adopt(fit)

    def _start(self, X: Array, context: Context, random: np.random.RandomState) -> Sequence[Term]:
        count = len(self.components_)
        activations, gains = (np.ones((count, n), X.dtype) for n in X.shape[:2])
        known = SpectralTerm(self.components_[:, None], activations, gains)
        known.frozen["spectra"] = True
        free = [random_spectral_term(X, random, self.n_free_components)]
        return at_level_of(X, [known, *free] if self.n_free_components else [known])

    def _keep(self, terms: Sequence[Term]) -> None:
        self.components_ = np.concatenate([term.factors["spectra"][:, 0] for term in terms])

    def _transform(self, X: Array) -> Array:
        if not self._is_direct:
            return super()._transform(X)
        templates = self.gains_[:, :, None] * self.components_[:, None]
        solve = _DIRECT_SOLVERS[self.solver]
        return solve(X.reshape(len(X), -1), templates.reshape(len(templates), -1))

    def _shares(self) -> Array:
        return np.eye(self.labels_[-1] + 1)[self.labels_].T

    def _piano_roll(self) -> tuple[Array, Array] | None:
        if self.pitches_ is None:
            return None
        pitches = np.append(self.pitches_, np.full(self.n_free_components, np.nan))
        return pitches[:, None], (self._envelopes() * np.isfinite(pitches))[..., None]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.dictionaries is None
        return tags
