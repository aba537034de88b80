"""What the audio libraries overlook in a header: whether its lengths and its delay are true."""

import io
import re
from typing import Literal, NamedTuple

_LARGEST_OGG_PAGE = 65_307
_MOST_CHUNKS = 1000
# Decoders read ahead, and an MP3 ends with padding frames and a short tag.
_READ_AHEAD = 4096
ID3V1_BYTES = 128
_LAME_DELAY, _LAME_DELAY_OFFSET = 576, 141  # samples; bytes into the Info header


class Ending(NamedTuple):
    """How a file's end compares with its header."""

    wrong: bool = False
    continues: bool = False  # audio may follow the point where libsndfile stopped
    data_start: int | None = None  # of uncompressed samples


def check_ending(file: io.FileIO, format: str, n_stated: int, n_read: int) -> Ending:
    """Judge a file that a decoder has just read as far as it would."""
    stopped, size = file.tell(), file.seek(0, io.SEEK_END)
    start = past_tag(file)
    if format in ("WAV", "WAVEX", "RF64", "AIFF"):
        return _chunked_ending(file, start, size)
    if format == "OGG":
        return _ogg_ending(file, size)
    if format == "MP3":
        # Without one of these marks the stated length is only the decoder's guess.
        if not re.search(b"Xing|Info|VBRI", _read(file, start, 48)):
            return Ending(continues=size - stopped > ID3V1_BYTES)
        return Ending(wrong=n_read < n_stated, continues=size - stopped > _READ_AHEAD)
    if format == "FLAC" and n_read == n_stated:
        unread = size - stopped > _READ_AHEAD
        return Ending(continues=unread or _has_later_flac_frame(file, start, size, n_stated))
    return Ending(wrong=n_read < n_stated)


def untagged_size(file: io.FileIO) -> int:
    """Return where the tags at a file's end begin. A cover there would be taken for audio."""
    size = file.seek(0, io.SEEK_END)
    while 0 < (length := _last_tag_bytes(_read(file, size - ID3V1_BYTES, ID3V1_BYTES))) < size:
        size -= length
    return size


def has_vorbis_order(file: io.FileIO) -> bool:
    """Whether an Ogg file's channels are speakers. Opus may also hold ambisonics, or anything."""
    family = _read(file, 0, 64).partition(b"OpusHead")[2][10:11]
    return family in (b"", b"\1")


def correct_mp3_delay(file: io.FileIO) -> None:
    """State LAME's true delay. Under 32 kHz, the FFmpeg of PyAV 19 understates it."""
    start = past_tag(file)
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


def _syncsafe(digits: bytes) -> int:
    return sum((byte & 127) << 7 * i for i, byte in enumerate(reversed(digits)))


def _read(file: io.FileIO, position: int, count: int) -> bytes:
    file.seek(max(0, position))
    return file.read(count)


def past_tag(file: io.FileIO) -> int:
    head = _read(file, 0, 10)
    return 10 + _syncsafe(head[6:]) if head.startswith(b"ID3") else 0


def _chunked_ending(file: io.FileIO, start: int, size: int) -> Ending:
    kind = _read(file, start, 4)
    order: Literal["big", "little"] = "big" if kind in (b"FORM", b"RIFX") else "little"
    position = start + 12
    for _ in range(_MOST_CHUNKS):
        head = _read(file, position, 12)
        length = int.from_bytes(head[4:8], order)
        if head[:4] in (b"data", b"SSND"):
            break
        position += 8 + length + length % 2
    else:
        return Ending()
    if kind == b"RF64":
        length = int.from_bytes(_read(file, start + 28, 8), order)
    end = position + 8 + length
    if end >= size - 1:
        return Ending(wrong=end > size)
    for following in (end, end + length % 2):  # not every writer pads an odd chunk
        after = _read(file, following, 8)
        fits = following + 8 + int.from_bytes(after[4:], order) <= size + 1
        is_tag = after.startswith((b"ID3", b"TAG", b"APETAGEX", b"LIST", b"id3 "))
        if is_tag or (fits and re.match(rb"[\w ]{4}", after)):
            return Ending()
    if length and size - end < _READ_AHEAD and not any(_read(file, end, _READ_AHEAD)):
        return Ending()  # padded to a whole disk sector
    skipped = 8 + int.from_bytes(head[8:], order) if head[:4] == b"SSND" else 0
    return Ending(wrong=True, continues=True, data_start=position + 8 + skipped)


def _ogg_ending(file: io.FileIO, size: int) -> Ending:
    tail = _read(file, size - _LARGEST_OGG_PAGE, _LARGEST_OGG_PAGE)
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27:
        return Ending(wrong=True)
    whole = len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])
    is_last = page[5] & 4
    chained = page[14:18] != _read(file, 14, 4)  # another stream's serial number
    return Ending(wrong=not (whole and is_last), continues=chained)


def _has_later_flac_frame(file: io.FileIO, start: int, size: int, n_stated: int) -> bool:
    """Look near the end for the frame after the last stated one; frames count in UTF-8."""
    frame_length = int.from_bytes(_read(file, start + 10, 2)) or 1
    number = min(-(-n_stated // frame_length), 0x10FFFF)
    header = b"\xff\xf8.." + re.escape(chr(number).encode(errors="surrogatepass"))
    return bool(re.search(header, _read(file, size - 2**16, 2**16), re.DOTALL))
