"""Moves an MP3's comment and lyrics to the ID3 frames where players look for them."""

import io
import re

from .headers import past_tag

_HEADER_BYTES = 10
# FFmpeg writes both as free text, TXXX, under these names.
_FRAMES = {"comment": b"COMM", "USLT": b"USLT"}
_NO_LANGUAGE = b"XXX"
# By a frame's first byte: the text's encoding, and what an empty description is in it.
_ENCODINGS = {b"\0": ("latin-1", b"\0"), b"\1": ("utf-16-le", b"\xff\xfe\0\0")}


def use_standard_frames(file: io.FileIO) -> None:
    """Rewrite an ID3v2.3 tag in place. The new frames are shorter, and padding takes the rest."""
    end = past_tag(file)
    file.seek(_HEADER_BYTES)
    old, new = io.BytesIO(file.read(max(end - _HEADER_BYTES, 0))), b""
    while re.match(rb"\w{4}", head := old.read(_HEADER_BYTES)):
        kind, body = _standard(head[:4], old.read(int.from_bytes(head[4:8])))
        new += kind + len(body).to_bytes(4) + head[8:] + body
    file.seek(_HEADER_BYTES)
    file.write(new.ljust(end - _HEADER_BYTES, b"\0"))


def _standard(kind: bytes, body: bytes) -> tuple[bytes, bytes]:
    if kind == b"TXXX" and body[:1] in _ENCODINGS:
        encoding, empty = _ENCODINGS[body[:1]]
        for name, own in _FRAMES.items():
            start = body[:1] + empty.rstrip(b"\0") + f"{name}\0".encode(encoding)
            if body.startswith(start):
                return own, body[:1] + _NO_LANGUAGE + empty + body[len(start) :]
    return kind, body
