"""Reading audio files, whole or in blocks. The content decides the format.

A path may be a `Clip`.
"""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.validation import (
    MAX_CHANNELS,
    MAX_SAMPLE_RATE,
    MIN_SAMPLE_RATE,
    Array,
    check_integer,
    check_memory_need,
)
from ..._data.recording import Recording
from ..files import PathLike, explained, open_input, shown
from .choosing import Decoder, decoder_of
from .clips import as_clip
from .decoders import DecodingError, FFmpeg
from .speakers import Speakers, in_wav_order

_BLOCK_SAMPLES = 2**18
# A file with such a name is meant as audio, so damage to it is an error and not a stray file.
_SUFFIXES = {".wav", ".flac", ".aif", ".aiff", ".ogg", ".opus", ".mp3", ".m4a", ".aac"}
_SIGNATURE = re.compile(rb"(RIFF|RF64)....WAVE|FORM....AIF|fLaC|....ftypM4A", re.DOTALL)


class AudioInfo(NamedTuple):
    """What a header says. `n_samples` may be wrong, and is 0 where it is unknown."""

    sample_rate: int
    n_channels: int
    n_samples: int


def read_audio(path: PathLike) -> tuple[Array, int]:
    """Return the samples, (n_channels, n_samples), and the sample rate.

    The samples are float32, or float64 where the file holds more precision than that.
    """
    blocks, n_bytes = [], 0
    for block in read_blocks(path, _BLOCK_SAMPLES):
        blocks.append(block)
        n_bytes += block.nbytes
        check_memory_need(2 * n_bytes, f"Reading {shown(path)} whole", "Process it in blocks.")
    return np.concatenate(blocks, axis=1), audio_info(path).sample_rate


def audio_info(path: PathLike) -> AudioInfo:
    """Return a file's rate, channel count and stated length, without reading it through."""
    with _opened(path) as decoder:
        first, stop = as_clip(path).bounds(decoder.sample_rate)
        n_samples = int(max(min(decoder.n_samples, stop) - first, 0))
        return AudioInfo(decoder.sample_rate, decoder.n_channels, n_samples)


def speakers_of(path: PathLike) -> Speakers | None:
    """Return the speaker of each channel that is read, if a file states a surround layout."""
    try:
        with open_input(path) as file, closing(FFmpeg(file)) as decoder:
            return decoder.speakers and in_wav_order(decoder.speakers)
    except DecodingError:
        return None


def audio_among(paths: Iterable[Path]) -> list[Path]:
    """Pass over folders, and over hidden and stray files."""
    files = (path for path in paths if not path.name.startswith(".") and path.is_file())
    return [path for path in files if path.suffix.lower() in _SUFFIXES or is_audio(path)]


def audio_in(folder: Path) -> list[Path]:
    try:
        return audio_among(sorted(folder.iterdir()))
    except OSError as error:
        raise explained(error, folder, "read") from None


def is_audio(path: PathLike) -> bool:
    """Tell audio from other files. Audio that is damaged or past a limit still counts."""
    try:
        with open_input(path) as file:
            if not _SIGNATURE.match(file.read(12)):
                decoder_of(file).close()
    except (OSError, ValueError, DecodingError):
        return False
    return True


def read_blocks(path: PathLike, block_samples: int) -> Iterator[Array]:
    """Yield consecutive (n_channels, block_samples) arrays; only the last may be shorter."""
    check_integer("block_samples", block_samples)
    held: list[Array] = []
    n_held = 0
    for chunk in _checked_chunks(path):
        while chunk.shape[1]:
            taken, chunk = np.split(chunk, [block_samples - n_held], axis=1)
            held.append(np.ascontiguousarray(taken))
            n_held += taken.shape[1]
            if n_held == block_samples:
                block, held, n_held = np.concatenate(held, axis=1), [], 0
                yield block
    if held:
        yield np.concatenate(held, axis=1)


@contextmanager
def _opened(path: PathLike, is_for_samples: bool = False) -> Iterator[Decoder]:
    track = as_clip(path).track
    try:
        with open_input(path) as file, closing(decoder_of(file, track, is_for_samples)) as decoder:
            if not 1 <= (count := decoder.n_channels) <= MAX_CHANNELS:
                raise DecodingError(f"has {count:,} channels, and the limit is {MAX_CHANNELS}")
            if not MIN_SAMPLE_RATE <= (rate := decoder.sample_rate) <= MAX_SAMPLE_RATE:
                limits = f"{MIN_SAMPLE_RATE:,} to {MAX_SAMPLE_RATE:,} Hz"
                raise DecodingError(f"has a sample rate of {rate:,} Hz, past the limits: {limits}")
            yield decoder
    except DecodingError as error:
        raise ValueError(f"{shown(path)} {error}.") from None


def _checked_chunks(path: PathLike) -> Iterator[Array]:
    with _opened(path, is_for_samples=True) as decoder:
        rate = decoder.sample_rate
        first, stop = as_clip(path).bounds(rate)
        position = decoder.skip_toward(first)
        for chunk in decoder.chunks():
            begin, position = max(position, first), position + chunk.shape[1]
            if position <= begin:
                continue
            chunk = chunk[:, begin - position :][:, : int(min(position, stop)) - begin]
            if not np.isfinite(chunk).all():
                seconds = (begin + np.isfinite(chunk).all(axis=0).argmin()) / rate
                raise DecodingError(f"holds NaN or infinite samples, the first at {seconds:.2f} s")
            yield chunk
            if position >= stop:
                break
        if not position:
            raise DecodingError("holds no audio samples")
        if position <= first:
            raise DecodingError(
                f"ends at {position / rate:.2f} s, so nothing follows the start, {first / rate:g} s"
            )
    if decoder.misstates_length:
        warnings.warn(
            f"{shown(path)} is truncated or damaged, or its header gives a wrong length. "
            f"It was read as far as it goes, {position / rate:.2f} s.",
            stacklevel=3,
        )


def as_recording(item: Any, sample_rate: int) -> Recording:
    """Load a recording, a path or an array."""
    if isinstance(item, Recording):
        return item._in_memory()
    if isinstance(item, str | os.PathLike):
        return Recording(*read_audio(item))
    return Recording(item, sample_rate)
