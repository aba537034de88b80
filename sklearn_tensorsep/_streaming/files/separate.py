"""Separating a file into a folder of stems."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..._core.steps import known_count, tags_of
from ..._core.validation import Seed
from ..._data.hints import make_hints
from ..._io.audio.clips import Clip, Time, checked_span
from ..._io.files import PathLike
from ..._recipes.table import make_separator
from ..._stages.base import Predictor
from .request import aligning, joined_hints
from .result import SeparatedFile
from .runs import method_options
from .two_stems import check_two_stems, hints_for_two_stems
from .writing import write_pieces, write_stems


def separate_file(
    path: PathLike,
    folder: PathLike,
    n_sources: int | str | None = None,
    *,
    method: Any = "auto",
    instruments: Sequence[str] | None = None,
    source_names: Sequence[str] | None = None,
    pitch_ranges: Sequence[Sequence[float] | None] | None = None,
    notes: Iterable[Sequence[float]] | None = None,
    score: PathLike | None = None,
    parts: Sequence[str] | None = None,
    align: bool = False,
    two_stems: str | int | None = None,
    each_player: bool = False,
    split: bool = False,
    start: Time = None,
    end: Time = None,
    format: str = "wav",
    bits: int | None = None,
    bitrate: int | None = None,
    force: bool = False,
    skip_existing: bool = False,
    transcribe: bool = False,
    random_state: Seed = 0,
    verbose: bool = False,
    progress: Callable[[float], object] | None = None,
) -> SeparatedFile:
    """Separate an audio file, and write one file per source. They appear all or not at all.

    Beside them, `stems.json` records the input, the options and each stem.

    Parameters
    ----------
    path : path
        The mixture.
    folder : path
        The folder that will hold the stems. It is checked before the work starts.
    n_sources : int or "auto", optional
        By default what the other hints imply, else 2. `"auto"` counts them, in each piece if there
        are several, and adds the stem `noise` if there is any.
    method : str or estimator, default="auto"
        A recipe of `make_separator`, or an estimator that predicts stems. An estimator keeps
        its own settings, its seed and source count included.
    instruments : sequence of str, optional
        What plays each source, such as `["violin", "piano"]`.
    source_names : sequence of str, optional
        The stems' names. By default those learned in training or the instruments', else `source-1`
        and so on. Only instruments, ranges, notes or training fix which source comes first.
    pitch_ranges, notes : sequence, optional
        Hints, as in `Recording`.
    score : path, optional
        A MusicXML, MIDI or CSV file, in place of `notes`, as for the command's `--score`. Its parts
        name the stems, and whatever plays beside them gets the stem `rest`.
    parts : sequence of str, optional
        Which of the score's parts to use, as in `transcription.read_score`.
    align : bool, default=False
        Whether a recipe first finds the recording in the score: its tempo, key and repeats.
    two_stems : str or int, optional
        Write only this source, and `no_` and its name for the sum of the others. It is a name, or
        a number from 1. If nothing else names the sources, it may be any known instrument or group.
        `+` joins several, as in `"alto+tenor"`.
    each_player : bool, default=False
        Where `"auto"` separates by notes, give every player a stem, in place of one for the `rest`
        or for a group such as `strings`. Their notes are then fit to be corrected.
    split : bool, default=False
        Find where the pieces begin, and write each into a folder of its own: `piece-01` and so on.
    start, end : float or str, optional
        The segment to separate, in seconds or as `"m:ss"`. The times of `notes` still count from
        the start of the file.
    format : {"wav", "flac", "mp3", "ogg", "opus", "m4a"}, default="wav"
        The stems' format. They take the input's tags, with their names added to the title.
    bits : {16, 24, 32}, optional
        32 is floating point, the default for WAV. The default for FLAC is 24.
    bitrate : int, optional
        For the lossy formats, in kbit/s. By default it is high, such as 320 for stereo MP3.
    force : bool, default=False
        Write into a folder that holds files. Those of the same names are replaced. Other files of
        this recording's last run are removed, unless they were changed since.
    skip_existing : bool, default=False
        Do nothing if the folder holds a whole run with the same audio, segment and options.
    transcribe : bool, default=False
        Whether to return the notes too. With `split`, each of the `pieces` has its own.
    random_state : int or RandomState, default=0
        The seed of a recipe.
    verbose : bool, default=False
        Show progress and the time left.
    progress : callable, optional
        It is called after each block with the fraction of the file, or of the piece, that is done.

    Returns
    -------
    SeparatedFile
        The stems' `paths` and `expected_snr`, and the `method` with its `reason`.
    """
    tags = tags_of(method, make_hints())
    source_names = tags.source_names if source_names is None else source_names
    instruments = instruments if tags.instruments is None else tags.instruments
    hints = make_hints(n_sources, source_names, pitch_ranges, notes, instruments=instruments)
    rest_at = None
    if score is not None and notes is not None:
        raise ValueError("Give notes or a score, but not both.")
    if score is not None or parts is not None:
        given = hints["source_names"], instruments, hints["pitch_ranges"]
        is_counted = known_count(tags.n_sources) is not None
        hints, rest_at = joined_hints(n_sources, *given, score, parts, is_counted)
    name = method if isinstance(method, str) else None
    if name is None and not isinstance(method, Predictor):
        raise TypeError(f"method must be a recipe's name or a separator, got {method!r}.")
    estimator = method if name is None else make_separator(name, random_state=random_state)
    if align and (name is None or not hints["notes"]):
        raise ValueError("align needs a score or notes, and a recipe. An estimator has its own.")
    if align:
        estimator.set_params(**aligning(estimator))
    if two_stems is not None:
        hints = hints_for_two_stems(two_stems, hints)
        check_two_stems(two_stems, hints, may_add_rest=rest_at is not None)
    return (write_pieces if split else write_stems)(
        Clip(path, *checked_span(start, end)),
        folder,
        estimator,
        hints,
        recipe=method_options(method, estimator, random_state, align=align),
        verbose=verbose,
        progress=progress,
        each_player=each_player,
        transcribe=transcribe,
        inputs=[] if score is None else [score],
        rest_at=rest_at,
        two_stems=two_stems,
        skip_existing=skip_existing,
        format=format,
        bits=bits,
        bitrate=bitrate,
        force=force,
    )
