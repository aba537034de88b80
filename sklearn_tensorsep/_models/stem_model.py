"""Another separator as the model step."""

from collections.abc import Hashable, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np

from .._core.public import parameters, public
from .._core.steps import tags_of
from .._core.tags import Tags
from .._core.validation import Array
from .._data.hints import Hints
from .._data.instruments import as_song_parts, song_sources
from .._data.true_stems import banded_magnitudes
from .._measurements.analysis import analysed
from .._stages.separators import check_separator, stems_of
from .decomposer import Context, Decomposer
from .two_stage import channel_gains


@public()
@parameters
class StemModel(Decomposer):
    """Let any separator stand as the model step, before `MaskRefiner` and `Resynthesis`.

    Each of its stems becomes one component and one source, of which the magnitude is kept.

    Parameters
    ----------
    separator : callable or estimator
        A function from a `Recording` to its stems, or an estimator whose `predict` gives those of
        each recording. They are (n_sources, n_channels, n_samples), at the recording's rate, and
        need not sum to it. `fit` is passed on if the estimator has one.
    instruments : sequence of str, optional
        What the stems are, in their order and in place of the recording's hint. The pretrained
        `MaskRefiner` needs them to be a song's parts, such as `["vocals", "accompaniment"]`.
    memory : str or joblib.Memory, optional
        Where to cache the separator's results.

    Attributes
    ----------
    magnitudes_ : ndarray of shape (n_sources, n_frames, n_channels, n_bins)
        The stems, analysed as the mixture was.
    gains_ : ndarray of shape (n_sources, n_channels)
        Each one's fraction in each channel.
    separator_ : estimator
        The clone that `fit` has trained, if the separator has a `fit`.
    """

    _yields_sources: ClassVar[bool] = True
    _renders_parts: ClassVar[bool] = True
    _kind_of_method = None
    _stages: ClassVar[dict[str, str]] = {"separator": "separator_"}

    separator: Any = field(kw_only=False)
    instruments: Any = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_separator("separator", self.separator)

    def _source_kinds(self, hints: Hints) -> Sequence[Hashable]:
        return hints["instruments"] or tags_of(self.separator, hints).kinds

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        tags = super()._tags(hints, tags)
        count = tags_of(self.separator, self._effective_hints(hints)).n_sources
        return tags._replace(n_sources=count or tags.n_sources)

    def _fit(self, X: Array, context: Context) -> None:
        spectrogram = context.spectrogram
        assert spectrogram is not None
        recording = analysed(spectrogram).replace(**context.hints)
        stems = stems_of("separator", self.separator, recording)
        self.instruments_ = context.hints["instruments"]
        if self.instruments_ and len(stems) != len(self.instruments_):
            raise ValueError(
                f"The separator gave {len(stems)} stems for {len(self.instruments_)} instruments."
            )
        self.magnitudes_ = np.array(list(banded_magnitudes(spectrogram, stems)))
        self.gains_ = np.array(list(map(channel_gains, self.magnitudes_)))

    def _spectra(self) -> Array:
        return np.asarray(self.magnitudes_.mean(axis=(1, 2)))

    def _envelopes(self) -> Array:
        return np.asarray(self.magnitudes_.sum(axis=(2, 3)).T)

    def _render(self, share: Array) -> Array:
        weights = share.reshape(len(share), 1, 1, -1).astype(self.magnitudes_.dtype)
        used = np.flatnonzero(weights.any(axis=(1, 2, 3)))
        return sum((self.magnitudes_[k] * weights[k] for k in used), 0 * self.magnitudes_[0])

    def _song_parts(self) -> Array | None:
        sources = song_sources(as_song_parts(self.instruments_))
        return None if sources is None else np.c_[list(sources)] == np.arange(len(self.gains_))
