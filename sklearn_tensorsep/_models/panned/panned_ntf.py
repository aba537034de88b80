"""Sources told apart by where they are."""

from collections.abc import Sequence

import numpy as np

from ..._analysis.players.timbre_groups import k_means
from ..._analysis.space.delays import delay_profiles
from ..._analysis.space.pan_directions import PROMINENT_SUPPORT
from ..._analysis.space.panned_magnitudes import panned_magnitudes
from ..._analysis.space.panned_rests import silence_resting_positions
from ..._core.arrays import unit_rows
from ..._core.public import parameters, public, shares_parameters
from ..._core.validation import Array
from ..._data.instruments import are_pitched, has_rest
from ..._data.spectrogram import Spectrogram
from ..._engine.segments import Factors, Schedule
from ..._measurements.analysis import analysis_of
from ..base import Context
from ..two_stage import TWO_STAGE_PARAMETERS, TwoStageModel, channel_gains
from .naming import instrument_places

# Without clear positions: the NTF's size, the power of the magnitudes that it is fitted to, and
# how much delays between the channels count beside their gains.
_N_COMPONENTS, _EXPONENT, _DELAY_WEIGHT = 36, 1.5, 0.5
# Under this joint support, reverberation has blurred the positions and clustering does better.
_CLEAR = 0.85
# Channels that differ by less than this fraction, once their levels are matched, are the same.
_LEAST_DIFFERENCE = 0.02


@public()
@shares_parameters(TWO_STAGE_PARAMETERS)
@parameters
class PannedNTF(TwoStageModel):
    """Separate sources by their positions, which may outnumber the channels.

    The positions are found first, from the bins that one source has to itself. An NTF with its
    gains frozen is then fitted to the signals that each cancel one position. Follow it with
    `Resynthesis("wiener")`. Sources come from the first channel's side to the last one's, or in
    the order of the instruments, which are told from each source's notes.
    The components are the spectra of two such fits, 6 and 12 for each position and 5 s, of the
    magnitude's root under 4 kHz. Positions that are no more than the channels need none.

    Positions that several sources must share are split by timbre. With no clear positions, as in
    a room or on a bare array, an NTF's components are clustered by their channel gains and delays,
    or by timbre where the channels are the same.

    Parameters
    ----------
    instruments : sequence of str, optional
        What plays each source, in place of the recording's hint.
    {shared}
    directions_ : ndarray of shape (n_components, n_channels) or None
        Each component's position as a signed unit vector; None without two clear positions.
    """

    _kind_of_method = "panned"

    def _follows(self, instruments: Sequence[str] | None) -> bool:
        return are_pitched(instruments)

    def _fit_parts(self, X: Array, context: Context, schedule: Schedule) -> None:
        self._find_sources(X, context, schedule)
        instruments = context.hints["instruments"]
        if instruments and context.spectrogram is not None and are_pitched(instruments):
            if has_rest(instruments) and len(self.part_magnitudes_) > len(instruments):
                self.labels_ = self.parts_.copy()  # any of the positions may be the rest's
            sources = np.array([self._render(share).sum(axis=1) for share in self._shares()])
            places = instrument_places(sources, context.spectrogram, instruments)
            self.labels_ = places[self.labels_]

    def _find_sources(self, X: Array, context: Context, schedule: Schedule) -> None:
        self.directions_: Array | None = None
        if context.n_sources <= 1 or not _channels_differ(X):
            return self._keep_parts(X.sum(axis=1)[None], channel_gains(X)[None], [], context)
        if (spectrogram := context.spectrogram) is not None:
            found = analysis_of(spectrogram).directions(spectrogram)
            count = max(context.n_sources, int((found.support > PROMINENT_SUPPORT).sum()))
            if len(found.vectors) > 1 and found.support[:count].sum() > _CLEAR:
                return self._fit_positions(spectrogram, found.vectors[:count], context, schedule)
        self._fit_gains(X, context)

    def _fit_positions(
        self, spectrogram: Spectrogram, vectors: Array, context: Context, schedule: Schedule
    ) -> None:
        """`vectors` come best supported first, so any past the source count join their nearest."""
        order = np.argsort(vectors**2 @ np.arange(vectors.shape[1]), kind="stable")
        directions, rate = vectors[order], spectrogram.sample_rate
        steps = rate / spectrogram.n_fft, spectrogram.hop_length / rate
        magnitudes, segments = panned_magnitudes(spectrogram.stft, directions, *steps, schedule)
        silence_resting_positions(magnitudes, spectrogram.stft, directions, *steps, schedule)
        gains = np.abs(directions)
        if spectrogram.power != 1:
            magnitudes **= spectrogram.power
        self._keep_parts(magnitudes, gains**spectrogram.power, segments, context)
        self.directions_ = directions[self.parts_]
        if len(vectors) > context.n_sources:
            kept = directions[order < context.n_sources]
            self.labels_ = np.abs(self.directions_ @ kept.T).argmax(axis=1)

    def _fit_gains(self, X: Array, context: Context) -> None:
        spectrogram, peak = context.spectrogram, X.max()
        exponent = _EXPONENT / context.power
        count = max(_N_COMPONENTS, context.n_sources)
        spectra, activations, gains = self._factorise((X / peak) ** exponent, context, count)
        features = unit_rows(gains ** (1 / _EXPONENT))
        sides = features**2 @ np.arange(X.shape[1])
        if spectrogram is not None:
            delays = delay_profiles(spectrogram.stft, spectra, activations, spectrogram.frequencies)
            features = np.hstack([features, _DELAY_WEIGHT * delays])
        levels = np.linalg.norm(activations, axis=0) * np.linalg.norm(spectra, axis=1)
        labels, _ = k_means(features, levels / levels.max(), context.n_sources, self.random_state)
        groups = [labels == g for g in np.argsort(np.bincount(labels, sides) / np.bincount(labels))]
        parts = np.array([activations[:, group] @ spectra[group] for group in groups])
        parts **= 1 / exponent
        parts *= peak
        means = np.array([(levels[group] + 1e-20) @ gains[group] for group in groups])
        envelopes = activations * spectra.sum(axis=1)
        factors = [Factors(spectra[group], envelopes[:, group]) for group in groups]
        gains = unit_rows(means) ** (1 / exponent)
        self._keep_parts(parts, gains, [(slice(0, len(X)), factors)], context)


def _channels_differ(X: Array) -> bool:
    """Whether the channels are more than one magnitude at several levels."""
    some = X[:: -(-len(X) // 500)]
    alike = some.sum(axis=1, keepdims=True) * channel_gains(some).astype(X.dtype)[:, None]
    return bool(np.abs(some - alike).sum(dtype=float) > _LEAST_DIFFERENCE * some.sum(dtype=float))
