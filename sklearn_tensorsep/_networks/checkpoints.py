"""The networks' weights as plain arrays, with a record of what made them."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from .._core.public import public
from .._core.validation import Array
from .._data import migrations
from .._io.files import PathLike, open_input, shown, write_text

FOLDER = Path(__file__).parent.parent / "_fitted"
NETWORKS = (
    "notes",
    "players",
    "count",
    "lineup",
    "scene",
    "singer",
    "refiner",
    "melody",
    "song",
    "quality",
)
_FORMAT = 1
_MAX_BYTES = 64 * 2**20

Weights = Mapping[str, Any]


@public()
class Checkpoint:
    """The weights of some of the networks. Any class with a network takes one as `checkpoint`.

    Get one from `Checkpoint.load` or from `checkpoint_of`. `first | second` holds the networks of
    both, and the second's where they have the same.

    Attributes
    ----------
    weights : dict
        For each network's name, its arrays by the name of the layer.
    records : dict
        For each network's name, what made it: the version, the data, the seed and the steps. Under
        `start` is the record of the weights that it was trained from.

    Examples
    --------
    >>> "rondeau" in Checkpoint.load().records["notes"]["compositions"]
    True
    """

    def __init__(
        self,
        weights: Mapping[str, dict[str, Array]] | None = None,
        records: Mapping[str, dict[str, Any]] | None = None,
    ) -> None:
        self.weights = {name: migrations.network(name, w) for name, w in (weights or {}).items()}
        self.records = {name: (records or {}).get(name, {}) for name in self.weights}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Checkpoint(state["weights"], state["records"])))

    @classmethod
    def load(cls, path: PathLike | None = None) -> "Checkpoint":
        """Read a file, or all `.npz` files in a folder. By default, read the shipped weights."""
        place = FOLDER if path is None else Path(path).expanduser()
        if not (files := sorted(place.glob("[!.]*.npz")) if place.is_dir() else [place]):
            raise ValueError(f"{shown(place)} is a folder without any checkpoint (.npz) in it.")
        joined = cls()
        for file in files:
            found = deepcopy(_read(file))  # the original is cached
            if twice := sorted(found.weights.keys() & joined.weights.keys()):
                raise ValueError(
                    f"Several files in {shown(place)} hold the network {twice[0]!r}. Name one file."
                )
            for name, weights in found.weights.items():
                _check_layers(name, weights, file)
            joined |= found
        return joined

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write one file in NumPy's `.npz` format, under exactly this name."""
        if not self.weights:
            raise ValueError("There is nothing to save: no network has been trained or loaded.")
        arrays: dict[str, Any] = {
            f"{name}/{layer}": array.astype(np.float16)
            for name, weights in self.weights.items()
            for layer, array in weights.items()
        }
        record = json.dumps({"format": _FORMAT, "networks": self.records}, indent=1)
        np.savez_compressed(content := io.BytesIO(), record=record, **arrays)
        write_text(Path(path).expanduser(), content.getvalue(), force=force)

    def __or__(self, other: "Checkpoint") -> "Checkpoint":
        return Checkpoint(self.weights | other.weights, self.records | other.records)

    def __repr__(self) -> str:
        return f"Checkpoint({', '.join(self.weights)})"


SHIPPED = Checkpoint()  # it replaces no network


def weights_of(networks: Checkpoint, name: str) -> Weights:
    """Return a network's weights: the checkpoint's, or else the shipped ones."""
    return _holder(networks, name).weights[name]


def record_of(networks: Checkpoint, name: str) -> dict[str, Any]:
    return _holder(networks, name).records[name]


def only(networks: Checkpoint, *names: str) -> Checkpoint:
    return Checkpoint({n: w for n, w in networks.weights.items() if n in names}, networks.records)


def digest(networks: Checkpoint, *names: str) -> str:
    """Return what tells some networks, or else all, from any others."""
    weights = (only(networks, *names) if names else networks).weights
    return str(joblib.hash(weights, "sha1")) if weights else ""


def _holder(networks: Checkpoint, name: str) -> Checkpoint:
    return networks if name in networks.weights else _shipped(FOLDER / f"{name}.npz")


@lru_cache(maxsize=len(NETWORKS))
def _shipped(path: Path) -> Checkpoint:
    return _read(path)


def _read(path: Path) -> Checkpoint:
    with open_input(path) as file:
        if os.fstat(file.fileno()).st_size > _MAX_BYTES:
            raise ValueError(f"{shown(path)} is no checkpoint: it is over the limit of 64 MiB.")
        content = file.read()
    try:
        return _parsed(content)
    except Exception as error:  # zipfile, zlib, NumPy and json each have their own
        raise ValueError(
            f"{shown(path)} is not a checkpoint of this library, or it is damaged: {error}"
        ) from error


@lru_cache(maxsize=2 * len(NETWORKS))
def _parsed(content: bytes) -> Checkpoint:
    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if sum(member.file_size for member in members) > _MAX_BYTES:
        raise ValueError("it unpacks to more than the limit of 64 MiB.")
    arrays = np.load(io.BytesIO(content), allow_pickle=False)
    if "record" not in arrays:
        raise ValueError("it has no record of its networks.")
    record = json.loads(str(arrays["record"]))
    if record["format"] != _FORMAT:
        raise ValueError(f"it has the format {record['format']!r}, which needs a later version.")
    records = {name: dict(facts) for name, facts in record["networks"].items()}
    weights: dict[str, dict[str, Array]] = {name: {} for name in records}
    for key in filter("record".__ne__, arrays):
        name, _, layer = key.partition("/")
        weights[name][layer] = arrays[key].astype(np.float32, casting="same_kind")
    return Checkpoint(weights, records)


def _check_layers(name: str, weights: Weights, path: Path) -> None:
    if name not in NETWORKS:
        raise ValueError(f"{shown(path)} holds a network that is not known: {name!r}.")
    expected = weights_of(SHIPPED, name)
    for layer in sorted(expected.keys() | weights.keys()):
        found, wanted = (w[layer].shape if layer in w else "none" for w in (weights, expected))
        if found != wanted:
            raise ValueError(
                f"{shown(path)} does not fit the network {name!r}: for the layer {layer!r} it has "
                f"the shape {found}, and the network needs {wanted}."
            )
        if not np.isfinite(weights[layer]).all():
            raise ValueError(f"{shown(path)} is damaged: {name}/{layer} holds NaN or infinity.")
