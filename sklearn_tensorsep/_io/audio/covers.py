"""An album's cover, from a file to its stems."""

import io
from typing import Any, NamedTuple

from ..files import PathLike, open_input
from .libraries import container_of

_FRONT = "Cover (front)"
_LARGEST_BYTES = 2**24 - 2**10  # what a block of FLAC's header holds
_PIXEL_FORMATS = {"mjpeg": "yuvj444p", "png": "rgb24"}


class Cover(NamedTuple):
    """A picture's file, with FFmpeg's name for its format."""

    data: bytes
    codec: str
    width: int
    height: int


def cover_of(path: PathLike) -> Cover | None:
    """Return the front cover, or else the first picture, if it is a JPEG or a PNG."""
    with open_input(path) as file:
        if (container := container_of(file, file.seek(0, io.SEEK_END))) is None:
            return None
        with container:
            if not (pictures := list(filter(_is_picture, container.streams.video))):
                return None
            stream = max(pictures, key=lambda own: own.metadata.get("comment") == _FRONT)
            data, codec = bytes(next(container.demux(stream))), stream.codec_context
            cover = Cover(data, codec.name, codec.width, codec.height)
            return cover if 0 < len(data) < _LARGEST_BYTES else None


def add_cover(container: Any, cover: Cover) -> None:
    """Call it once the tags and the sound's stream are set, and before any sound is written."""
    import av

    stream = container.add_stream(cover.codec)
    encoder = stream.codec_context  # it is opened, but never used
    encoder.width, encoder.height = cover.width, cover.height
    encoder.pix_fmt = _PIXEL_FORMATS[cover.codec]
    stream.disposition = av.stream.Disposition.attached_pic.value
    stream.metadata["comment"] = _FRONT
    packet = av.Packet(cover.data)
    packet.stream, packet.pts, packet.dts = stream, 0, 0
    container.mux(packet)


def _is_picture(stream: Any) -> bool:
    """A damaged one has no size."""
    import av

    codec = stream.codec_context
    is_readable = codec is not None and codec.name in _PIXEL_FORMATS and codec.width
    return bool(is_readable and av.stream.Disposition.attached_pic in stream.disposition)
