"""From what the user typed to the files that it means."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from .._io.audio.reading import audio_among, audio_in
from .._io.files import shown
from .._io.manifest import read_manifest
from .messages import complain


def input_files(words: Iterable[str]) -> tuple[list[str], bool]:
    """Return each file once, and whether all words gave any. One that gave none is reported."""
    files: dict[str, str] = {}
    is_complete = True
    for word in words:
        try:
            for path in _meant_by(word):
                files.setdefault(os.path.abspath(path), path)
        except OSError as error:
            complain("error", str(error))
            is_complete = False
    return list(files.values()), is_complete


def _meant_by(word: str) -> list[str]:
    """Windows leaves patterns to the program. A file that exists is never read as one."""
    if os.path.isdir(word):
        found, problem = audio_in(Path(word)), "is a folder without audio files"
    elif os.path.lexists(word) or "://" in word or glob.escape(word) == word:
        return [word]
    else:
        # Albums often have brackets in their names, so these are first taken as they stand.
        patterns = map(os.path.expanduser, (word.replace("[", "[[]"), word))
        matches = next(filter(None, (glob.glob(text, recursive=True) for text in patterns)), [])
        found, problem = [], "does not exist, and matches no audio file"
        for path in map(Path, sorted(matches)):
            found += audio_in(path) if path.is_dir() else audio_among([path])
        if "**" in word:  # it may reach the stems of an earlier run
            manifests = filter(None, map(read_manifest, {path.parent for path in found}))
            stems = {path for manifest in manifests for path in manifest.stems}
            found = [path for path in found if path not in stems]
    if not found:
        raise FileNotFoundError(f"{shown(word)} {problem}.")
    return list(map(str, found))
