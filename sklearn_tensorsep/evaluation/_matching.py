"""Which of another tool's stems stands for which reference."""

import re
import warnings
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .._bss.measures import best_match, source_tables
from .._core.validation import Array
from .._data.instruments import Instrument, find_instrument
from .._io.scores.parts import name_key

_ALL_ELSE = re.compile(r"no[ _-].+|instrumental|instruments|karaoke|accompaniment|rest|residual")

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
            (k, spare[theirs.index(name)])
            for k, name in zip(left, ours, strict=True)
            if name and ours.count(name) == theirs.count(name) == 1
        ]
        for k, other in found:
            pairs.append(([k], [other]))
            left.remove(k)
            spare.remove(other)

    pair_by(name_key)
    pair_by(_named_instrument)
    parts = [k for k in spare if find_instrument(labels[k]) and not _is_all_else(labels[k])]
    wholes = [k for k in spare if _is_all_else(labels[k])]
    other = next((pair for pair in pairs if name_key(names[pair[0][0]]) == "other"), None)
    if len(left) == 1 and _is_rest(names[left[0]]) and (wholes or parts):
        pairs.append((left, wholes[:1] or parts))
    elif len(wholes) == 1 and len(spare) <= len(left):
        spare.remove(wholes[0])
        found = [pair for pair in _by_sdr(reference, left, estimate, spare) if pair[1]]
        left = [k for k in left if all(k not in true for true, _ in found)]
        inside = [k for k in left if not _is_excluded(names[k], labels[wholes[0]])]
        pairs += found + [([k], []) for k in left if k not in inside]
        pairs += [(inside, wholes)] * bool(inside)
    elif other and left and not spare and _holds_too(reference, left, estimate, other):
        other[0].extend(left)
    elif left:
        pairs += _by_sdr(reference, left, estimate, spare)
    elif other:
        other[1].extend(parts)  # a piano and a guitar, where the references have only `other`
    pairs.sort()
    _tell_of(pairs, names, titles, labels)
    mixture = reference.sum(axis=0)
    return (
        [names[true[0]] if len(true) == 1 else labels[theirs[0]] for true, theirs in pairs],
        np.array([reference[true].sum(axis=0) for true, _ in pairs]),
        np.array([estimate[theirs].sum(axis=0) if theirs else mixture for _, theirs in pairs]),
    )


def _label(title: str) -> str:
    """Some tools put the track's name first: `Song_(Vocals)` or `Song_vocals`."""
    words = re.findall(r"\(([^()]+)\)", title)[::-1] + re.findall(r"_((?:no_)?[^_]+)$", title)[:1]
    known = (word for word in (title, *words) if find_instrument(word) or _is_all_else(word))
    return next(known, title)


def _named_instrument(name: str) -> Instrument | None:
    return None if _is_rest(name) else find_instrument(name)


def _is_all_else(name: str) -> bool:
    return bool(_ALL_ELSE.fullmatch(name_key(name)))


def _is_rest(name: str) -> bool:
    return _is_all_else(name) or name_key(name) == "other"


def _is_excluded(name: str, whole: str) -> bool:
    """An accompaniment is all but the vocals, and `no_bass` all but the bass."""
    key = name_key(whole)
    without = key[3:] if key.startswith("no") else "" if key.startswith("res") else "vocals"
    instrument = find_instrument(without)
    return name_key(name) == without or bool(instrument and instrument == find_instrument(name))


def _holds_too(reference: Array, left: list[int], estimate: Array, pair: Pair) -> bool:
    """Whether an `other` holds the references without an estimate, at half its usual gain."""
    found, parts = estimate[pair[1][0]], (reference[left].sum(axis=0), reference[pair[0][0]])
    theirs, ours = (np.vdot(found, part) / (np.vdot(part, part) or 1) for part in parts)
    return bool(theirs > ours / 2)


def _by_sdr(reference: Array, left: list[int], estimate: Array, spare: list[int]) -> list[Pair]:
    table = np.zeros((len(left), max(len(left), len(spare))))
    if spare:
        table[:, : len(spare)] = source_tables(reference[left], estimate[spare], ["sdr"])["sdr"]
    match = best_match(table)
    return [([k], spare[place : place + 1]) for k, place in zip(left, match, strict=True)]


def _tell_of(
    pairs: list[Pair], names: Sequence[str], titles: Sequence[str], labels: Sequence[str]
) -> None:
    remarks = []
    for ours, theirs in pairs:
        true, found = "+".join(names[k] for k in ours), "+".join(titles[k] for k in theirs)
        kinds = {_named_instrument(name) for name in (true, *(labels[k] for k in theirs))}
        if not theirs:
            remarks.append(f"{true} has no estimate, and is scored against the mixture")
        elif len(ours) + len(theirs) > 2 or len(kinds - {None}) > 1:
            remarks.append(f"{found} is scored against {true}")
    used = {k for _, theirs in pairs for k in theirs}
    if unused := [title for k, title in enumerate(titles) if k not in used]:
        remarks.append(f"no reference is left for {', '.join(unused)}")
    if remarks:
        warnings.warn(f"{'; '.join(remarks)}.", stacklevel=3)
