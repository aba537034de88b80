"""The options that shape a run's stems, and whether a folder already holds that run."""

import json
import pickle
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from ..._data.hints import Hints
from ..._io.audio.clips import Clip
from ..._io.manifest import Job, has_content, read_manifest
from ..._networks.checkpoints import digest
from ..._training.trainable import checkpoint_of

_IDLE = ("memory", "verbose", "checkpoint")  # they change no stem, or are known by their content


def method_options(
    method: Any,
    estimator: Any,
    seed: Any,
    settings: Mapping[str, str] | None = None,
    align: bool = False,
) -> dict[str, Any]:
    """A recipe is known by its name and settings, and any other estimator by its hash."""
    weights = {"weights": found} if (found := digest(checkpoint_of(estimator))) else {}
    if not isinstance(method, str):
        return {"method": None, "estimator": _hash(method), **weights}
    kept = {name: text for name, text in (settings or {}).items() if not name.endswith(_IDLE)}
    seed = _hash(seed) if isinstance(seed, np.random.RandomState) else seed
    return {"method": method, "seed": seed, "set": kept, "align": align, **weights}


def run_options(
    clip: Clip,
    hints: Hints,
    rest_at: int | None,
    two_stems: str | int | None,
    output: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the span, the hints and the encoding. A score stands as the hash of its notes."""
    options: dict[str, Any] = {"start": clip.start, "end": clip.end}
    options |= {name: value for name, value in hints.items() if value}
    for name in options.keys() & {"notes", "unscored"}:
        options[name] = _hash(np.array(options[name], float))
    options["may_add_rest"] = rest_at is not None
    options["two_stems"] = None if two_stems is None else str(two_stems)
    return options | {name: output[name] for name in ("format", "bits", "bitrate")}


def finished_stems(folder: Path, job: Job, other_files: Sequence[str]) -> list[Path]:
    """Return the stems of an earlier run of this job, if nothing of it is missing."""
    earlier, options = read_manifest(folder), json.loads(json.dumps(job.options, default=int))
    if earlier is None or earlier.job[1:] != (job.input_hash, options):
        return []
    wanted = {folder / name for name in other_files}
    is_whole = wanted <= earlier.others.keys() and all(map(has_content, {*earlier.stems, *wanted}))
    return list(earlier.stems) if is_whole else []


def _hash(value: Any) -> str:
    try:
        return str(joblib.hash(value, "sha1"))
    except (pickle.PicklingError, TypeError, AttributeError):
        return secrets.token_hex(20)  # what cannot be compared is never the same
