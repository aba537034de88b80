"""The chunks of a WAV file beside its samples, which neither audio library copies."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..files import PathLike, open_input

Chunk = tuple[bytes, bytes]  # a name and its content

# Padding, and what describes the very samples: sizes, peaks, checksums and waveform overviews.
_OF_SAMPLES = re.compile(rb"data|ds64|fact|JUNK|PAD |FLLR|PEAK|levl|MD5 |ovwf|minf|elm1|DGDA|umid")
_BEXT_BYTES, _TIME_AT = 602, 338  # as in EBU Tech 3285
_SIZE_AT, _LONG_SIZE_AT = 4, 20  # of the whole file: in RIFF, and in the ds64 chunk of RF64


def broadcast_chunk(time_reference: int) -> Chunk:
    """Return a `bext` chunk of version 1 that holds nothing else."""
    fields = bytes(_TIME_AT) + time_reference.to_bytes(8, "little") + b"\1"
    return b"bext", fields.ljust(_BEXT_BYTES, b"\0")


def lasting_chunks(path: PathLike) -> list[Chunk]:
    """Return what stays true of a WAV file when its samples change. Other formats have none."""
    with open_input(path) as file:
        return [
            (name, file.read(size)) for name, size in _walk(file) if not _OF_SAMPLES.match(name)
        ]


def add_chunks(path: Path, chunks: Sequence[Chunk]) -> None:
    """Put chunks at the head of a WAV file that we wrote, in place of any so named."""
    partial, names = path.with_name(f"{path.name}.chunks"), {name for name, _ in chunks}
    with io.FileIO(path) as file, partial.open("wb") as out:
        out.write(head := file.read(12))
        for name, size in _walk(file):
            if name == b"fmt ":
                for new, content in chunks:
                    out.write(new + len(content).to_bytes(4, "little"))
                    out.write(content + bytes(len(content) % 2))
            if name not in names:
                file.seek(-8, io.SEEK_CUR)
                for left in range(8 + size, 0, -(2**20)):
                    out.write(file.read(min(left, 2**20)))
                out.write(bytes(size % 2))
        size, is_long = out.tell() - 8, head.startswith(b"RF64")
        out.seek(_LONG_SIZE_AT if is_long else _SIZE_AT)
        out.write(size.to_bytes(8 if is_long else 4, "little"))
        out.flush()
        os.fsync(out.fileno())
    partial.replace(path)


def _walk(file: io.FileIO) -> Iterator[tuple[bytes, int]]:
    """Yield each whole chunk's name and size, with the file at its content."""
    end, position = file.seek(0, io.SEEK_END), 12
    file.seek(0)
    if not re.match(rb"(?s)(RIFF|RF64)....WAVE", head := file.read(36)):
        return
    while file.seek(position) and re.fullmatch(rb"(?s)[ -~]{4}....", header := file.read(8)):
        name, size = header[:4], int.from_bytes(header[4:], "little")
        if name == b"data" and head.startswith(b"RF64"):
            size = int.from_bytes(head[28:], "little")
        if position + 8 + size > end:
            return
        yield name, size
        position += 8 + size + size % 2
