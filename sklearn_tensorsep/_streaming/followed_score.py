"""A file's score, followed and judged once, before any block is separated."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._analysis.alignment.findings import summary, warn_of_misfits
from .._analysis.alignment.following import Following, follow_score, judge_score
from .._analysis.alignment.rolls import heard_rows
from .._analysis.percussion.drum_network import drum_chance
from .._analysis.players.counting import count_players
from .._analysis.players.heard_notes import heard_notes
from .._core.validation import MAX_SOURCES, Array
from .._data.excerpts import with_every_part
from .._data.hints import Hints, PitchRange, make_hints, ranges_of_notes, source_labels
from .._data.instruments import INSTRUMENTS
from .._data.recording import Recording
from .._io.names import distinct
from .._models.voices.stages import NoteDetector
from .block_sizes import steps_of

_REST = INSTRUMENTS["rest"]
_SURE, _MUCH = 0.9, 0.4


class Followed(NamedTuple):
    hints: Hints
    alignment: str | None = None


def score_reader(separator: Any) -> Any:
    """Return the step that follows notes, if there is one."""
    return next((step for step in steps_of(separator) if hasattr(step, "align")), None)


def finds_its_place(reader: Any, hints: Hints) -> bool:
    """Whether the recording will be looked for in the whole score, whatever the score's times."""
    return _detector_of(reader) != "tracker" and reader.align and not hints["aligned"]


def followed_score(
    chunks: Iterable[Array], sample: Recording, hints: Hints, reader: Any, rest_at: int | None
) -> Followed:
    """Return hints that are right for the file, where `sample` is all of it or its digest.

    If something unwritten plays, the source `rest_at` takes it, and is added if it is a new one.
    The given `unscored` are the score's own gaps, in its time.
    """
    detector, gaps = _detector_of(reader), hints["unscored"] or ()
    hints = hints | {"unscored": None}
    if not (notes := hints["notes"]) or detector == "tracker":
        return Followed(hints)
    heard, seconds = _heard_in(chunks, sample.sample_rate, detector)
    if not len(heard):
        return Followed(hints)
    is_followed, count = finds_its_place(reader, hints), hints["n_sources"]
    found = (follow_score if is_followed else judge_score)(notes, heard, seconds, gaps)
    names = source_labels(hints, count)
    warn_of_misfits(found, names, not hints["aligned"])
    changes: dict[str, Any] = {
        "unscored": found.unscored,
        "aligned": hints["aligned"] or reader.align,
    }
    changes["notes"] = with_every_part(found.notes, notes)
    ranges: list[PitchRange] = list(hints["pitch_ranges"] or ranges_of_notes(notes, count))
    if not hints["instruments"]:
        changes["pitch_ranges"] = ranges
    is_new, n_written = rest_at == count, len({note[0] for note in notes})
    if (
        rest_at is not None
        and rest_at < MAX_SOURCES
        and (
            _has_more_players(found, sample, n_written)
            or (is_new and all(ranges) and drum_chance(sample) > _SURE)
        )
    ):
        ranges[rest_at : rest_at + 1] = [_REST.span]
        changes["source_names"] = distinct(names + [_REST.name] * is_new)
        changes["n_sources"] = len(ranges)
    alignment = summary(found, names, seconds) if is_followed else None
    return Followed(make_hints(**{**hints, **changes}), alignment)


def with_rest_beside_drums(sample: Recording, hints: Hints) -> Hints:
    """For a score of drums alone: add the rest, if notes are heard for much of the time."""
    heard, count = heard_rows(heard_notes(sample).traits), hints["n_sources"]
    if (heard[:, 2] - heard[:, 1]) @ (heard[:, 0] > _SURE) < _MUCH * sample.duration:
        return hints
    names = distinct([*source_labels(hints, count), _REST.name])
    return make_hints(None, names, instruments=["drums"] * count + [_REST.name])


def _detector_of(reader: Any) -> Any:
    return getattr(reader, "detector", "tracker") or NoteDetector()


def _heard_in(chunks: Iterable[Array], rate: int, detector: NoteDetector) -> tuple[Array, float]:
    """Return the `heard_rows` of all chunks, and their length in seconds."""
    found, seconds, usual = [], 0.0, None
    for chunk in chunks:
        traits, tuning = detector._hear(Recording(chunk, rate))
        usual = tuning if usual is None and len(traits.pitches) else usual
        # A quarter tone from the keys, one chunk may round up and the next one down.
        step = 0 if usual is None else round(tuning - usual)
        found.append(heard_rows(traits) + np.array([0, seconds, seconds, step]))
        seconds += chunk.shape[1] / rate
    return np.vstack(found), seconds


def _has_more_players(found: Following, sample: Recording, n_written: int) -> bool:
    """Where the score does not fit, only a count can tell."""
    if found.has_unwritten or (found.is_found and not found.misfits):
        return found.has_unwritten
    return count_players(heard_notes(sample).traits).best > n_written
