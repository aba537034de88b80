"""Which of another tool's stems stands for which reference."""

import re
import warnings
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from ..._bss.measures import best_match, source_tables
from ..._core.validation import Array
from ..._data.instruments import Instrument, find_instrument
from ..._io.scores.parts import name_key

_ALL_ELSE = re.compile(r"no[ _-].+|instrumental|instruments|karaoke|rest|accompaniment")

Pair = tuple[list[int], list[int]]  # references, and the estimates whose sum stands for theirs


def matched(
    names: Sequence[str], reference: Array, titles: Sequence[str], estimate: Array
) -> tuple[list[str], Array, Array]:
    """Return the sources' names, their references and their estimates, in one order.

    Names pair them first, then instruments. A stem for all else is compared with the sum of what
    the other side has left. Whatever remains is paired by SDR, or else with the mixture.
    """
    labels = [_label(title) for title in titles]
    left, spare, pairs = list(range(len(names))), list(range(len(labels))), list[Pair]()

    def pair_by(key: Callable[[str], Hashable]) -> None:
        ours, theirs = [key(names[k]) for k in left], [key(labels[k]) for k in spare]
        found = [
            (k, spare[theirs.index(own)])
            for k, own in zip(left, ours, strict=True)
            if own and ours.count(own) == theirs.count(own) == 1
        ]
        for k, other in found:
            pairs.append(([k], [other]))
            left.remove(k)
            spare.remove(other)

    pair_by(name_key)
    pair_by(_named_instrument)
    parts = [k for k in spare if find_instrument(labels[k]) and not _is_all_else(labels[k])]
    wholes = [k for k in spare if _is_all_else(labels[k])]
    rest = next((pair for pair in pairs if _is_rest(names[pair[0][0]])), None)
    if left and len(wholes) == 1 and not parts:
        pairs.append((left, wholes))
    elif len(left) == 1 and _is_rest(names[left[0]]) and parts:
        pairs.append((left, wholes[:1] or parts))
    elif left:
        pairs += _by_sdr(reference, left, estimate, spare)
    elif rest:
        rest[1].extend(parts)  # a piano and a guitar, where the references have only `other`
    pairs.sort()
    _tell_of(pairs, names, titles, labels)
    mixture = reference.sum(axis=0)
    return (
        [names[own[0]] if len(own) == 1 else labels[theirs[0]] for own, theirs in pairs],
        np.array([reference[own].sum(axis=0) for own, _ in pairs]),
        np.array([estimate[theirs].sum(axis=0) if theirs else mixture for _, theirs in pairs]),
    )


def _label(title: str) -> str:
    """Some tools put the track's name first: `Song_(Vocals)` or `Song_vocals`."""
    words = re.findall(r"\(([^()]+)\)", title)[::-1] + re.findall(r"_((?:no_)?[^_]+)$", title)[:1]
    known = (own for own in (title, *words) if find_instrument(own) or _is_all_else(own))
    return next(known, title)


def _named_instrument(name: str) -> Instrument | None:
    return None if _is_rest(name) else find_instrument(name)


def _is_all_else(name: str) -> bool:
    return bool(_ALL_ELSE.fullmatch(name_key(name)))


def _is_rest(name: str) -> bool:
    return _is_all_else(name) or name_key(name) == "other"


def _by_sdr(reference: Array, left: list[int], estimate: Array, spare: list[int]) -> list[Pair]:
    gaps = [reference.sum(axis=0)] * max(len(left) - len(spare), 0)
    offered = np.array([*estimate[spare], *gaps])
    match = best_match(source_tables(reference[left], offered, ["sdr"])["sdr"])
    return [([k], spare[place : place + 1]) for k, place in zip(left, match, strict=True)]


def _tell_of(
    pairs: list[Pair], names: Sequence[str], titles: Sequence[str], labels: Sequence[str]
) -> None:
    remarks = []
    for own, theirs in pairs:
        true, found = "+".join(names[k] for k in own), "+".join(titles[k] for k in theirs)
        kinds = {_named_instrument(name) for name in (true, *(labels[k] for k in theirs))}
        if not theirs:
            remarks.append(f"{true} has no estimate, and is scored against the mixture")
        elif len(own) + len(theirs) > 2 or len(kinds - {None}) > 1:
            remarks.append(f"{found} is scored against {true}")
    used = {k for _, theirs in pairs for k in theirs}
    if unused := [title for k, title in enumerate(titles) if k not in used]:
        remarks.append(f"no reference is left for {', '.join(unused)}")
    if remarks:
        warnings.warn(f"{'; '.join(remarks)}.", stacklevel=3)
