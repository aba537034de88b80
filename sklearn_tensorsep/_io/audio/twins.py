"""Writing a file like another: in its format and bit depth, with its tags and time reference."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from ..._core.validation import Array
from ..files import open_input
from .chunks import add_chunks, lasting_chunks
from .covers import cover_of
from .encoding import Encoding
from .libraries import sound_file
from .reading import audio_info, speakers_of
from .tags import read_tags

_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FORMATS = "WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "FLAC"


@dataclass(frozen=True)
class Twin:
    """`format` and `subtype` are libsndfile's. Without them the twin is a floating-point WAV."""

    original: Path
    format: str | None
    subtype: str | None

    @classmethod
    def of(cls, path: Path) -> "Twin":
        """A lossy file is not encoded again, which would lose more."""
        try:
            with open_input(path) as file, sound_file(file) as sound:
                if sound.format in _FORMATS and sound.subtype in (*_BITS, "FLOAT", "DOUBLE"):
                    return cls(path, sound.format, sound.subtype)
        except soundfile.SoundFileError:
            pass
        return cls(path, None, None)

    @property
    def name(self) -> str:
        return self.original.name if self.format else f"{self.original.stem}.wav"

    @property
    def dtype(self) -> type:
        """The least precision that holds every sample."""
        return np.float64 if self.subtype in ("PCM_32", "DOUBLE") else np.float32

    def split(self, samples: Array, part: Array) -> tuple[Array, Array]:
        """Return the rest and the part, so that both fit the format and keep their sum."""
        if (bits := _BITS.get(self.subtype or "")) is not None:
            step = 2.0 ** (1 - bits)
            highest = np.minimum(samples + 1, 1 - step)
            part = np.clip(np.rint(part / step) * step, np.maximum(samples + step, 0) - 1, highest)
        rest: Array = (samples - part).astype(self.dtype)
        return rest, (samples - rest).astype(self.dtype)

    def write(self, path: Path, chunks: Iterable[Array], n_samples: int) -> None:
        """Write (n, n_channels) chunks that come from `split`."""
        rate, n_channels, _ = audio_info(self.original)
        bits = _BITS.get(self.subtype or "")
        if self.format is None or (self.format == "FLAC" and bits != 8):
            layout = rate, n_channels, speakers_of(self.original) if n_channels > 2 else None
            kind = "flac" if self.format else "wav"
            encoding = Encoding(kind, bits, None, *layout, cover_of(self.original))
            encoding.write(path, chunks, n_samples, 1.0, read_tags(self.original))
            return
        with open_input(self.original) as file, sound_file(file) as sound:
            tags = sound.copy_metadata()
        kept = lasting_chunks(self.original)
        settings = {"samplerate": rate, "channels": n_channels, "subtype": self.subtype}
        with path.open("w+b", buffering=0) as file:
            try:
                with sound_file(file, "w", format=self.format, **settings) as sound:
                    for key, text in () if kept else tags.items():
                        setattr(sound, key, text)
                    for chunk in chunks:  # libsndfile would scale floats by one step less
                        sound.write((chunk * 2**31).astype(np.int32) if bits else chunk)
            except (soundfile.SoundFileError, AssertionError):  # soundfile asserts a full write
                raise OSError("a file was cut short; the disk may be full") from None
            os.fsync(file.fileno())
        if kept:
            add_chunks(path, kept)
