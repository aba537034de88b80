"""What following a score found, in words."""

import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .following import Following

_MOST_LISTED = 4
_JUMP_SECONDS = 2.0
_UNASSIGNED = "the part without a player"  # it comes last, for the source -1
_A_415 = " (or at A = 415 Hz)"


def summary(found: Following, names: Sequence[str], seconds: float) -> str:
    """Say in one line what is played, in what order, how fast and at what pitch."""
    if not found.passages:
        return "the score was not found in the recording"
    names = [*names, _UNASSIGNED]
    first, last = found.passages[0], found.passages[-1]
    written, played = (sum(p[k][-1] - p[k][0] for p in found.passages) for k in (0, 1))
    stop = min(last.played[-1], seconds)
    facts = [
        f"{_span(first.played[0], stop)} of the recording is "
        f"{_span(first.written[0], last.written[-1])} of the score, "
        f"at {written / played:.0%} of its tempo"
    ]
    jumps = [
        f"{'goes back' if b.written[0] < a.written[-1] else 'skips'} from {_time(a.written[-1])} "
        f"to {_time(b.written[0])}"
        for a, b in pairwise(found.passages)
        if abs(b.written[0] - a.written[-1]) > _JUMP_SECONDS
    ]
    facts += [f"it {_listed(jumps)}"] if jumps else []
    counts = Counter(found.shifts.values())
    usual = max(counts, key=lambda shift: (counts[shift], -abs(shift)))
    facts.append(f"it sounds {_interval(usual)}{_A_415 * (usual == -1)}")
    facts += [f"{names[k]} sounds {_interval(n)}" for k, n in found.shifts.items() if n != usual]
    return "; ".join(facts)


def warn_of_misfits(found: Following, names: Sequence[str], may_align: bool) -> None:
    if found.is_found and not found.misfits:
        return
    if found.is_found:
        sources: dict[str, list[str]] = {}
        names = [*names, _UNASSIGNED]
        for source, start, stop in sorted(found.misfits, key=lambda span: span[1]):
            sources.setdefault(_span(start, stop), []).append(names[source])
        n_parts = len(found.shifts or np.unique(found.notes[:, 0]))
        places = [
            f"{'all parts' if 1 < len(parts) == n_parts else ' and '.join(parts)} at {span}"
            for span, parts in sources.items()
        ]
        problem = f"The score does not fit the recording for {_listed(places)}."
    else:
        problem = "The score does not fit the recording. Check that it is the same piece."
    if found.passages is not None:
        problem += f" {'There' if found.is_found else 'So'} the notes are detected in the audio."
    elif may_align:
        problem += " If its timing, its repeats or its key differ, set align=True (--align)."
    warnings.warn(problem, stacklevel=2)


def _interval(shift: int) -> str:
    size = f"{abs(shift)} semitone{'s' * (abs(shift) > 1)}"
    return f"{size} {'higher' if shift > 0 else 'lower'} than written" if shift else "as written"


def _listed(items: list[str]) -> str:
    n_more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + f", and {n_more} more" * (n_more > 0)


def _span(start: float, stop: float) -> str:
    return f"{_time(start)} to {_time(stop)}"


def _time(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(max(round(seconds), 0), 60))
