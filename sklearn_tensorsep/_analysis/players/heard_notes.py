"""A recording's notes and their traits, found once for all steps that ask."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from ..._core.threads import own_threads
from ..._data.recording import Recording
from ..._data.rumble import for_analysis
from ..._networks import fitted
from ..pitch.hearing import hear
from ..pitch.picking import pick_notes
from .traits import Traits, traits_of

THRESHOLD = 0.3  # at which the networks that read the notes were trained


class HeardNotes(NamedTuple):
    """`tuning` is in semitones, and is not part of the notes' pitches."""

    traits: Traits
    tuning: float


# A recording never changes, and its entry goes when it does.
_KNOWN: WeakKeyDictionary[Recording, dict[Any, HeardNotes]] = WeakKeyDictionary()


def heard_notes(recording: Recording, threshold: float = THRESHOLD) -> HeardNotes:
    known, key = _KNOWN.setdefault(recording, {}), (threshold, fitted.FOLDER)
    if key not in known:
        with own_threads():
            hearing = hear(for_analysis(recording).samples, recording.sample_rate)
            traits = traits_of(hearing, pick_notes(hearing.outputs, threshold))
        known[key] = HeardNotes(traits, hearing.tuning)
    return known[key]
