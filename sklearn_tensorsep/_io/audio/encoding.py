"""The formats of stems: what each can hold, and writing raw samples in one."""

import io
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from ..._core.validation import Array, check_integer, check_option
from .chunks import add_chunks, broadcast_chunk
from .codecs import CODECS, bitrates_of, vorbis_bitrates
from .covers import Cover, add_cover
from .headers import correct_mp3_delay
from .libraries import sound_file
from .speakers import VORBIS_ORDERS, Speakers, channel_mask, in_wav_order, with_rear_pair
from .tags import Tags, tags_in, time_reference

_LARGEST_WAV_BYTES = 2**32 - 2**20  # leaves room for the header
_CHANNEL_MASK_OFFSET = 28  # from the start of a WAV's format chunk
_LIBSNDFILE_TAGS = ("title", "artist", "album", "date", "genre", "comment", "copyright")
_LONGEST_TAG = 1000  # bytes; libsndfile drops a string of over 2 KiB
_VORBIS_SAMPLES = 2**13  # at a time, since libvorbis copies them to the stack


@dataclass(frozen=True)
class Encoding:
    """A file format for stems. 32 bits means floating point, and a bitrate is in kbit/s."""

    format: str = "wav"
    bits: int | None = None
    bitrate: int | None = None
    sample_rate: int = 48000
    n_channels: int = 2
    speakers: Speakers | None = None
    cover: Cover | None = None

    def check_options(self) -> None:
        """Refuse what is wrong for any audio."""
        check_option("format", self.format, CODECS)
        check_option("bits", self.bits, (None, 16, 24, 32))
        check_integer("bitrate", self.bitrate, optional=True)
        codec = CODECS[self.format]
        if codec.usual_bitrate and self.bits:
            raise ValueError(f"{codec.name} has a bitrate, and no number of bits.")
        if self.bitrate and not codec.usual_bitrate:
            raise ValueError(f"{codec.name} has no bitrate. Choose mp3, ogg, opus or m4a.")
        if (self.format, self.bits) == ("flac", 32):
            raise ValueError("FLAC holds 16 or 24 bits. Use WAV for 32-bit floating point.")

    def check(self) -> None:
        """Refuse what the format cannot hold."""
        self.check_options()
        codec, rate = CODECS[self.format], self.sample_rate
        if self.n_channels > codec.most_channels:
            raise ValueError(
                f"{codec.name}'s limit is {codec.most_channels} channels, not {self.n_channels}. "
                "Use WAV."
            )
        if not codec.holds(rate):
            raise ValueError(
                f"{codec.name} cannot hold audio at {rate} Hz, only at {codec.rates_in_words} Hz, "
                f"and stems are never resampled. Use {_formats_for(rate, self.n_channels)}."
            )
        if not codec.usual_bitrate:
            return
        if self.n_channels > 2 and not self._holds_the_speakers():
            raise ValueError(
                f"{codec.name} cannot hold the speakers {', '.join(self._layout)}. Use WAV or FLAC."
            )
        allowed = bitrates_of(self.format, rate, self.n_channels)
        if self.bitrate and self.bitrate not in allowed:
            is_span = isinstance(allowed, range)
            listed = f"{allowed[0]} to {allowed[-1]}" if is_span else ", ".join(map(str, allowed))
            raise ValueError(
                f"For this audio, the bitrate of {codec.name} can be {listed} kbit/s, "
                f"not {self.bitrate}."
            )

    def gain(self, lowest: float, highest: float) -> float:
        """Return the largest gain, up to 1, at which samples in this range do not clip."""
        if self._bits == 32:
            return 1.0
        return 1 / max(1.0, -lowest, highest / (1 - 2.0 ** (1 - self._bits)))

    def write(
        self, path: Path, chunks: Iterable[Array], n_samples: int, gain: float, tags: Tags
    ) -> None:
        """Write (n, n_channels) chunks, and wait until the disk has them."""
        scaled = (self._scaled(chunk, gain) for chunk in chunks)
        with path.open("w+b", buffering=0) as file:
            if CODECS[self.format].encoder:
                self._write_by_ffmpeg(f"file:{path.absolute()}", scaled, tags)
                if self.format == "mp3":
                    correct_mp3_delay(file)
            elif not self._write_by_libsndfile(file, scaled, n_samples, tags):
                raise OSError("a stem was cut short; the disk may be full")
            os.fsync(file.fileno())
        if self.format == "wav" and (reference := time_reference(tags)) is not None:
            add_chunks(path, [broadcast_chunk(reference)])

    @property
    def _bits(self) -> int:
        return self.bits or (32 if self.format == "wav" else 24)

    @property
    def _bitrate(self) -> int:
        usual = CODECS[self.format].usual_bitrate * self.n_channels
        allowed = bitrates_of(self.format, self.sample_rate, self.n_channels)
        return self.bitrate or min(allowed, key=lambda bitrate: abs(bitrate - usual))

    @property
    def _layout(self) -> Speakers:
        speakers = self.speakers or in_wav_order(VORBIS_ORDERS[self.n_channels])
        return with_rear_pair(speakers) if CODECS[self.format].usual_bitrate else speakers

    def _scaled(self, chunk: Array, gain: float) -> Array:
        if CODECS[self.format].usual_bitrate or self._bits == 32:
            return chunk * np.float32(gain)
        steps = np.rint(chunk.astype(float) * (gain * 2 ** (self._bits - 1)))
        return steps.astype(np.int16) if self._bits == 16 else steps.astype(np.int32) << 8

    def _holds_the_speakers(self) -> bool:
        if self.format != "m4a":
            return set(self._layout) == set(VORBIS_ORDERS[self.n_channels])
        import av

        # Which layouts survive AAC depends on FFmpeg's version.
        with suppress(av.FFmpegError, ValueError):
            silence = np.zeros((4096, self.n_channels), np.float32)
            self._write_by_ffmpeg(file := io.BytesIO(), [silence], {})
            with av.open(io.BytesIO(file.getvalue()), "r") as container:
                channels = next(container.decode(audio=0)).layout.channels
                return with_rear_pair(tuple(c.name for c in channels)) == self._layout
        return False

    def _write_by_ffmpeg(self, target: Any, chunks: Iterable[Array], tags: Tags) -> None:
        import av

        codec, rate, layout = CODECS[self.format], self.sample_rate, "+".join(self._layout)
        kind = "flt" if codec.usual_bitrate else "s16" if self._bits == 16 else "s32"
        # In M4A, a coarser clock would round the encoder's delay. Windows reads no newer ID3.
        m4a = {"movie_timescale": str(rate), "brand": "M4A "}
        options = {"m4a": m4a, "mp3": {"id3v2_version": "3"}}
        with av.open(target, "w", codec.container, options=options.get(self.format)) as container:
            stream: Any = container.add_stream(codec.encoder, rate, layout=layout)
            stream.codec_context.format = kind if self.format in ("flac", "opus") else "fltp"
            if codec.usual_bitrate:
                stream.codec_context.bit_rate = 1000 * self._bitrate
            if self.format == "opus" and self.n_channels > 2:
                # Left to itself, FFmpeg scrambles five and seven channels.
                stream.codec_context.options = {"mapping_family": "1"}
            container.metadata.update(tags_in(self.format, tags))
            if self.cover and codec.holds_cover:
                add_cover(container, self.cover)
            position = 0
            for chunk in chunks:
                frame = av.AudioFrame.from_ndarray(chunk.reshape(1, -1), kind, layout)
                frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), position
                container.mux(stream.encode(frame))
                position += len(chunk)
            container.mux(stream.encode(None))

    def _write_by_libsndfile(
        self, file: io.FileIO, chunks: Iterable[Array], n_samples: int, tags: Tags
    ) -> bool:
        """Return whether all was written: libsndfile reports no failure as it closes."""
        if self.format == "ogg":
            settings, chunks = self._vorbis_settings(), self._for_vorbis(chunks)
        else:
            is_huge = n_samples * self.n_channels * self._bits // 8 > _LARGEST_WAV_BYTES
            settings = {
                "format": "RF64" if is_huge else "WAVEX" if self.speakers else "WAV",
                "subtype": "FLOAT" if self._bits == 32 else f"PCM_{self._bits}",
            }
        settings |= {"samplerate": self.sample_rate, "channels": self.n_channels}
        try:
            with sound_file(file, "w", **settings) as sound:
                for key in tags.keys() & {*_LIBSNDFILE_TAGS, "track"}:
                    text = tags[key].encode()[:_LONGEST_TAG].decode(errors="ignore")
                    setattr(sound, "tracknumber" if key == "track" else key, text)
                for chunk in chunks:
                    sound.write(chunk)
            if self.speakers and self.format == "wav":  # libsndfile goes by the count alone
                file.seek(0)
                file.seek(file.read(256).index(b"fmt ") + _CHANNEL_MASK_OFFSET)
                file.write(channel_mask(self.speakers).to_bytes(4, "little"))
            file.seek(0)
            with sound_file(file) as sound:
                return bool(sound.frames == n_samples)
        except (soundfile.SoundFileError, AssertionError):  # soundfile asserts a full write
            return False

    def _vorbis_settings(self) -> dict[str, Any]:
        levels, bitrates = vorbis_bitrates(self.sample_rate, self.n_channels)
        return {"format": "OGG", "compression_level": np.interp(self._bitrate, bitrates, levels)}

    def _for_vorbis(self, chunks: Iterable[Array]) -> Iterable[Array]:
        order = [self._layout.index(name) for name in VORBIS_ORDERS[self.n_channels]]
        for chunk in chunks:
            yield from np.split(chunk[:, order], range(0, len(chunk), _VORBIS_SAMPLES)[1:])


def _formats_for(rate: int, n_channels: int) -> str:
    able = (name for name, c in CODECS.items() if c.holds(rate) and n_channels <= c.most_channels)
    return " or ".join(able)
