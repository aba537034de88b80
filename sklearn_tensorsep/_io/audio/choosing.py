"""Which decoder reads a file. libsndfile stops at a header's length, and skips lost packets."""

import io
import re
from contextlib import closing

from .decoders import OVERLONG, VORBIS_SLACK, DecodingError, FFmpeg, Libsndfile
from .headers import ID3V1_BYTES, states_mp3_length, untagged_size
from .libraries import container_of

Decoder = Libsndfile | FFmpeg
_PLAYLIST = re.compile(rb"(\xef\xbb\xbf)?\s*(#EXTM3U|\[playlist]|ffconcat|\w+://)", re.IGNORECASE)
_PADDING = 3 * 1152  # samples; an MP3's delay, and the rest of its last frames


def decoder_of(file: io.FileIO, track: int = 0, is_for_samples: bool = False) -> Decoder:
    """Return libsndfile if it reads all of the file, and else FFmpeg."""
    file.seek(0)
    if _PLAYLIST.match(file.read(64)):
        raise DecodingError("is a playlist or a link, not audio; only local audio files are read")
    if track or file.seek(0, io.SEEK_END) - untagged_size(file) > ID3V1_BYTES:
        return FFmpeg(file, track)
    try:
        first = Libsndfile(file)
    except DecodingError:
        return FFmpeg(file)
    with closing(first):
        stops_early = first.stops_early()
    if stops_early and first.format == "AIFF":
        raise DecodingError(OVERLONG)
    # FFmpeg gives all Opus at 48 kHz, so there even the rate depends on the decoder.
    must_check = first.is_resampled or (is_for_samples and first.format in ("FLAC", "MP3", "OGG"))
    if stops_early or (must_check and not _is_as_stated(file, first)):
        return FFmpeg(file, ignores_length=stops_early)
    return Libsndfile(file)


def _is_as_stated(file: io.FileIO, header: Libsndfile) -> bool:
    """Whether the packets start at 0, follow each other, and end where the header says."""
    import av

    is_mp3, is_flac = header.format == "MP3", header.format == "FLAC"
    if is_mp3 and not states_mp3_length(file):
        return False
    if (container := container_of(file, untagged_size(file))) is None:
        return True
    with container:
        try:
            stream, end = container.streams.audio[0], 0
            slack = VORBIS_SLACK * (stream.codec_context.name == "vorbis")
            if header.format == "OGG" and (stream.start_time or 0) > 0:
                return False  # in a broadcast that was joined late, libsndfile seeks inexactly
            if is_flac:  # libsndfile notices its damage, so only its end is in doubt
                container.seek(max(header.n_samples - 1, 0), stream=stream)
            for index, packet in enumerate(container.demux(stream)):
                if packet.size and is_mp3 and memoryview(packet)[0] != 0xFF:
                    return False
                if packet.pts is not None:
                    if index > 2 and abs(packet.pts - end) > slack:
                        return False
                    end = packet.pts + packet.duration
        except (av.FFmpegError, OSError, ValueError, IndexError, AttributeError):
            return False
        extra = end * stream.time_base * header.sample_rate - header.n_samples
    return bool(extra == 0 if is_flac else extra < _PADDING)
