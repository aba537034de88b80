"""The tracks of a benchmark that a method's weights have learned from, as far as names tell."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sklearn.base import clone

from .._core.notices import LeakWarning
from .._networks.checkpoints import record_of
from .._training.corpus import track_name
from .._training.trainable import trainables_in
from ._folds import learns
from ._tracks import Track

# The shipped weights' `choir` is of the Choral Singing Dataset, whose pieces share their singers.
_OTHER_NAMES = dict.fromkeys(("csd", "locus", "locusiste", "rossinyol", "elrossinyol"), "choir")
_MOST_LISTED = 4


def warn_of_leaks(methods: Mapping[str, Any], tracks: Sequence[Track]) -> None:
    names = [track_name(track.mixture) or Path(str(track.name)).name for track in tracks]
    leaks: dict[tuple[str, ...], list[str]] = {}
    for label, method in methods.items():
        records = list(_records(clone(method, safe=False) if learns(method) else method))
        compositions = {name for record in records for name in record.get("compositions", ())}
        learned = {name for record in records for name in record.get("tracks", ())}
        if found := [n for n in names if n in learned or _composition(n) in compositions]:
            leaks.setdefault(tuple(found), []).append(label)
    for found_in, labels in leaks.items():
        listed = ", ".join(found_in[:_MOST_LISTED]) + ", ..." * (len(found_in) > _MOST_LISTED)
        warnings.warn(
            f"By their names, {len(found_in)} of these {len(names)} tracks are of music that the "
            f"weights of {', '.join(labels)} learned from: {listed}. If so, their scores are too "
            "good. The shipped weights know parts of URMP, the Choral Singing Dataset, GuitarSet "
            "and the Bach Violin Dataset. The records of a checkpoint name all that it has "
            "learned from.",
            LeakWarning,
            stacklevel=3,
        )


def _records(method: Any) -> Iterator[Mapping[str, Any]]:
    """Yield the record of each network that a method starts with, and of all its ancestors."""
    for stage in trainables_in(method):
        if stage._is_from_nothing and not hasattr(stage, "checkpoint_"):
            continue
        for name in stage._network_names:
            record: Any = record_of(stage._known_networks(), name)
            while record:
                yield record
                record = record.get("start")


def _composition(name: str) -> str:
    """A track's name starts with its composition, after any number, as in 35_Rondeau_vn_vn."""
    words = [
        word for word in re.findall(r"bwv\d+|[a-z]+", name.lower()) if word not in ("urmp", "el")
    ]
    return _OTHER_NAMES.get(words[0], words[0]) if words else ""
