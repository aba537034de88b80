"""What a source's own audio says: its notes, their loudness, and its instrument."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from .._analysis.pitch.contours import frames_of_notes
from .._analysis.pitch.log_spectra import RATE
from .._analysis.pitch.multipitch import at_network_rate
from .._analysis.players.network_features import masses
from .._core.scales import midi_to_hz
from .._core.validation import Array, check_sample_rate
from .._data.framing import Framing, make_window
from .._data.hints import Note, make_hints
from .._data.instruments import TIMBRES, instrument_name
from .._data.notes import has_unknown
from .._data.recording import Recording
from .._measurements.analysis import Analysis
from .._networks.checkpoints import SHIPPED
from .._stages.assigner import PlayerAssigner
from .._stages.notes import VoiceTracker

_FRAMING = Framing(make_window("hann", 2048), 512, 2048)
_FRAME_SECONDS, _HARMONICS = _FRAMING.hop_length / RATE, np.arange(1, 7)
# A stem is analysed at its own level, so what only leaks into it is detected too.
_LEAST_FRACTION, _LEAST_LEVEL = 0.2, 1e-4  # of the power in all stems, and of the loudest note's
_LOUDEST_VELOCITY, _ATTACK_SECONDS = 110, 0.3
_AS_INSTRUMENTS = {"mallets": "vibraphone"}


def stem_notes(stems: Array, sample_rate: int, pretrained: bool = True) -> tuple[Note, ...]:
    """Return the notes that are detected in each of (n_sources, n_channels, n_samples)."""
    stage = (
        PlayerAssigner(1, least_chance=1, n_rounds=1) if pretrained else VoiceTracker(n_voices=1)
    )
    found = (stage.predict([Recording(stem, sample_rate)])[0] for stem in stems)
    rows = np.array([(source, *note[1:]) for source, notes in enumerate(found) for note in notes])
    if not len(rows):
        return ()
    powers = np.array([_note_powers(rows, stem) for stem in _spectra(stems, sample_rate)])
    power = powers[rows[:, 0].astype(int), np.arange(len(rows))]
    dominates = power > _LEAST_FRACTION * powers.sum(axis=0)
    rows = rows[dominates & (power > _LEAST_LEVEL * power.max())]
    end = stems.shape[2] / sample_rate
    return tuple(sorted((int(k), on, min(off, end), int(key)) for k, on, off, key in rows.tolist()))


def note_velocities(
    notes: Iterable[Sequence[float]], stems: ArrayLike, *, sample_rate: int
) -> tuple[int, ...]:
    """Return each note's MIDI velocity, from the level at which its partials start in its stem.

    The loudest note gets 110, and the velocity halves with every 12 dB, as in General MIDI.

    Parameters
    ----------
    notes : iterable
        Rows of (source index, onset, offset, MIDI pitch), as from `transcribe`.
    stems : array of shape (n_sources, n_channels, n_samples)
        The sources' audio.
    sample_rate : int
        Samples per second.
    """
    check_sample_rate(sample_rate)
    if (stems := np.asarray(stems)).ndim != 3 or not stems.size or not np.isfinite(stems).all():
        raise ValueError(
            f"stems must be finite, of shape (n_sources, n_channels, n_samples); got {stems.shape}."
        )
    rows = make_hints(len(stems), notes=notes)["notes"] or ()
    if has_unknown(rows):
        raise ValueError("Each note needs its source, in whose stem it is measured, and not -1.")
    return velocities_of(attack_powers(rows, stems, sample_rate))


def attack_powers(notes: Sequence[Note], stems: Array, sample_rate: int) -> Array:
    rows, powers = np.array(notes, float).reshape(-1, 4), np.zeros(len(notes))
    rows[:, 2] = np.minimum(rows[:, 2], rows[:, 1] + _ATTACK_SECONDS)
    for source, spectra in enumerate(_spectra(stems, sample_rate)):
        powers[rows[:, 0] == source] = _note_powers(rows[rows[:, 0] == source], spectra)
    return powers


def velocities_of(powers: Array) -> tuple[int, ...]:
    fractions = powers / (powers.max(initial=0) or 1)
    return tuple(np.rint(_LOUDEST_VELOCITY * fractions**0.25).clip(1).astype(int).tolist())


def detected_instrument(stem: Array, sample_rate: int) -> str | None:
    """Return the instrument that a stem's notes sound most like, if it has any."""
    notes = Analysis(stem, sample_rate).notes(SHIPPED)
    if not len(notes.pitches):
        return None
    timbre = TIMBRES[int((masses(notes) @ np.exp(notes.timbres)).argmax())]
    return instrument_name(_AS_INSTRUMENTS.get(timbre, timbre))


def _note_powers(rows: Array, spectra: Array) -> Array:
    """Return the mean power of each note's first partials, in (n_frames, n_bins) powers."""
    starts, stops = frames_of_notes(rows[:, 1], rows[:, 2], len(spectra), _FRAME_SECONDS)
    bins = np.rint(midi_to_hz(rows[:, 3:]) * _HARMONICS * _FRAMING.n_fft / RATE).astype(int)
    sums = np.pad(spectra.cumsum(axis=0, dtype=float), ((1, 0), (0, 1)))
    bins = np.minimum(bins, spectra.shape[1])
    totals = (sums[stops[:, None], bins] - sums[starts[:, None], bins]).sum(axis=1)
    return np.asarray(totals / np.maximum(stops - starts, 1))


def _spectra(stems: Array, sample_rate: int) -> Iterator[Array]:
    """Yield each stem's powers. Neighbouring bins are summed, for a note that is out of tune."""
    for stem in stems:
        peak = float(np.abs(stem - stem.mean(axis=1, keepdims=True)).max())
        stft = _FRAMING.forward(at_network_rate(stem, sample_rate))
        powers = uniform_filter1d(np.square(np.abs(stft)).sum(axis=1), 3)
        yield 3 * peak**2 * powers.astype(float).clip(0)
