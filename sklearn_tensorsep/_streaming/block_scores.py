"""A file's score: warped once if there is no detector, and cut to a clip."""

from collections.abc import Sequence

import numpy as np

from .._analysis.alignment.warping import align_notes, audio_chroma
from .._analysis.pitch.peaks import find_peaks
from .._data.excerpts import cut_hints
from .._data.framing import default_framing
from .._data.hints import Hints, Note
from .._data.rumble import less_rumble
from .._io.audio.clips import Clip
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
        magnitude = np.abs(framing.forward(less_rumble(chunk, sample_rate)))
        magnitude = magnitude[: -(-chunk.shape[1] // hop)]
        # Peaks are relative to their chunk's highest, and chroma holds their roots.
        chroma.append(audio_chroma(find_peaks(magnitude, bin_hz)) * magnitude.max() ** 0.5)
    return align_notes(notes, np.vstack(chroma), hop / sample_rate)


def hints_in_clip(hints: Hints, clip: Clip) -> Hints:
    """A score's times count from the start of the file."""
    if not clip.start and clip.end is None:
        return hints
    return cut_hints(hints, [(clip.start, clip.end or np.inf, 0.0)])
