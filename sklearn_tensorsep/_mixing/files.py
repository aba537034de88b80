"""Writing practice mixes."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .._core.public import public
from .._core.validation import Array, check_number
from .._io.audio.clips import Time, checked_span
from .._io.audio.covers import cover_of
from .._io.audio.encoding import Encoding
from .._io.audio.reading import speakers_of
from .._io.audio.stems import StemWriter
from .._io.audio.tags import TIME_REFERENCE, Tags, inherited_tags, read_tags
from .._io.files import PathLike
from .._io.manifest import MANIFEST_NAME, Job, file_hash
from .._streaming.files.runs import finished_stems
from .balances import balances_for
from .folder import StemFolder
from .stretching import retimed

_CHUNK_SECONDS = 20
# Peaks of -1 and -3 dB. A player's filters overshoot the samples, and a lossy codec does more so.
_HIGHEST_PEAK, _HIGHEST_LOSSY_PEAK = 0.89, 0.7


@public()
@dataclass(frozen=True)
class MixedFiles:
    """What `mix` wrote.

    Attributes
    ----------
    paths : tuple of Path
        One file per mix.
    gain : float
        The one gain that all mixes got. It is below 1 only where they might clip.
    skipped : bool
        Whether `skip_existing` left an earlier run's mixes.
    """

    paths: tuple[Path, ...]
    gain: float = 1.0
    skipped: bool = False


def mix(
    folder: PathLike,
    output: PathLike,
    *,
    each: bool = False,
    parts: Sequence[str | int] = (),
    form: str = "front",
    others: float | None = None,
    gains: Mapping[str, float] | None = None,
    pans: Mapping[str, float] | None = None,
    tempo: float = 1.0,
    transpose: float = 0.0,
    start: Time = None,
    end: Time = None,
    format: str = "wav",
    bits: int | None = None,
    bitrate: int | None = None,
    force: bool = False,
    skip_existing: bool = False,
    verbose: bool = False,
    progress: Callable[[float], object] | None = None,
) -> MixedFiles:
    """Make practice mixes of a folder of stems. They appear all or not at all, and never clip.

    Without `each` or `parts` there is one mix of all the stems, named `mix`.

    Parameters
    ----------
    folder : path
        It holds an audio file for each part, all at one sample rate. A file that is the mixture is
        left out. Stems start together, and may differ in length.
    output : path
        The folder that will hold the mixes.
    each : bool, default=False
        Write a mix for every stem, named after it.
    parts : sequence of str or int, optional
        Write a mix for each of these. A part is a stem's name, its number from 1, an instrument or
        a group such as `"strings"`. `+` joins several, as in `"alto+tenor"`.
    form : {"front", "without", "side", "alone"}, default="front"
        What becomes of the part. It is in front of the others, which are quiet; or it is left out,
        in a file such as `no_alto`; or it is on the left and the others on the right; or alone.
    others : float, optional
        The level of the other stems in decibels. It is -12 for `"front"`, and 0 for `"side"`.
    gains : dict, optional
        Further decibels for some parts in every mix, such as `{"piano": -6}`.
    pans : dict, optional
        Positions from -1, which is left, to 1. A stem that gets one is summed to mono first.
    tempo : float, default=1.0
        The speed, from 0.25 to 4. 0.8 is a fifth slower, at the same pitch.
    transpose : float, default=0.0
        Semitones up, from -12 to 12, at the same tempo.
    start, end : float or str, optional
        The segment of the stems to use, in seconds or as `"m:ss"`.
    format, bits, bitrate, force, skip_existing, verbose, progress
        As in `separate_file`.

    Returns
    -------
    MixedFiles
        The mixes' `paths`.
    """
    Encoding(format, bits, bitrate).check_options()
    check_number("tempo", tempo, 0.25, 4)
    check_number("transpose", transpose, -12, 12)
    parts = [parts] if isinstance(parts, str | int) else list(parts)
    if each and parts:
        raise ValueError("Ask for each stem or for some parts, but not for both.")
    span, stems = checked_span(start, end), StemFolder.of(folder := Path(folder))
    favoured = stems.names if each else parts
    balances = balances_for(stems.names, favoured, form, others, gains or {}, pans or {})
    rate, n_channels = stems.infos[0].sample_rate, max(info.n_channels for info in stems.infos)
    if not all(np.isnan(balance.pans).all() for balance in balances):
        if n_channels > 2:
            raise ValueError(
                f"Only mono and stereo stems can be panned, not {n_channels} channels."
            )
        n_channels = 2

    encoding: dict[str, Any] = {"format": format, "bits": bits, "bitrate": bitrate}
    options = {"tempo": float(tempo), "transpose": float(transpose), "start": span[0]}
    mixes = {
        b.name: {"gains": b.gains.tolist(), "pans": b.pans.astype(str).tolist()} for b in balances
    }
    digest = hashlib.sha256("".join(map(file_hash, stems.paths)).encode()).hexdigest()
    job = Job(
        folder.resolve().name, digest, {**options, "end": span[1], "mixes": mixes, **encoding}
    )
    if skip_existing and (paths := finished_stems(Path(output), job, ())):
        return MixedFiles(tuple(paths), skipped=True)

    def summed() -> Iterator[Array]:
        last = min(max(info.n_samples for info in stems.infos) / rate, span[1] or np.inf)
        with tqdm(total=max(last - span[0], 0), unit="s", disable=not verbose, leave=False) as bar:
            for number, chunk in enumerate(stems.chunks(*span, _CHUNK_SECONDS), 1):
                yield np.array([balance.mixed(chunk, n_channels) for balance in balances])
                done = min(number * _CHUNK_SECONDS, bar.total)
                bar.update(done - bar.n)
                if progress and bar.total:
                    progress(done / bar.total)

    widest = max(zip(stems.infos, stems.paths, strict=True), key=lambda pair: pair[0].n_channels)[1]
    encoding |= {"speakers": speakers_of(widest) if n_channels > 2 else None, "job": job}
    encoding |= {"tags": _tags(stems.paths[0], job.input_name), "cover": cover_of(stems.paths[0])}
    inputs, names = [*stems.paths, folder / MANIFEST_NAME], [b.name for b in balances]
    highest = _HIGHEST_PEAK if format in ("wav", "flac") else _HIGHEST_LOSSY_PEAK
    with StemWriter(output, names, rate, n_channels, force=force, inputs=inputs, **encoding) as out:
        for block in retimed(summed(), rate, tempo, transpose):
            out.write(block)
            out.gain = min(out.gain, highest / max(float(np.abs(block).max(initial=0)), highest))
    return MixedFiles(tuple(out.paths), out.gain)


def _tags(stem: Path, folder_name: str) -> Tags:
    """The title is the recording's, without the stem's name."""
    tags = inherited_tags(stem)
    tags.pop(TIME_REFERENCE, None)
    title = re.sub(
        rf" \(({re.escape(stem.stem)}|source-\d+)\)$", "", read_tags(stem).get("title", "")
    )
    return tags | {
        "title": folder_name if title.casefold() in ("", stem.stem.casefold()) else title
    }
