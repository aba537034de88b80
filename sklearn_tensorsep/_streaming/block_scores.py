"""A long recording's score: warped once if there is no detector, and cut to each block."""

from collections.abc import Sequence

import numpy as np

from .._analysis.alignment.warping import align_notes, audio_chroma
from .._analysis.pitch.peaks import find_peaks
from .._core.validation import Array
from .._data.framing import default_framing
from .._data.hints import Hints, Note
from .._io.audio.reading import read_blocks
from .._io.files import PathLike


def aligned_to_file(
    notes: Sequence[Note], path: PathLike, sample_rate: int, chunk_samples: int
) -> tuple[Note, ...]:
    """Warp the notes to a file, of which only the chroma is kept."""
    framing = default_framing(sample_rate, chunk_samples)
    hop, bin_hz = framing.hop_length, sample_rate / framing.n_fft
    chroma = []
    for chunk in read_blocks(path, max(chunk_samples // hop, 1) * hop):
        magnitude = np.abs(framing.forward(chunk))[: -(-chunk.shape[1] // hop)]
        # Peaks are relative to their chunk's highest, and chroma holds their roots.
        chroma.append(audio_chroma(find_peaks(magnitude, bin_hz)) * magnitude.max() ** 0.5)
    return align_notes(notes, np.vstack(chroma), hop / sample_rate)


def cut_hints(hints: Hints, spans: Sequence[tuple[float, float, float]]) -> Hints:
    """Keep the score within each (start, stop) of the spans, moved to its new start."""
    if not (notes := hints["notes"]):
        return hints.copy()
    cut = hints.copy()
    cut["notes"] = with_every_part(_cut(np.array(notes, float), spans), notes)
    if hints["unscored"]:
        cut["unscored"] = tuple(_cut(np.array(hints["unscored"], float), spans).tolist())
    return cut


def with_every_part(rows: Array, score: Sequence[Note]) -> tuple[Note, ...]:
    """A source without notes would count as unwritten, so it keeps one, out of earshot."""
    present = set(rows[:, 0])
    silent = {note[0]: note[3] for note in score if note[0] not in present}
    return (*rows.tolist(), *((source, -2.0, -1.0, key) for source, key in silent.items()))


def _cut(rows: Array, spans: Sequence[tuple[float, float, float]]) -> Array:
    parts = []
    for start, stop, new_start in spans:
        own = rows[(rows[:, 1] < stop) & (rows[:, 2] >= start)]
        own[:, 1:3] = np.clip(own[:, 1:3], start, stop) + new_start - start
        parts.append(own)
    return np.vstack(parts)
