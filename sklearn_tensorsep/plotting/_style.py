"""The colours and tick labels that the displays and the report share."""

import colorsys

import librosa
import numpy as np

from .._core.validation import Array

NEUTRAL = "#5f6670"  # the mixture, and whatever belongs to no source
# The first six are Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6f4ca8", "#8c564b")
_GOLDEN_TURN = 0.382


def source_colour(source: int) -> str:
    """Return the colour of the source with this index; -1 is no source."""
    if source < len(_COLOURS):
        return NEUTRAL if source < 0 else _COLOURS[source]
    rgb = colorsys.hsv_to_rgb(source * _GOLDEN_TURN % 1, 0.7, 0.7)
    return "#" + bytes(round(255 * value) for value in rgb).hex()


def shades(colour: str) -> Array:
    """Return 256 RGB rows of uint8, from white through `colour` to near black."""
    middle = np.array(list(bytes.fromhex(colour[1:])))
    stops = np.array([[255, 255, 255], middle, 0.2 * middle])
    columns = [np.interp(np.arange(256), [0, 165, 255], column) for column in stops.T]
    return np.column_stack(columns).round().astype(np.uint8)


def note_name(pitch: float) -> str:
    return str(librosa.midi_to_note(round(pitch), unicode=False))


def pitch_ticks(low: float, high: float) -> list[int]:
    """Return the Cs in a range of MIDI pitches, and more notes where it is narrow."""
    span = high - low
    steps = (0,) if span > 40 else (0, 4, 7) if span > 16 else (0, 2, 4, 5, 7, 9, 11)
    return [pitch for pitch in range(int(np.ceil(low)), int(high) + 1) if pitch % 12 in steps]


def hertz_label(frequency: float) -> str:
    return f"{frequency / 1000:g}k" if frequency >= 1000 else f"{frequency:g}"
