"""The two decoders behind one face: libsndfile, and FFmpeg through PyAV."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import soundfile

from ..._core.defaults import CODEC_PADDING_SECONDS
from ..._core.validation import Array
from .headers import has_samples_at, has_vorbis_order, lacks_last_ogg_page, untagged_size
from .libraries import container_of, sound_file
from .speakers import VORBIS_ORDERS, Speakers, in_wav_order, known_speakers

_CHUNK_SAMPLES = 2**16
_UNKNOWN_LENGTH = 2**62
_CHUNKED_FORMATS = ("WAV", "WAVEX", "RF64", "AIFF")
_UNCOMPRESSED = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")
# libsndfile puts a header's lengths right, and says so only in its log.
_CORRECTED_LENGTH = re.compile(r"(?i)(?:rif[fx]|size|form|data|ssnd) +: (\d+) \(should be (\d+)")
_READ_AHEAD = 2**16  # bytes
_UNSET_LENGTH = 2**32 - 1  # as in a WAV that was written to a pipe
_LENGTH_SLACK = 8  # bytes; some programs count the name and the length of a chunk too
# These have next to no signature, so files that are not audio pass for them.
_VAGUE_FORMATS = ("HTK", "MAT4", "MAT5", "MPC2K", "RAW", "SD2", "SDS", "XI")
_GUESSED_LENGTHS = ("aac", "ac3", "amr", "dts", "eac3", "loas", "mp3", "mpeg", "mpegts")
OVERLONG = "is damaged: it holds more sound than its header states"
_MUTE = "has no sound track"
# A lossy frame depends on those before it. At 8 kbit/s, MP3's bit reservoir reaches 6 s back.
_RUN_UP_SECONDS = 7.0
_JITTER_SECONDS = 0.05  # clocks are rounded, and a camera's wavers
VORBIS_SLACK = 1024  # samples; its times are a little off where its blocks change in length
_ZEROED_FRAME = bytes(24)  # the shortest in an MP3


class DecodingError(Exception):
    """The decoder cannot go on; the message completes a sentence about the file."""


class Libsndfile:
    """Reads WAV, FLAC, AIFF, Ogg and MP3. `misstates_length` holds once it has read."""

    def __init__(self, file: io.FileIO) -> None:
        is_ordered = has_vorbis_order(file)
        file.seek(0)
        self._file, self._stack = file, ExitStack()
        try:
            self._sound = self._stack.enter_context(sound_file(file))
        except soundfile.SoundFileError:
            raise DecodingError from None
        self.format = format = self._sound.format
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
        self.is_resampled = self._sound.subtype == "OPUS" and self.sample_rate != 48000
        self.misstates_length = False
        self._position = 0

    def stops_early(self) -> bool:
        """Whether uncompressed samples go on past the stated end. It moves there to see."""
        is_plain = self.format in _CHUNKED_FORMATS and self._sound.subtype.startswith(_UNCOMPRESSED)
        if not is_plain or self._is_truncated():
            return False
        self._sound.seek(0, io.SEEK_END)
        return has_samples_at(self._file, self._file.tell())

    def _is_truncated(self) -> bool:
        lengths = _CORRECTED_LENGTH.findall(self._sound.extra_info)
        return any(
            int(true) + _LENGTH_SLACK < int(stated) != _UNSET_LENGTH for stated, true in lengths
        )

    def skip_toward(self, sample: int) -> int:
        """Move to a sample or to before it, if that can be done exactly. Return the position."""
        run_up = _RUN_UP_SECONDS * self.sample_rate * (self.format in ("MP3", "OGG"))
        if (target := sample - round(run_up)) > 0 and sample < self.n_samples:
            try:
                self._position = self._sound.seek(target)
            except soundfile.SoundFileError:
                raise DecodingError("is truncated or damaged before the start") from None
        return self._position

    def chunks(self) -> Iterator[Array]:
        n_read, sound = self._position, self._sound
        try:
            # Asked for more than there is, libsndfile takes a tag at a FLAC's end for damage.
            while len(
                chunk := sound.read(min(_CHUNK_SAMPLES, sound.frames - n_read), self.dtype, True)
            ):
                n_read += len(chunk)
                yield _reordered(chunk.T, self.speakers)
        except soundfile.SoundFileError:
            raise _damage(n_read / self.sample_rate) from None
        if self.format == "FLAC" and self._file.tell() + _READ_AHEAD < untagged_size(self._file):
            raise DecodingError(OVERLONG)
        self.misstates_length = (
            self._is_truncated()
            or (n_read < self.n_samples and self.format not in _CHUNKED_FORMATS)
            or (self.format == "OGG" and lacks_last_ogg_page(self._file))
        )

    def close(self) -> None:
        self._stack.close()


class FFmpeg:
    """Reads M4A, AAC, a video's sound tracks, and what libsndfile would not read to its end."""

    def __init__(self, file: io.FileIO, track: int = 0, ignores_length: bool = False) -> None:
        options = {"ignore_length": "1"} if ignores_length else {}  # only WAV has this option
        self._file, self._container = file, container_of(file, untagged_size(file), **options)
        if self._container is None:
            raise DecodingError("is not audio in a known format, or is too damaged")
        self.misstates_length, self._ignores_length = False, ignores_length
        self._position = 0
        try:
            if track >= (count := len(self._container.streams.audio)):
                raise DecodingError(f"has {count} of {track + 1} sound tracks" if count else _MUTE)
            self._stream = self._container.streams.audio[track]
            # Headers can misstate the rate and channels, as in HE-AAC; a frame cannot.
            self._frames = self._decode()
            if (first := next(self._frames, None)) is None:
                raise DecodingError("holds no audio that can be decoded")
        except BaseException:
            self.close()
            raise
        self._first: Any = first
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

    def _decode(self) -> Iterator[Any]:
        """Yield the frames. Only at either end may packets fail, or the rest would come early."""
        import av

        if (codec := self._stream.codec_context) is None:
            return
        if codec.name in ("flac", "wavpack") and not codec.is_open:
            codec.options = {"err_detect": "crccheck+explode"}  # or damage is noise
        end, has_failed, is_mp3 = None, False, self._container.format.name == "mp3"
        try:
            for packet in self._container.demux(self._stream):
                self.misstates_length |= packet.is_corrupt
                has_failed |= is_mp3 and bytes(packet).startswith(_ZEROED_FRAME)
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    self.misstates_length = True
                    # A tag between two joined files held no sound.
                    has_failed |= not bytes(packet).startswith((b"ID3", b"TAG", b"APETAGEX"))
                    continue
                for frame in frames:
                    start = (end or 0.0) if frame.time is None else frame.time
                    slack = VORBIS_SLACK / frame.sample_rate * (codec.name == "vorbis")
                    if end is not None and (has_failed or start - end > _JITTER_SECONDS + slack):
                        raise _damage(end)
                    end, has_failed = start + frame.samples / frame.sample_rate, False
                    yield frame
        except (av.FFmpegError, OSError, ValueError, IndexError):
            self.misstates_length = True

    def skip_toward(self, sample: int) -> int:
        """Do as `Libsndfile` does. Only the MP4 family stamps each frame to the sample."""
        import av

        target, tick = sample - round(_RUN_UP_SECONDS * self.sample_rate), self._stream.time_base
        is_exact = "mp4" in self._container.format.name and tick * self.sample_rate == 1
        if is_exact and target > 0 and sample < self.n_samples:
            origin = self._first.pts
            try:
                self._container.seek(origin + target, stream=self._stream)
            except av.FFmpegError:
                return 0
            self._frames = self._decode()
            self._first = next(self._frames, None)
            self._position = target if self._first is None else self._first.pts - origin
        return self._position

    def chunks(self) -> Iterator[Array]:
        frame, n_read = self._first, self._position
        while frame is not None:
            if (frame.sample_rate, frame.layout.nb_channels) != (self.sample_rate, self.n_channels):
                raise DecodingError(
                    f"changes its sample rate or channels at {n_read / self.sample_rate:.2f} s"
                )
            n_read += frame.samples
            yield _reordered(_samples_of(frame, self.dtype), self.speakers)
            frame = next(self._frames, None)
        self.misstates_length |= self._ignores_length
        if self._container.format.name == "ogg":
            self.misstates_length |= lacks_last_ogg_page(self._file)
        # A picture may outlast its sound, so only the track's own length counts there.
        is_stated = self._container.format.name not in _GUESSED_LENGTHS and (
            self._stream.duration or len(self._container.streams) == 1
        )
        if is_stated and self.n_samples - n_read > CODEC_PADDING_SECONDS * self.sample_rate:
            self.misstates_length = True

    def close(self) -> None:
        self._container.close()


def _damage(seconds: float) -> DecodingError:
    return DecodingError(
        f"is damaged: sound is missing soon after {seconds:.2f} s. Get another copy, or save it "
        "as WAV from an audio editor"
    )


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
