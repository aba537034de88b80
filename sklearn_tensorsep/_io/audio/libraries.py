"""Handing an open file to libsndfile or to FFmpeg, so that neither opens anything else."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any

import soundfile

# Only containers that hold their own sound: no playlists, scripts or lists of files.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dts,eac3,flac,flv,loas,matroska,mov,mp3,mpeg,mpegts,"
    "mxf,ogg,tta,w64,wav,wv"
)


class _Sequential(soundfile.SoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which garbles MP3 at the joins.
        return False


@contextmanager
def sound_file(file: io.FileIO, mode: str = "r", **settings: Any) -> Iterator[soundfile.SoundFile]:
    """Use a descriptor, since Ctrl-C inside a Python callback would pass for the file's end.

    It is ours to close: on Windows, libsndfile would free its handle but not its slot. And it is a
    copy, because some versions close it anyway when they refuse the file.
    """
    descriptor = os.dup(file.fileno())
    try:
        with _Sequential(descriptor, mode, closefd=False, **settings) as sound:
            yield sound
    finally:
        with suppress(OSError):
            if os.path.sameopenfile(descriptor, file.fileno()):
                os.close(descriptor)


def container_of(file: io.FileIO, size: int, **options: str) -> Any:
    """Open a file's first `size` bytes with PyAV. Return None if they are in no known format."""
    import av

    def read(count: int) -> bytes:
        return file.read(max(0, min(count, size - file.tell())))

    def seek(offset: int, whence: int = io.SEEK_SET) -> int:
        return file.seek(size + offset) if whence == io.SEEK_END else file.seek(offset, whence)

    file.seek(0)
    # Without a name, the extension cannot sway the choice of format.
    nameless: Any = SimpleNamespace(read=read, seek=seek, tell=file.tell)
    limits = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
    # Before version 19, a tag that is not UTF-8 is an error unless PyAV is told otherwise.
    is_old = int(av.__version__.split(".")[0]) < 19
    lenient: Any = {"metadata_errors": "surrogateescape"} if is_old else {}
    try:
        return av.open(nameless, "r", container_options=options | limits, **lenient)
    except (av.FFmpegError, OSError, ValueError):
        return None
