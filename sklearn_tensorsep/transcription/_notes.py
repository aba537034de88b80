"""Note events from a decomposition."""

from collections.abc import Iterator

import numpy as np

from .._core.validation import Array
from .._data.decomposition import Decomposition
from .._data.hints import Note
from .._synthesis.resynthesis import Resynthesis
from ._onsets import detect_offsets, detect_onsets
from ._pitch import estimate_pitch
from ._stems import stem_notes

_SHORTEST_NOTE = 0.08  # seconds
# A note's least level: against its source's loudest pitch meanwhile, and against the loudest ever.
_LEAST_FRACTION = 0.6
_LEAST_LEVEL = 0.05

# A component's index, a MIDI pitch, and its level in each frame.
Strand = tuple[int, float, Array]


def transcribe(decomposition: Decomposition, *, pretrained: bool = True) -> tuple[Note, ...]:
    """Return the notes that each source plays.

    A model that finds notes gives its own. Where a model's sources are finer than its components,
    as in `PannedNTF`, the notes are detected in each stem. A model that knows its pitches gives
    their levels; for any other, each component gets a pitch from `estimate_pitch`, and unpitched
    ones are left out. The levels are then cut into notes by `detect_onsets` and `detect_offsets`.

    Parameters
    ----------
    decomposition : Decomposition
        An item of `pipeline[:-1].transform(X)`. Before grouping, each component is a source.
    pretrained : bool, default=True
        Whether `NoteDetector` finds the notes of stems. If not, one voice is tracked in each.

    Returns
    -------
    tuple of (source index, onset in seconds, offset in seconds, MIDI pitch)
        By source and then by onset, as `write_notes` and `Recording(notes=...)` take them.
    """
    if not isinstance(decomposition, Decomposition):
        raise TypeError(
            "transcribe takes one Decomposition, such as pipeline[:-1].transform([audio])[0]; "
            f"got {type(decomposition).__name__}."
        )
    labels, listed = decomposition.labels, decomposition.notes
    if listed is None and decomposition.model._renders_parts:
        stems = Resynthesis("wiener").predict([decomposition])[0]
        return stem_notes(stems, decomposition.spectrogram.sample_rate, pretrained)
    if listed is None:
        notes = list(_detected_notes(decomposition))
    else:
        notes = [(labels[int(k)], onset, offset, pitch) for k, onset, offset, pitch in listed]
    end = decomposition.spectrogram.recording.duration
    return tuple(
        (int(source), max(float(onset), 0.0), min(float(offset), end), round(float(pitch)))
        for source, onset, offset, pitch in sorted(notes)
        if source >= 0 and onset < end and offset > 0
    )


def _detected_notes(decomposition: Decomposition) -> Iterator[Note]:
    spectrogram, labels = decomposition.spectrogram, decomposition.labels
    # Components of one source and pitch share a note, as its attack and its sustain for example.
    sources: dict[int, dict[int, Array]] = {}
    for component, pitch, levels in _strands(decomposition):
        if labels[component] >= 0 and 0 <= round(pitch) < 128:
            keys = sources.setdefault(labels[component], {})
            keys[round(pitch)] = keys.get(round(pitch), 0) + np.maximum(levels, 0, dtype=float)
    frame_rate = spectrogram.sample_rate / spectrogram.hop_length
    for source, keys in sources.items():
        roll = np.array(list(keys.values())) ** (1 / spectrogram.power)
        loudest = roll.max(axis=0)
        for key, levels in zip(keys, roll, strict=True):
            for onset, offset in _events(levels, loudest, frame_rate):
                yield source, onset, offset, key


def _strands(decomposition: Decomposition) -> Iterator[Strand]:
    if (roll := decomposition.piano_roll) is not None:
        pitches, levels = roll
        for component, place in np.argwhere(np.isfinite(pitches)):
            yield component, float(pitches[component, place]), levels[:, component, place]
        return
    spectrogram, envelopes = decomposition.spectrogram, decomposition.envelopes
    spectra = np.maximum(spectrogram.to_linear(decomposition.spectra), 0) ** (1 / spectrogram.power)
    for component, spectrum in enumerate(spectra):
        if (pitch := estimate_pitch(spectrum, sample_rate=spectrogram.sample_rate)) is not None:
            yield component, pitch, envelopes[:, component]


def _events(levels: Array, loudest: Array, frame_rate: float) -> Iterator[tuple[float, float]]:
    """Yield the onsets and offsets of one pitch, less what other notes leak into it."""
    onsets = detect_onsets(levels, frame_rate=frame_rate)
    offsets = detect_offsets(levels, onsets=onsets, frame_rate=frame_rate)
    for onset, offset in zip(onsets, offsets, strict=True):
        if offset - onset < _SHORTEST_NOTE:
            continue
        frames = slice(round(onset * frame_rate), round(offset * frame_rate))
        level, rival = levels[frames], loudest[frames]
        leads = level @ level > _LEAST_FRACTION * (level @ rival)
        if leads and level.max() >= _LEAST_LEVEL * loudest.max():
            yield onset, offset
