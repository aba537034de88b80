"""The spectrogram behind the piano roll, whose rows are pitches."""

from typing import Any

import numpy as np
import scipy.fft
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from PIL import Image

from .storage import new_name, written
from .tiles import Samples, TiledStems

PICTURE_SECONDS, LOWEST_PITCH, HIGHEST_PITCH = 32, 20.5, 108.5
_RATE, _HOP, _ROWS_PER_SEMITONE, _RANGE_DB = 9600, 192, 4, 45
_WINDOWS = 2048, 768  # low pitches need the long one, and quick notes the short one
_CROSSOVER = 50, 68


def write_pictures(stems: TiledStems) -> list[str]:
    """Write a PNG for every `PICTURE_SECONDS` of the mixture, all on one scale of levels."""
    size = PICTURE_SECONDS * stems.rate
    levels = [_decibels(stems, start, start + size) for start in range(0, stems.shape[2], size)]
    peak, names = max(np.quantile(picture, 0.999) for picture in levels), []
    for picture in levels:
        darkness = (1 + (picture[::-1] - peak) / _RANGE_DB).clip(0, 1)
        names.append(new_name(".png"))
        with written(stems.folder / names[-1]) as file:
            Image.fromarray((255 - 125 * darkness).astype(np.uint8)).save(file, "PNG")
    return names


def _decibels(stems: TiledStems, start: int, stop: int) -> Samples:
    """Return (n_rows, n_columns) levels. A second on either side fills the outer frames."""
    before = min(start, stems.rate)
    channels = stems[..., start - before : stop + stems.rate].sum(axis=0)
    audio = soxr.resample(np.pad(channels, ((0, 0), (stems.rate - before, 0))).T, stems.rate, _RATE)
    audio = np.pad(audio.T, ((0, 0), (0, (PICTURE_SECONDS + 2) * _RATE)))
    step = 1 / _ROWS_PER_SEMITONE
    pitches = np.arange(LOWEST_PITCH + step / 2, HIGHEST_PITCH, step)
    low, high = (_magnitudes(audio, length, pitches) for length in _WINDOWS)
    blend = low + np.interp(pitches, _CROSSOVER, (0, 1)) * (high - low)
    return np.asarray(20 * np.log10(blend.T + 1e-12), np.float16)


def _magnitudes(audio: Samples, length: int, pitches: NDArray[Any]) -> Samples:
    centres = _RATE + np.arange(_HOP // 2, PICTURE_SECONDS * _RATE, _HOP)
    window, n_fft = np.hanning(length).astype(np.float32) / length, 4 * _WINDOWS[0]
    bins = np.rint(440 * 2 ** ((pitches - 69) / 12) * n_fft / _RATE).astype(int)
    frames = (sliding_window_view(channel, length)[centres - length // 2] for channel in audio)
    return np.sum([np.abs(scipy.fft.rfft(rows * window, n_fft)[:, bins]) for rows in frames], 0)
