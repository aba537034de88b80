"""The limits of each format that stems are written in."""

import io
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import soundfile

from ..._core.validation import MAX_CHANNELS, MAX_SAMPLE_RATE


class Codec(NamedTuple):
    """`encoder` and `container` are FFmpeg's names. Without them, libsndfile writes it."""

    name: str
    most_channels: int
    rates: Sequence[int]
    usual_bitrate: int = 0  # kbit/s for each channel; 0 if nothing is lost
    encoder: str = ""
    container: str = ""
    holds_cover: bool = False

    def holds(self, rate: int) -> bool:
        # Above 16 bits, a FLAC frame states its rate in tens of hertz.
        return rate in self.rates and not (self.name == "FLAC" and rate >> 16 and rate % 10)

    @property
    def rates_in_words(self) -> str:
        if isinstance(self.rates, range):
            return f"{self.rates[0]} to {self.rates[-1]}"
        return ", ".join(map(str, self.rates))


_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
CODECS = {
    "wav": Codec("WAV", MAX_CHANNELS, range(1, MAX_SAMPLE_RATE + 1)),
    "flac": Codec("FLAC", 8, range(1, 655_351), 0, "flac", "flac", True),
    "mp3": Codec("MP3", 2, _MP3_RATES, 160, "libmp3lame", "mp3", True),
    "ogg": Codec("Ogg Vorbis", 8, range(8000, 192_001), 96),
    "opus": Codec("Opus", 8, (8000, 12000, 16000, 24000, 48000), 80, "libopus", "opus"),
    "m4a": Codec("AAC", 8, (7350, *_MP3_RATES, 64000, 88200, 96000), 128, "aac", "mp4", True),
}


def bitrates_of(format: str, sample_rate: int, n_channels: int) -> Sequence[int]:
    """Return the kbit/s that a lossy format offers, for all channels together."""
    if format == "mp3":
        if sample_rate >= 32000:
            return 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320
        return *range(8, 65, 8), *(range(80, 161, 16) if sample_rate >= 16000 else ())
    if format == "ogg":
        bitrates = vorbis_bitrates(sample_rate, n_channels)[1]
        return range(round(bitrates[0]), round(bitrates[-1]) + 1)
    most = 256 if format == "opus" else 6 * sample_rate // 1000  # AAC has 6 bits for a sample
    return range(6 * n_channels, most * n_channels + 1)


@cache
def vorbis_bitrates(sample_rate: int, n_channels: int) -> tuple[list[float], list[float]]:
    """libsndfile takes only a level of compression. Return some, with their nominal kbit/s."""
    levels, bitrates = np.linspace(1, 0, 11).tolist(), []
    # Above 50 kHz Vorbis states no bitrate, and spends about the same.
    rate = sample_rate if sample_rate <= 50_000 else 48000
    for level in levels:
        file, silence = io.BytesIO(), np.zeros((1, n_channels))
        soundfile.write(file, silence, rate, format="OGG", compression_level=level)
        header = file.getvalue().partition(b"\x01vorbis")[2]
        bitrates.append(int.from_bytes(header[13:17], "little") / 1000)
    return levels, bitrates
