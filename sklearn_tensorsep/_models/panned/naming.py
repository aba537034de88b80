"""Which of a panned mix's sources is which instrument, by the notes of each alone."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

from ..._analysis.players.network_features import masses
from ..._analysis.players.note_features import NoteFeatures
from ..._core.validation import Array
from ..._data.instruments import INSTRUMENTS, TIMBRES, Instrument
from ..._data.spectrogram import Spectrogram
from ..._measurements.analysis import Analysis
from ..._networks.checkpoints import SHIPPED
from ..._stages.instrumentation import Instrumentation

_SEGMENT_SECONDS, _N_SEGMENTS = 2.0, 8
_WORST = -7.0  # no one feature counts for more than this log probability
_REGISTER_SPREAD = 8.0  # semitones


def instrument_places(
    magnitudes: Array, spectrogram: Spectrogram, instruments: Sequence[str]
) -> Array:
    """Return the instrument of each of (n_sources, n_frames, n_bins) `magnitudes`.

    Sources that no instrument takes are the rest.
    """
    powers = (magnitudes / (magnitudes.max() or 1)) ** (2 / spectrogram.power)
    total = powers.sum(axis=0) + 1e-30
    detected = [_notes_alone(power / total, spectrogram) for power in powers]

    kinds, n_spare = [INSTRUMENTS[name] for name in instruments], len(detected) - len(instruments)
    rest = next((k for k, kind in enumerate(kinds) if kind.is_rest), None)  # there may be several
    seats = np.repeat(np.arange(len(kinds)), [1 + n_spare * (k == rest) for k in range(len(kinds))])
    similarity = [[_log_probability(notes, kinds[seat]) for seat in seats] for notes in detected]
    places = seats[linear_sum_assignment(similarity, maximize=True)[1]]

    owners = np.repeat(places, [len(notes.pitches) for notes in detected])
    pitches = np.concatenate([notes.pitches for notes in detected])
    weights = np.concatenate([masses(notes) for notes in detected])
    return Instrumentation.of(len(kinds), instruments).places(owners, pitches, weights)[places]


def _notes_alone(mask: Array, spectrogram: Spectrogram) -> NoteFeatures:
    """Return the notes in the loudest segments of one source."""
    audio = spectrogram.invert(spectrogram.stft * mask[:, None])
    rate = spectrogram.sample_rate
    segments = np.array_split(audio, max(round(audio.shape[1] / rate / _SEGMENT_SECONDS), 1), 1)
    loudest = np.argsort([-np.abs(segment).mean() for segment in segments])[:_N_SEGMENTS]
    return Analysis(np.hstack([segments[k] for k in sorted(loudest)]), rate).notes(SHIPPED)


def _log_probability(notes: NoteFeatures, kind: Instrument) -> float:
    """Of these notes on this instrument: by their timbre, its range and its register."""
    if kind.is_rest:
        return 0.0
    if not len(notes.pitches):
        return 3 * _WORST
    weights, pitches = masses(notes) / masses(notes).sum(), notes.pitches
    timbre = logsumexp(notes.timbres[:, [TIMBRES.index(name) for name in kind.timbres]], axis=1)
    outside = np.abs(pitches - np.clip(pitches, kind.lowest, kind.highest))
    register = -(((weights @ pitches - kind.usual) / _REGISTER_SPREAD) ** 2) / 2
    of_notes = np.maximum([timbre, -outside], _WORST).sum(axis=0)
    return float(weights @ of_notes + max(register, _WORST))
