"""Seeded pieces of music whose stems and notes are known."""

from collections.abc import Iterator

import numpy as np
from sklearn.utils import check_random_state

from .._core.validation import (
    MAX_SAMPLE_RATE,
    MAX_SOURCES,
    Array,
    Seed,
    check_integer,
    check_memory_need,
    check_number,
    check_option,
)
from .._data.hints import Note
from .._data.recording import Recording
from ._folders import HINTS, known_hints
from ._instruments import DRUMS, INSTRUMENTS, Instrument, play_hit, play_note

_MAJOR_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])
_CHORD_ROOTS = (0, 1, 3, 4, 5)  # scale degrees, without the diminished chord
_BEATS_PER_CHORD = 4
_NOTE_BEATS = (0.5, 0.75, 1, 1.5)
_REST_BEATS = (0, 0, 0.5)
_LOWEST_SAMPLE_RATE = 4000  # the highest note must lie below half of it
_PEAK = 0.9


def make_mixtures(
    n_mixtures: int = 10,
    *,
    n_sources: int = 2,
    n_drums: int = 0,
    duration: float = 4.0,
    sample_rate: int = 22050,
    n_channels: int = 1,
    hints: str | None = None,
    random_state: Seed = None,
) -> tuple[list[Recording], list[Array]]:
    """Synthesise instruments that play melodies in harmony, with or without drums.

    Each mixture has its own key, tempo and chords. A note's tuning, timing, level and timbre
    vary from one repetition to the next.

    Parameters
    ----------
    n_mixtures : int
        How many pieces to make.
    n_sources : int
        Sources in each, drums included. The pitched ones come first: flute, cello, clarinet,
        trumpet, guitar and bass, and then more of the same.
    n_drums : int
        How many of the sources are drums, at most three: kick, snare and hi-hat.
    duration : float
        Seconds.
    sample_rate : int
        Samples per second, at least 4000.
    n_channels : {1, 2}
        With 2, each source is panned to a position of its own.
    hints : {None, "instruments", "ranges", "notes"}
        What the recordings know beyond their source count and names: the instruments, the
        sources' pitch ranges, or those and the true notes.
    random_state : int, RandomState or None
        The seed. `hints` does not change the audio.

    Returns
    -------
    X : list of Recording
        The mixtures.
    y : list of float32 ndarray of shape (n_sources, n_channels, n_samples)
        The stems, which sum to their mixture.

    Examples
    --------
    >>> X, y = make_mixtures(1, n_sources=3, n_drums=1, random_state=0)
    >>> X[0]
    Recording(4.00 s, mono, 22050 Hz, 3 sources: flute, cello, kick)
    >>> y[0].shape
    (3, 1, 88200)
    """
    check_integer("n_mixtures", n_mixtures)
    check_integer("n_sources", n_sources, 1, MAX_SOURCES)
    check_integer("n_drums", n_drums, 0, min(n_sources, len(DRUMS)))
    check_number("duration", duration, above=True)
    check_integer("sample_rate", sample_rate, _LOWEST_SAMPLE_RATE, MAX_SAMPLE_RATE)
    check_integer("n_channels", n_channels, 1, 2)
    check_option("hints", hints, HINTS)
    n_samples = max(1, round(duration * sample_rate))
    n_bytes = 4.0 * (n_mixtures + 4) * (n_sources + 1) * n_channels * n_samples
    check_memory_need(n_bytes, "These mixtures", "Make fewer or shorter ones.")
    rng = check_random_state(random_state)
    instruments = [_instrument(index) for index in range(n_sources - n_drums)]
    names = [one.name for one in instruments] + [drum.name for drum in DRUMS[:n_drums]]
    X, y = [], []
    for _ in range(n_mixtures):
        sources, notes = _perform(instruments, n_drums, n_samples, sample_rate, rng)
        stems = _mix(sources, n_channels, rng)
        known = known_hints(names, names, notes, hints)
        X.append(Recording(stems.sum(axis=0), sample_rate, **known))
        y.append(stems)
    return X, y


def _instrument(index: int) -> Instrument:
    desk, kind = divmod(index, len(INSTRUMENTS))
    instrument = INSTRUMENTS[kind]
    return instrument._replace(name=f"{instrument.name}-{desk + 1}") if desk else instrument


def _perform(
    instruments: list[Instrument],
    n_drums: int,
    n_samples: int,
    rate: int,
    rng: np.random.RandomState,
) -> tuple[Array, list[Note]]:
    """Return one piece's sources, (n_sources, n_samples), and its notes."""
    duration = n_samples / rate
    # A short clip plays faster, so that every source is heard in it.
    beat = min(60 / rng.uniform(96, 132), duration / 2)
    n_beats = int(np.ceil(duration / beat))
    degrees = rng.choice(_CHORD_ROOTS, -(-n_beats // _BEATS_PER_CHORD))[:, None] + [0, 2, 4]
    chords = (rng.randint(12) + _MAJOR_SCALE[degrees % 7]) % 12
    sources = np.zeros((len(instruments) + n_drums, n_samples))
    notes: list[Note] = []

    def add(source: int, onset: float, sound: Array) -> None:
        span = sources[source, int(onset * rate) :][: len(sound)]
        span += sound[: len(span)]

    for source, instrument in enumerate(instruments):
        for start, end, pitch in _melody(instrument.lowest, chords, rng):
            onset, offset = (start + rng.uniform(0, 0.04)) * beat, min(end * beat, duration)
            if offset - onset > 0.2 * beat:
                add(source, onset, play_note(instrument, pitch, offset - onset, rate, rng))
                notes.append((source, onset, offset, pitch))
    for source, drum in enumerate(DRUMS[:n_drums], len(instruments)):
        for eighth in range(2 * n_beats):
            if rng.uniform() < drum.pattern[eighth % len(drum.pattern)]:
                add(source, (eighth / 2 + rng.uniform(0, 0.02)) * beat, play_hit(drum, rate, rng))
    return sources, notes


def _melody(
    lowest: int, chords: Array, rng: np.random.RandomState
) -> Iterator[tuple[float, float, int]]:
    """Yield (first beat, last beat, pitch): a walk over chord tones that prefers small steps."""
    pitch, start = lowest + 6, 0.0
    compass = np.arange(lowest, lowest + 13)
    # Each part keeps its own rhythm: notes that always began together would be one component.
    while (bar := int(start // _BEATS_PER_CHORD)) < len(chords):
        options = compass[np.isin(compass % 12, chords[bar]) & (compass != pitch)]
        odds = 1 / np.abs(options - pitch)
        pitch = int(rng.choice(options, p=odds / odds.sum()))
        end = start + rng.choice(_NOTE_BEATS)
        yield start, end, pitch
        start = end + rng.choice(_REST_BEATS)


def _mix(sources: Array, n_channels: int, rng: np.random.RandomState) -> Array:
    """Bring the sources to like levels, and pan them at constant power."""
    n_sources = len(sources)
    norms = np.linalg.norm(sources, axis=1)
    gains = (rng.uniform(0.8, 1.2, n_sources) / np.where(norms > 0, norms, 1))[:, None]
    places = rng.permutation(n_sources) + rng.uniform(0.3, 0.7, n_sources)
    if n_channels == 2:
        angles = np.pi / 2 * places / n_sources
        gains = gains * np.column_stack([np.cos(angles), np.sin(angles)])
    stems = gains[:, :, None] * sources[:, None]
    peak = max(np.abs(stems.sum(axis=0)).max(), np.abs(stems).max())
    return np.asarray(stems * (_PEAK / (peak or 1)), np.float32)
