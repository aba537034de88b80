"""A recording's directions, found once for all steps that ask."""

from typing import Any
from weakref import WeakKeyDictionary

from ..._core.validation import MAX_SOURCES
from ..._data.recording import Recording
from ..._data.rumble import stft_for_analysis
from ..._data.spectrogram import Spectrogram
from .pan_directions import Directions, find_directions

_KNOWN: WeakKeyDictionary[Recording, dict[Any, Directions]] = WeakKeyDictionary()


def directions_in(spectrogram: Spectrogram) -> Directions:
    known, stft = _KNOWN.setdefault(spectrogram.recording, {}), spectrogram.stft
    key = stft.shape, stft.sum(axis=0).tobytes()  # a recording may have many STFTs
    if key not in known:
        known[key] = find_directions(stft_for_analysis(spectrogram), MAX_SOURCES)
    return known[key]
