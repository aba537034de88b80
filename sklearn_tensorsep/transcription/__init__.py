"""Onsets, pitches and notes from any decomposition, and scores as files."""

from .._io.scores.score import Score, read_score, write_notes
from ._notes import transcribe
from ._onsets import detect_offsets, detect_onsets
from ._pitch import estimate_pitch
from ._stems import note_velocities

__all__ = [
    "Score",
    "detect_offsets",
    "detect_onsets",
    "estimate_pitch",
    "note_velocities",
    "read_score",
    "transcribe",
    "write_notes",
]
