"""Another tool's stems: where a track's are, and reading them as the references' like."""

import warnings
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np
import soxr

from .._bss.padding import delay_of, differ_by_padding
from .._core.validation import Array
from .._io.audio.reading import audio_among, read_audio
from .._io.files import PathLike, shown
from .._io.names import safe_names
from .._io.scores.parts import name_key
from ..datasets._layouts import visible


def stems_by_track(root: PathLike, tracks: Sequence[str]) -> list[tuple[Path, ...]]:
    """Return each track's files, which are none if no folder is named after it."""
    stems = _stem_folders(Path(root).expanduser().absolute())
    folders = [_folder_for(track, list(stems), len(tracks) == 1) for track in tracks]
    if not any(folders):
        raise ValueError(
            f"{shown(root)} has no folder of stems that is named after a track, such as "
            f"{shown(tracks[0])}."
        )
    pairs = zip(tracks, folders, strict=True)
    if shared := [track for track, folder in pairs if folder and folders.count(folder) > 1]:
        raise ValueError(f"{shown(root)} does not tell the tracks {', '.join(shared)} apart.")
    return [tuple(stems[folder]) if folder else () for folder in folders]


def _stem_folders(root: Path) -> dict[Path, list[Path]]:
    """Return each folder under `root` that holds stems, with these."""
    if not root.is_dir():
        raise NotADirectoryError(f"Scoring estimates needs a folder, and {shown(root)} is none.")
    entries = visible(root)
    stems = audio_among(path for path in entries if path.stem.lower() != "mixture")
    found = {root: stems} if stems else {}
    for folder in filter(Path.is_dir, entries):
        if not root.resolve().is_relative_to(folder.resolve()):  # a link back up
            found |= _stem_folders(folder)
    return found


def _folder_for(track: str, folders: Sequence[Path], is_only: bool) -> Path | None:
    """Return the folder whose path ends most like the track's name, such as `test/Song`."""

    def similarity(folder: Path) -> int:
        # Tools name the folder after their input, which may be Song.stem.mp4.
        found = (name.removesuffix(".stem") for name in folder.absolute().parts[::-1])
        pairs = zip(found, PurePosixPath(track).parts[::-1], strict=False)
        agree = [name_key(a) in map(name_key, (b, *safe_names([b]))) for a, b in pairs]
        return [*agree, False].index(False)

    most = max(map(similarity, folders), default=0)
    best = [folder for folder in folders if similarity(folder) == most and (most or is_only)]
    if len(best) > 1:
        listed = " and ".join(map(shown, best[:2]))
        raise ValueError(f"The estimates of {track} could be in {listed}. Give an inner folder.")
    return best[0] if best else None


def read_estimates(paths: Sequence[Path], sample_rate: int, n_channels: int) -> list[Array]:
    """Read stems at the references' rate and channels, and say what that took."""
    stems = []
    for path in paths:
        samples, rate = read_audio(path)
        if rate != sample_rate:
            _tell(f"were resampled from {rate} to {sample_rate} Hz")
            samples = soxr.resample(samples.T, rate, sample_rate, "VHQ").T
        if len(samples) != n_channels:
            if 1 not in (len(samples), n_channels):
                raise ValueError(
                    f"{shown(path)} has {len(samples)} channels, and the references {n_channels}."
                )
            _tell("were mixed to mono" if n_channels == 1 else "are mono, and fill every channel")
            samples = samples.mean(axis=0, keepdims=True).repeat(n_channels, axis=0)
        stems.append(samples)
    return stems


def fitted_to(mixture: Array, stems: Sequence[Array], sample_rate: int) -> Array:
    """Cut a codec's padding, which may lie in front, and fill up stems that are a little short."""
    wanted = mixture.shape[1]
    fitted = np.zeros((len(stems), *mixture.shape), np.result_type(*stems))
    for length in sorted({stem.shape[1] for stem in stems}):
        if not differ_by_padding(length, wanted, sample_rate):
            raise ValueError(
                f"An estimate has {length} samples and the references {wanted}, which no codec's "
                "padding explains."
            )
        alike, delay = [k for k, stem in enumerate(stems) if stem.shape[1] == length], 0
        if (extra := length - wanted) > 0:
            found = np.sum([stems[k].sum(axis=0) for k in alike], axis=0)
            delay = delay_of(found, mixture.sum(axis=0), extra)
            cuts = f"{delay} were cut from the start and {extra - delay} from the end"
            _tell(f"are {extra} samples longer than the references: {cuts}")
        elif extra:
            _tell(f"are {-extra} samples shorter than the references, and were padded at the end")
        for k in alike:
            fitted[k, :, :length] = stems[k][:, delay : delay + wanted]
    return fitted


def _tell(what: str) -> None:
    warnings.warn(f"The estimates {what}.", stacklevel=3)
