"""The few bytes of a file that matter to us, and that neither audio library reports."""

import io
import re

ID3V1_BYTES = 128
_LARGEST_OGG_PAGE = 65_307
_SECTOR_BYTES = 4096
_LAME_DELAY, _LAME_DELAY_OFFSET = 576, 141  # samples; bytes into the Info header


def untagged_size(file: io.FileIO) -> int:
    """Return where the tags at a file's end begin. A cover there would be taken for audio."""
    size = file.seek(0, io.SEEK_END)
    while 0 < (length := _last_tag_bytes(_read(file, size - ID3V1_BYTES, ID3V1_BYTES))) < size:
        size -= length
    return size


def has_samples_at(file: io.FileIO, position: int) -> bool:
    """Whether a WAV or AIFF file goes on there with more than a chunk, a tag or padding."""
    following = _read(file, position, _SECTOR_BYTES)
    is_padding = len(following) < _SECTOR_BYTES and not any(following[1:])
    # Random samples may spell a name, but hardly a length under 16 MiB as well.
    is_chunk = re.match(rb"(?s).?(ID3|TAG|LIST|id3 |[\w() ]{4}(\0|...\0))", following)
    return not (is_padding or is_chunk)


def lacks_last_ogg_page(file: io.FileIO) -> bool:
    tail = _read(file, file.seek(0, io.SEEK_END) - _LARGEST_OGG_PAGE, _LARGEST_OGG_PAGE)
    page = tail[tail.rfind(b"OggS\0") :]
    is_last = len(page) >= 27 and page[5] & 4
    return not is_last or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])


def has_vorbis_order(file: io.FileIO) -> bool:
    """Whether an Ogg file's channels are speakers. Opus may also hold ambisonics, or anything."""
    family = _read(file, 0, 64).partition(b"OpusHead")[2][10:11]
    return family in (b"", b"\1")


def states_mp3_length(file: io.FileIO) -> bool:
    return bool(re.search(b"Xing|Info|VBRI", _read(file, _past_tag(file), 48)))


def correct_mp3_delay(file: io.FileIO) -> None:
    """State LAME's true delay. Under 32 kHz, the FFmpeg of PyAV 19 understates it."""
    start = _past_tag(file)
    place = start + _read(file, start, 48).index(b"Info") + _LAME_DELAY_OFFSET
    padding = int.from_bytes(_read(file, place, 3)) & 0xFFF
    file.seek(place)
    file.write((_LAME_DELAY << 12 | padding).to_bytes(3))


def _last_tag_bytes(tail: bytes) -> int:
    if tail[-32:-24] == b"APETAGEX":
        has_header = tail[-9] >> 7
        return int.from_bytes(tail[-20:-16], "little") + 32 * has_header
    if tail[-10:-7] == b"3DI":  # the footer of ID3v2
        return 20 + _syncsafe(tail[-4:])
    if lyrics := re.search(rb"(\d{6})LYRICS200\Z", tail):
        return 15 + int(lyrics[1])
    return ID3V1_BYTES * tail.startswith(b"TAG")


def _past_tag(file: io.FileIO) -> int:
    head = _read(file, 0, 10)
    return 10 + _syncsafe(head[6:]) if head.startswith(b"ID3") else 0


def _syncsafe(digits: bytes) -> int:
    return sum((byte & 127) << 7 * i for i, byte in enumerate(reversed(digits)))


def _read(file: io.FileIO, position: int, count: int) -> bytes:
    file.seek(max(0, position))
    return file.read(count)
