"""Audio, pictures and scripts as `data:` addresses."""

import base64
import io
import re
from importlib.resources.abc import Traversable

import numpy as np
import soundfile
import soxr

from ..._core.validation import Array
from ..._io.audio.codecs import CODECS
from ...plotting._overview import RANGE_DB
from ...plotting._style import shades

_SHORTEST_MP3_SAMPLES = 8192  # browsers refuse a file of only a frame or two
_CHUNK_SAMPLES = 2**16
_SHADE_STEP = 4  # 64 shades look the same as 256, and compress better


def can_embed(n_channels: int) -> bool:
    """MP3 is the compressed format that every browser decodes, and it holds two channels."""
    return n_channels <= 2 and "MP3" in soundfile.available_formats()


def mp3_rate(sample_rate: int) -> int:
    rates = CODECS["mp3"].rates
    return next((rate for rate in rates if rate >= sample_rate), rates[-1])


def mp3_address(samples: Array, sample_rate: int) -> str:
    """Encode audio of shape (n_channels, n_samples)."""
    if (rate := mp3_rate(sample_rate)) != sample_rate:
        samples = soxr.resample(samples.T, sample_rate, rate).T
    frames = np.pad(samples.T, ((0, max(0, _SHORTEST_MP3_SAMPLES - samples.shape[1])), (0, 0)))
    file = io.BytesIO()
    with soundfile.SoundFile(file, "w", rate, len(samples), format="MP3") as sound:
        for start in range(0, len(frames), _CHUNK_SAMPLES):
            sound.write(frames[start : start + _CHUNK_SAMPLES])
    return _address("audio/mpeg", file.getvalue())


def spectrogram_address(decibels: Array, colour: str) -> str:
    """Encode levels of shape (n_rows, n_columns) as a PNG with a palette, low rows at the foot."""
    from PIL import Image  # only a report needs it

    pixels = np.rint(255 * (1 + decibels[::-1] / RANGE_DB)).astype(np.uint8)
    picture, file = Image.fromarray(pixels - pixels % _SHADE_STEP), io.BytesIO()
    picture.putpalette(shades(colour).tobytes())
    picture.save(file, "PNG")
    return _address("image/png", file.getvalue())


def standalone_script(module: str, folder: Traversable) -> str:
    """Put the folder's modules inside the one that imports them. A saved page may fetch none."""

    def embedded(found: re.Match[str]) -> str:
        script = standalone_script((folder / found[1]).read_text("utf-8"), folder)
        return f'from "{_address("text/javascript", script.encode())}"'

    return re.sub(r'from "[\w./]*/(\w+\.js)"', embedded, module)


def _address(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
