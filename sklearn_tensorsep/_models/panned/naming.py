"""Which of a panned mix's sources is which instrument, by listening to each alone."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

from ..._analysis.players.cues import masses
from ..._analysis.players.heard_notes import heard_notes
from ..._analysis.players.traits import Traits
from ..._core.validation import Array
from ..._data.instruments import INSTRUMENTS, TIMBRES, Instrument
from ..._data.recording import Recording
from ..._data.spectrogram import Spectrogram
from ..voices.cast import Cast

_STRETCH_SECONDS, _N_STRETCHES = 2.0, 8
_WORST = -7.0  # no one cue counts for more than this log chance
_REGISTER_SPREAD = 8.0  # semitones


def instrument_places(
    magnitudes: Array, spectrogram: Spectrogram, instruments: Sequence[str]
) -> Array:
    """Return the instrument of each of (n_sources, n_frames, n_bins) `magnitudes`.

    Sources that no instrument takes are the rest.
    """
    powers = (magnitudes / (magnitudes.max() or 1)) ** (2 / spectrogram.power)
    total = powers.sum(axis=0) + 1e-30
    heard = [_heard_alone(own / total, spectrogram) for own in powers]

    kinds, n_spare = [INSTRUMENTS[name] for name in instruments], len(heard) - len(instruments)
    rest = next((k for k, kind in enumerate(kinds) if kind.is_rest), None)  # there may be several
    seats = np.repeat(np.arange(len(kinds)), [1 + n_spare * (k == rest) for k in range(len(kinds))])
    likeness = [[_log_chance(traits, kinds[seat]) for seat in seats] for traits in heard]
    places = seats[linear_sum_assignment(likeness, maximize=True)[1]]

    owners = np.repeat(places, [len(traits.pitches) for traits in heard])
    pitches = np.concatenate([traits.pitches for traits in heard])
    weights = np.concatenate([masses(traits) for traits in heard])
    return np.asarray(Cast.of(len(kinds), instruments).places(owners, pitches, weights)[places])


def _heard_alone(mask: Array, spectrogram: Spectrogram) -> Traits:
    """Return the notes in the loudest stretches of one source."""
    audio = spectrogram.invert(spectrogram.stft * mask[:, None])
    rate = spectrogram.sample_rate
    stretches = np.array_split(audio, max(round(audio.shape[1] / rate / _STRETCH_SECONDS), 1), 1)
    loudest = np.argsort([-np.abs(stretch).mean() for stretch in stretches])[:_N_STRETCHES]
    return heard_notes(Recording(np.hstack([stretches[k] for k in sorted(loudest)]), rate)).traits


def _log_chance(traits: Traits, kind: Instrument) -> float:
    """Of these notes on this instrument: by their timbre, its range and its register."""
    if kind.is_rest:
        return 0.0
    if not len(traits.pitches):
        return 3 * _WORST
    weights, pitches = masses(traits) / masses(traits).sum(), traits.pitches
    timbre = logsumexp(traits.timbres[:, [TIMBRES.index(name) for name in kind.timbres]], axis=1)
    outside = np.abs(pitches - np.clip(pitches, kind.lowest, kind.highest))
    register = -(((weights @ pitches - kind.usual) / _REGISTER_SPREAD) ** 2) / 2
    return float(
        weights @ np.maximum([timbre, -outside], _WORST).sum(axis=0) + max(register, _WORST)
    )
