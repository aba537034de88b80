"""Sound that a damaged file has lost. Silence takes its place, or all that follows comes early."""

import io
from collections.abc import Iterator
from typing import Any

from .headers import untagged_size
from .libraries import container_of

# These stamp no times on their packets, so FFmpeg can only count them.
UNSTAMPED = ("aac", "ac3", "amr", "dts", "eac3", "loas", "mp3")
# Clocks are rounded, and a camera's wavers. Where gaps outlast the sound by more than a minute, it
# is the clock that is wrong.
_ROUNDING_SECONDS, _JITTER_SECONDS, _LONGEST_SECONDS = 0.002, 0.05, 60.0
_VORBIS_SLACK = 1024  # samples; its times are a little off where its blocks change in length
_PADDING_BYTES = 23  # an MP3's frame has more


def is_seamless(file: io.FileIO) -> bool:
    """Whether an Ogg or MP3 file's packets follow each other with no gap, overlap or junk."""
    import av

    if (container := container_of(file, untagged_size(file))) is None:
        return True
    with container:
        is_mp3, expected = container.format.name == "mp3", 0
        try:
            slack = _VORBIS_SLACK * (container.streams.audio[0].codec_context.name == "vorbis")
            for index, packet in enumerate(container.demux(audio=0)):
                if packet.size and is_mp3 and memoryview(packet)[0] != 0xFF:
                    return False
                if packet.pts is not None:
                    if index > 2 and abs(packet.pts - expected) > slack:
                        return False
                    expected = packet.pts + packet.duration
        except (av.FFmpegError, OSError, ValueError, IndexError, AttributeError):
            return False
    return True


def starts_late(file: io.FileIO) -> bool:
    """Whether an Ogg file's clock starts past 0, as that of a recorded broadcast does."""
    place = file.tell()
    try:
        if (container := container_of(file, untagged_size(file))) is None:
            return False
        with container:
            return any((own.start_time or 0) > 0 for own in container.streams.audio[:1])
    finally:
        file.seek(place)


def frames_and_gaps(container: Any, stream: Any) -> Iterator[tuple[Any, int, bool]]:
    """Yield each frame, the samples lost before it, and whether damage was seen since the last.

    At the end comes None in place of a frame.
    """
    import av

    is_stamped, is_damaged = container.format.name not in UNSTAMPED, False
    n_bytes = n_samples = n_lost_bytes = n_zeros = n_filled = 0
    end = None  # of the last frame, in seconds
    if stream.codec_context.name == "wavpack" and not stream.codec_context.is_open:
        stream.codec_context.options = {"err_detect": "crccheck+explode"}  # or damage is noise
    try:
        for packet in container.demux(stream):
            is_damaged |= packet.is_corrupt
            try:
                frames = packet.decode()
            except av.FFmpegError:
                # A tag between two joined files held no sound.
                is_damaged, n_lost_bytes = True, n_lost_bytes + packet.size * _is_sound(packet)
                continue
            if container.format.name == "mp3":  # its decoder passes over zeros without a word
                n_zeros = packet.size - len(bytes(packet).lstrip(b"\0"))
                n_lost_bytes += n_zeros * (n_zeros > _PADDING_BYTES)
            for frame in frames:
                rate, lost = frame.sample_rate, 0.0
                if is_stamped and end is not None and frame.time is not None:
                    if frame.time - end > (_ROUNDING_SECONDS if is_damaged else _JITTER_SECONDS):
                        lost = (frame.time - end) * rate
                elif n_bytes:
                    lost = n_lost_bytes / n_bytes * n_samples
                lost *= n_filled + lost < n_samples + _LONGEST_SECONDS * rate
                whole = round(lost / frame.samples) * frame.samples
                if not is_stamped or abs(lost - whole) < _ROUNDING_SECONDS * rate:
                    lost = whole or frame.samples * bool(n_lost_bytes)
                n_filled += round(lost)
                yield frame, round(lost), is_damaged or lost > 0
                start = end if frame.time is None else frame.time
                end = None if start is None else start + frame.samples / rate
                is_damaged, n_lost_bytes, n_samples = False, 0, n_samples + frame.samples
            n_bytes += packet.size - n_zeros
    except (av.FFmpegError, OSError, ValueError, IndexError):
        is_damaged = True
    yield None, 0, is_damaged


def _is_sound(packet: Any) -> bool:
    return not bytes(packet).startswith((b"ID3", b"TAG", b"APETAGEX"))
