"""A file's score, followed and judged once, before any block is separated."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._analysis.alignment.findings import summary, warn_of_misfits
from .._analysis.alignment.following import Following, follow_score
from .._analysis.alignment.rolls import detected_rows
from .._core.steps import known_count
from .._core.tags import Tags
from .._core.validation import MAX_SOURCES, Array
from .._data.excerpts import with_every_part
from .._data.hints import Hints, make_hints, ranges_of_notes, source_labels
from .._data.instruments import INSTRUMENTS
from .._data.notes import Notes, as_detected, without_alternatives
from .._data.recording import Recording
from .._io.names import distinct
from .._measurements.analysis import analysed
from .._measurements.survey import Survey
from .._networks.checkpoints import Checkpoint
from .._stages.base import predicted
from .._stages.notes import detector_with, score_detector

_REST = INSTRUMENTS["rest"]
_SURE, _MUCH = 0.9, 0.4


def followed_score(
    pieces: Iterable[Recording],
    sample: Recording,
    hints: Hints,
    tags: Tags,
    networks: Checkpoint,
    rest_at: int | None,
) -> tuple[Hints, str | None]:
    """Return hints that are right for the file, and what aligning found.

    `sample` is all of the file or its thumbnail. If something unwritten plays, the source `rest_at`
    takes it, and is added if it is a new one. The given `unscored` are the score's own gaps.
    """
    gaps, hints = hints["unscored"] or (), hints | {"unscored": None}
    if not (notes := hints["notes"]) or not tags.takes_notes:
        return hints, None
    detected, seconds = _detected_in(pieces, score_detector(tags.detector, notes))
    if not len(detected):
        return hints, None
    align, count = tags.align and not hints["aligned"], known_count(hints["n_sources"]) or 0
    found = follow_score(without_alternatives(notes) or notes, detected, seconds, gaps, align)
    names = source_labels(hints, count or MAX_SOURCES)
    warn_of_misfits(found, names, not hints["aligned"])
    changes: dict[str, Any] = {"unscored": found.unscored, "aligned": hints["aligned"] or align}
    changes["notes"] = with_every_part(Notes(found.notes), notes) if align else notes
    ranges = list(hints["pitch_ranges"] or ranges_of_notes(notes, count) or ())
    if ranges and not hints["instruments"]:
        changes["pitch_ranges"] = ranges
    if rest_at is not None and rest_at < MAX_SOURCES:
        survey = Survey(analysed(sample).analysis, networks if tags.pretrained else None)
        is_new = rest_at == count
        has_more = _has_more_players(found, survey, len({note[0] for note in notes}))
        if has_more or (is_new and all(ranges) and survey.drum_probability > _SURE):
            ranges[rest_at : rest_at + 1] = [_REST.span]
            changes["source_names"] = distinct(names + [_REST.name] * is_new)
            changes["n_sources"] = len(ranges)
    return make_hints(**{**hints, **changes}), summary(found, names, seconds) if align else None


def with_rest_beside_drums(sample: Recording, hints: Hints, networks: Checkpoint | None) -> Hints:
    """For a score of drums alone: add the rest, if notes are detected for much of the time."""
    if not networks:  # the tracker finds notes in drums too
        return hints
    rows, count = detected_rows(detector_with(networks).predict([sample])[0]), hints["n_sources"]
    if (rows[:, 2] - rows[:, 1]) @ (rows[:, 0] > _SURE) < _MUCH * sample.duration:
        return hints
    names = distinct([*source_labels(hints, count), _REST.name])
    return make_hints(None, names, instruments=["drums"] * count + [_REST.name])


def _detected_in(pieces: Iterable[Recording], detector: Any) -> tuple[Array, float]:
    """Return the `detected_rows` of a file's consecutive pieces, and their length in seconds."""
    found, seconds, usual = [], 0.0, None
    for piece in pieces:
        notes = predicted("detector", detector, piece, as_detected)
        usual = notes.tuning if usual is None and notes else usual
        # A quarter tone from the keys, one piece may round up and the next one down.
        step = 0 if usual is None else round((notes.tuning or 0) - usual)
        found.append(detected_rows(notes) + np.array([0, seconds, seconds, step]))
        seconds += piece.duration
    return np.vstack(found), seconds


def _has_more_players(found: Following, survey: Survey, n_written: int) -> bool:
    """Where the score does not fit, only a count can tell. The tracker's would count chords."""
    if found.has_unwritten or (found.is_found and not found.misfits):
        return found.has_unwritten
    return survey.pretrained and survey.n_players() > n_written
