"""What the data sets' YAML and JSON files say of their stems."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .._io.scores.general_midi import instrument_of
from .._io.text import decode
from ._labels import first_known, table_name

SLAKH_BASS_PROGRAMS = range(32, 40)
_SLAKH_BASS_AT_PITCH = "scarbee_jay_bass_slap_both.nkm"  # its other basses sound an octave lower


class SlakhStem(NamedTuple):
    """`sounds_lower` than its MIDI file by an octave; None where no metadata says."""

    label: str
    is_drum: bool = False
    sounds_lower: bool | None = None


def of_medleydb(path: Path) -> dict[str, list[str]]:
    """Return each stem's instruments, by its file's name without the extension."""
    with _stems_in(path, "filename and instrument") as stems:
        labels = {Path(own["filename"]).stem: own["instrument"] for own in stems.values()}
        lists = {name: own if isinstance(own, list) else [own] for name, own in labels.items()}
        return {name: [label.strip() for label in own if label] for name, own in lists.items()}


def of_slakh(path: Path) -> dict[str, SlakhStem]:
    with _stems_in(path, "inst_class") as stems:
        return {name: _slakh_stem(own) for name, own in stems.items()}


def of_moisesdb(path: Path) -> dict[str, list[str]]:
    """Return what plays in each file, by its name. A type reads like `organ, electric organ`."""
    with _stems_in(path, "tracks, with their id and trackType") as stems:
        types = {own["id"]: own["trackType"] for stem in stems for own in stem["tracks"]}
        return {name: re.sub(r"\(.*\)", "", own).split(",") for name, own in types.items()}


def _slakh_stem(entry: dict[str, Any]) -> SlakhStem:
    if entry.get("is_drum") is True:
        return SlakhStem("drums", True, False)
    family = entry["inst_class"].strip()
    program = instrument_of(int(entry.get("program_num", -1)))
    label = program or table_name(first_known(entry.get("midi_program_name") or family, family))
    sounds_lower = family == "Bass" and entry.get("plugin_name") != _SLAKH_BASS_AT_PITCH
    return SlakhStem(label, False, sounds_lower)


@contextmanager
def _stems_in(path: Path, wanted: str) -> Iterator[Any]:
    """Yield the file's `stems`. An entry that is missing or of the wrong kind names the file."""
    import yaml  # slow to import

    parse = json.loads if path.suffix == ".json" else yaml.safe_load
    try:
        content = parse(decode(path.read_bytes())[0])
    except (yaml.YAMLError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise ValueError(f"{path} is not valid {path.suffix[1:].upper()}: {cause}") from None
    try:
        yield content["stems"]
    except (KeyError, TypeError, AttributeError, ValueError):
        raise ValueError(f"{path} does not give each stem's {wanted}.") from None
