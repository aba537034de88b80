"""What is asked of a file: a count, instruments, names, ranges and a score, joined as hints."""

import warnings
from collections.abc import Sequence
from typing import Any

from ..._core.defaults import DEFAULT_N_SOURCES
from ..._core.steps import known_count, tags_of
from ..._data.hints import Hints, PitchRange, make_hints, ranges_of_notes
from ..._data.instruments import checked_instruments
from ..._data.notes import Notes, has_unknown
from ..._io.files import PathLike
from ..._io.names import distinct
from ..._io.scores.score import Score, read_in_full


def joined_hints(
    n_sources: int | str | None,
    names: Sequence[str] | None,
    instruments: Sequence[str] | None,
    ranges: Sequence[PitchRange] | None,
    score_path: PathLike | None,
    parts: Sequence[str] | None,
    is_counted: bool,
) -> tuple[Hints, int | None]:
    """Join hints that must agree on the count. `is_counted` says that the method has its own.

    Also return the source that would take what a score leaves out: a new one, or the first spare.
    """
    if parts is not None and score_path is None:
        raise ValueError("--parts chooses among a score's parts, so it needs --score.")
    instruments = checked_instruments(instruments)
    listed = {"-i": instruments, "--names": names, "--ranges": ranges}
    counts = {"-n": known_count(n_sources)} | {key: v and len(v) for key, v in listed.items()}
    score, guesses, unwritten, rest_at = None, None, None, None
    if score_path is not None:
        count, players = max(n or 0 for n in counts.values()), instruments or names or ()
        has_several = count > 1 or n_sources == "auto" or is_counted
        read = read_in_full(score_path, parts, players, has_several)
        score, guesses, unwritten, drums = read
        written, is_open = len(score.source_names), has_unknown(score.notes)
        is_complete = isinstance(score.notes, Notes) and parts is None and not count
        is_fixed = instruments or ranges or is_counted or is_complete or count == written
        rest_at = None if is_fixed or is_open else written
        if not is_open:
            score = _with_unwritten(score, count, ranges)
        elif drums and not (instruments or ranges):  # only a range can say that these are drums
            span = min(note[3] for note in score.notes), max(note[3] for note in score.notes)
            count = count or max(written, len(drums) + DEFAULT_N_SOURCES)
            ranges = tuple(None if k in drums else span for k in range(count))
        counts["--score"] = len(score.source_names) if written > count or not is_open else None
    if len(set(counts.values()) - {None}) > 1:
        given = ", ".join(f"{option} gives {n}" for option, n in counts.items() if n)
        raise ValueError(f"The options disagree on the number of sources: {given}.")
    if score is not None and not instruments:
        names = names or list(score.source_names) or None
        ranges = ranges or ranges_of_notes(score.notes, len(score.source_names))
    if instruments and guesses and _are_swapped(instruments, guesses):
        warnings.warn(
            f"-i names the score's parts in their order, which is {', '.join(map(str, guesses))}. "
            "So the stems' names may be swapped; --parts changes the order.",
            stacklevel=2,
        )
    known: dict[str, Any] = {"instruments": instruments, "likely_instruments": guesses}
    known["unscored"] = unwritten or None
    return make_hints(n_sources, names, ranges, score.notes if score else None, **known), rest_at


def aligning(estimator: Any) -> dict[str, Any]:
    """Return the setting that makes a recipe look for the recording in its score, if it can."""
    tags = tags_of(estimator, make_hints())
    return {"align" if tags.chooses else "model__align": True} if tags.takes_notes else {}


def _are_swapped(instruments: Sequence[str], guesses: Sequence[str | None]) -> bool:
    pairs = zip(instruments, guesses, strict=False)
    differing = [(given, guess) for given, guess in pairs if given != guess]
    return any(given == other for given, _ in differing for _, other in differing)


def _with_unwritten(score: Score, count: int, ranges: Sequence[PitchRange] | None) -> Score:
    """Add the sources that a score leaves out. They are unpitched, unless they have a range."""
    spare = range(len(score.source_names), count)
    added = ["rest" if any((ranges or ())[k : k + 1]) else "unpitched" for k in spare]
    return Score(tuple(distinct([*score.source_names, *added])), score.notes)
