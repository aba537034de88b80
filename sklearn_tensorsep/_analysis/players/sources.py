"""The number of sources that a step works with, which it may have to count."""

from typing import Any

import numpy as np

from ..._core.steps import source_count
from ..._core.validation import MAX_SOURCES
from ..._data.framing import default_framing
from ..._data.instruments import SONG_PARTS
from ..._data.recording import Recording
from ..._data.rumble import for_analysis
from ..percussion.drum_network import drum_chance
from ..singer.melody import leads_a_band
from ..space.pan_directions import find_directions
from .counting import count_players
from .heard_notes import heard_notes


def wants_counting(step: Any, recording: Recording) -> bool:
    """Whether `"auto"` is asked for, and no list of instruments, ranges or notes settles it."""
    is_listed = bool(recording.instruments or recording.pitch_ranges or recording.notes)
    is_listed = is_listed or getattr(step, "pitch_ranges", None) is not None
    return (getattr(step, "n_sources", None) or recording.n_sources) == "auto" and not is_listed


def n_sources_for(step: Any, recording: Recording) -> int:
    if wants_counting(step, recording):
        return count_sources(recording)
    return source_count(step, recording.n_sources)


def count_sources(recording: Recording) -> int:
    """Count a song's parts, a panned mix's positions, or the players with any drums as one more."""
    has_drums = drum_chance(recording) > 0.5
    if has_drums and leads_a_band(recording):
        return len(SONG_PARTS)
    if recording.n_channels > 1:
        framing = default_framing(recording.sample_rate, recording.n_samples)
        stft = framing.forward(for_analysis(recording).samples.astype(np.float32))
        found = find_directions(stft, MAX_SOURCES)
        if found.is_panned and len(found.support) > 1:
            return len(found.support)
    traits = heard_notes(recording).traits
    return count_players(traits).best + (has_drums and len(traits.pitches) > 0)
