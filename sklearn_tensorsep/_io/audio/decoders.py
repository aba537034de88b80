"""The two decoders behind one face: libsndfile, and FFmpeg through PyAV."""

import io
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
import soundfile

from ..._core.defaults import CODEC_PADDING_SECONDS
from ..._core.validation import Array
from .gaps import UNSTAMPED, frames_and_gaps, starts_late
from .headers import check_ending, has_vorbis_order, untagged_size
from .libraries import container_of, sound_file
from .speakers import VORBIS_ORDERS, Speakers, in_wav_order, known_speakers

_CHUNK_SAMPLES = 2**16
_UNKNOWN_LENGTH = 2**62
_SAMPLE_BYTES = {
    "PCM_U8": 1, "PCM_S8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2,
    "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8,
}  # fmt: skip
# These have next to no signature, so files that are not audio pass for them.
_VAGUE_FORMATS = ("HTK", "MAT4", "MAT5", "MPC2K", "RAW", "SD2", "SDS", "XI")
_GUESSED_LENGTHS = (*UNSTAMPED, "mpeg", "mpegts")
_END: tuple[Any, int] = None, 0
_MUTE = "has no sound track"
# A lossy frame depends on those before it. At 8 kbit/s, MP3's bit reservoir reaches 6 s back.
_RUN_UP_SECONDS = 7.0


class DecodingError(Exception):
    """The decoder cannot go on; the message completes a sentence about the file."""


class Libsndfile:
    """Reads WAV, FLAC, AIFF, Ogg and MP3. `damaged` and `unfinished` hold once it has read."""

    def __init__(self, file: io.FileIO) -> None:
        is_ordered = has_vorbis_order(file)
        file.seek(0)
        self._file, self._stack = file, ExitStack()
        try:
            self._sound = self._stack.enter_context(sound_file(file))
        except soundfile.SoundFileError:
            raise DecodingError from None
        format = self._sound.format
        self.sample_rate: int = self._sound.samplerate
        self.n_channels: int = self._sound.channels
        # A CAF file may have its speakers in any order, which only FFmpeg reports.
        if format in _VAGUE_FORMATS or (format == "CAF" and self.n_channels > 2):
            self.close()
            raise DecodingError
        order = VORBIS_ORDERS.get(self.n_channels, ()) if format == "OGG" and is_ordered else ()
        self.speakers = known_speakers(order)
        self.n_samples: int = self._sound.frames if self._sound.frames < _UNKNOWN_LENGTH else 0
        self.dtype = "float64" if self._sound.subtype in ("DOUBLE", "PCM_32") else "float32"
        self.damaged = self.unfinished = False
        self._position = 0
        # In these it passes over lost packets without a word.
        self.trusts_packets = format in ("MP3", "OGG")
        self.is_resampled = self._sound.subtype == "OPUS" and self.sample_rate != 48000
        # For MP3 it may be a guess, and for Ogg it is that of the first stream in a chain.
        self.states_length = self.n_samples > 0 and not self.trusts_packets

    def skip_toward(self, sample: int) -> int:
        """Move to a sample or to before it, if that can be done exactly. Return the position."""
        run_up = _RUN_UP_SECONDS * self.sample_rate * self.trusts_packets
        if (target := sample - round(run_up)) > 0 and sample < self.n_samples:
            if self._sound.format == "OGG" and starts_late(self._file):
                return 0  # libsndfile would land a little beside the target
            try:
                self._position = self._sound.seek(target)
            except soundfile.SoundFileError:  # past the real end, or damaged
                self.unfinished = True
        return self._position

    def chunks(self) -> Iterator[Array]:
        if self.unfinished:
            return
        n_read = self._position
        try:
            while len(chunk := self._sound.read(_CHUNK_SAMPLES, self.dtype, always_2d=True)):
                n_read += len(chunk)
                yield _reordered(chunk.T, self.speakers)
        except soundfile.SoundFileError:
            self.unfinished = True
            return
        ending = check_ending(self._file, self._sound.format, self.n_samples, n_read)
        self.damaged = ending.wrong
        if ending.data_start is not None and self._sound.subtype in _SAMPLE_BYTES:
            yield from self._raw_chunks(ending.data_start, n_read)
        else:
            self.unfinished = ending.continues or not n_read

    def _raw_chunks(self, data_start: int, n_read: int) -> Iterator[Array]:
        """Read on past the stated end, as after a recorder that never closed its file."""
        sound = self._sound
        width = _SAMPLE_BYTES[sound.subtype] * self.n_channels
        usual = "BIG" if sound.format == "AIFF" else "LITTLE"
        self._file.seek(data_start + n_read * width)
        while len(data := self._file.read(_CHUNK_SAMPLES * width)) >= width:
            yield soundfile.read(
                io.BytesIO(data),
                dtype=self.dtype,
                always_2d=True,
                samplerate=self.sample_rate,
                channels=self.n_channels,
                format="RAW",
                subtype=sound.subtype,
                endian=usual if sound.endian == "FILE" else sound.endian,
            )[0].T

    def close(self) -> None:
        self._stack.close()


class FFmpeg:
    """Reads M4A, AAC, a video's first sound track, and what libsndfile gives up on."""

    def __init__(self, file: io.FileIO, track: int = 0) -> None:
        self._file, self._container = file, container_of(file, untagged_size(file))
        if self._container is None:
            raise DecodingError("is not audio in a known format, or is too damaged")
        self.damaged = self.unfinished = self.states_length = False
        self._position = 0
        try:
            if track >= (count := len(self._container.streams.audio)):
                raise DecodingError(f"has {count} of {track + 1} sound tracks" if count else _MUTE)
            self._stream = self._container.streams.audio[track]
            # Headers can misstate the rate and channels, as in HE-AAC; a frame cannot.
            self._frames = self._decode()
            first, self._n_lost = next(self._frames, _END)
            if first is None:
                raise DecodingError("holds no audio that can be decoded")
        except BaseException:
            self.close()
            raise
        self._first = first
        self.sample_rate: int = first.sample_rate
        self.n_channels: int = first.layout.nb_channels
        self.speakers = known_speakers([channel.name for channel in first.layout.channels])
        self.n_samples = max(0, round(self._stated_seconds() * self.sample_rate))
        precise = self._stream.codec_context.name.startswith(("pcm_s32", "pcm_f64"))
        self.dtype = "float64" if precise else "float32"

    def _stated_seconds(self) -> float:
        if self._stream.duration and self._stream.time_base:
            # Of a broadcast that was joined late, Ogg states the end.
            skipped = max(self._stream.start_time or 0, 0) * (self._container.format.name == "ogg")
            return float((self._stream.duration - skipped) * self._stream.time_base)
        return (self._container.duration or 0) / 1e6

    def _decode(self) -> Iterator[tuple[Any, int]]:
        """Yield each frame, with the number of samples that were lost before it."""
        if self._stream.codec_context is not None:
            for frame, n_lost, is_damaged in frames_and_gaps(self._container, self._stream):
                self.damaged |= is_damaged
                if frame is not None:
                    yield frame, n_lost

    def skip_toward(self, sample: int) -> int:
        """Do as `Libsndfile` does. Only the MP4 family stamps each frame to the sample."""
        import av

        target, tick = sample - round(_RUN_UP_SECONDS * self.sample_rate), self._stream.time_base
        is_exact = "mp4" in self._container.format.name and tick * self.sample_rate == 1
        if is_exact and target > 0 and sample < self.n_samples:
            origin = self._first.pts - self._n_lost
            try:
                self._container.seek(origin + target, stream=self._stream)
            except av.FFmpegError:
                return 0
            self._frames = self._decode()
            self._first, self._n_lost = next(self._frames, _END)[0], 0
            self._position = target if self._first is None else self._first.pts - origin
        return self._position

    def chunks(self) -> Iterator[Array]:
        frame, n_lost, n_read = self._first, self._n_lost, self._position
        while frame is not None:
            if (frame.sample_rate, frame.layout.nb_channels) != (self.sample_rate, self.n_channels):
                raise DecodingError(
                    f"changes its sample rate or channels at {n_read / self.sample_rate:.2f} s"
                )
            for start in range(0, n_lost, _CHUNK_SAMPLES):
                yield np.zeros((self.n_channels, min(n_lost - start, _CHUNK_SAMPLES)), self.dtype)
            n_read += n_lost + frame.samples
            yield _reordered(_samples_of(frame, self.dtype), self.speakers)
            frame, n_lost = next(self._frames, _END)
        if self._container.format.name == "ogg":
            self.damaged |= check_ending(self._file, "OGG", self.n_samples, n_read).wrong
        # A picture may outlast its sound, so only the track's own length counts there.
        is_stated = self._container.format.name not in _GUESSED_LENGTHS and (
            self._stream.duration or len(self._container.streams) == 1
        )
        if is_stated and self.n_samples - n_read > CODEC_PADDING_SECONDS * self.sample_rate:
            self.damaged = True

    def close(self) -> None:
        self._container.close()


def _reordered(samples: Array, speakers: Speakers | None) -> Array:
    return samples[list(map(speakers.index, in_wav_order(speakers)))] if speakers else samples


def _samples_of(frame: Any, dtype: str) -> Array:
    """Return a PyAV frame as (n_channels, n_samples), with full scale at 1."""
    if frame.format.is_planar and frame.layout.nb_channels >= 8:
        import av

        # PyAV reads past the end of its table of planes when that is full.
        (frame,) = av.AudioResampler(frame.format.packed).resample(frame)
    values = frame.to_ndarray()
    if not frame.format.is_planar:
        values = values.reshape(-1, frame.layout.nb_channels).T
    samples: Array = values.astype(dtype)
    if values.dtype.kind != "f":
        samples /= 2 ** (8 * values.itemsize - 1)
    return samples - 1 if values.dtype.kind == "u" else samples
