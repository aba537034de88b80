"""The separation of a file, as consecutive blocks of stems."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from .._analysis.rumble import less_rumble
from .._core.steps import tags_of
from .._core.threads import own_threads
from .._data.excerpts import cut_hints
from .._data.hints import Hints, source_labels, source_names_of
from .._data.notes import has_unknown
from .._data.recording import Recording
from .._io.audio.clips import as_clip
from .._io.audio.reading import audio_info, read_blocks
from .._io.files import PathLike
from .._measurements.analysis import AnalysedRecording
from .._recipes.running import plan_for, ungrouped
from .._training.trainable import checkpoint_of
from .block import Block
from .block_sizes import block_sizes
from .concert import Concert
from .followed_score import followed_score, with_rest_beside_drums
from .passages import LongPassage, at_once, networks_of
from .programme import programme_of
from .thumbnail import make_thumbnail, with_named_notes


def separated_blocks(
    path: PathLike,
    estimator: Any,
    hints: Hints,
    *,
    with_notes: bool = False,
    rest_at: int | None = None,
    each_player: bool = False,
) -> Iterator[Block]:
    """Yield blocks that, end to end, are the file's stems. Each distinct warning comes once.

    `rest_at` is the source that takes whatever plays beside a score. With `each_player`, it and any
    group are left as the players that were modelled.
    """
    shown: set[str] = set()
    blocks = _blocks(path, estimator, hints, with_notes, rest_at, each_player)
    while True:
        try:
            with warnings.catch_warnings(record=True) as caught:
                block = next(blocks, None)
        finally:
            for warning in caught:
                if (text := str(warning.message)) not in shown:
                    shown.add(text)
                    warnings.warn_explicit(
                        warning.message, warning.category, warning.filename, warning.lineno
                    )
        if block is None:
            return
        yield block
        del block  # or it would stay in memory while the next is made


def _blocks(
    path: PathLike,
    estimator: Any,
    hints: Hints,
    with_notes: bool,
    rest_at: int | None,
    each_player: bool,
) -> Iterator[Block]:
    sample_rate, n_channels, _ = audio_info(path)
    sizes, tags = block_sizes(estimator, hints, sample_rate, n_channels), tags_of(estimator, hints)
    concert = None
    # A header may be wrong about the length, so only reading tells whether the file is long.
    with closing(read_blocks(path, sizes.whole)) as chunks, own_threads():  # type: ignore[type-var]
        opening = list(islice(chunks, 2))
        is_long, whole = len(opening) > 1, AnalysedRecording(Recording(opening[0], sample_rate))
        heard = chain((opening.pop(0) for _ in range(len(opening))), chunks)
        if tags.scene is not None:
            pieces = (Recording(chunk, sample_rate) for chunk in heard) if is_long else [whole]
            concert = Concert(path, estimator, programme_of(pieces, tags.scene), sizes)
        elif is_long:
            cleaned = (less_rumble(chunk, sample_rate) for chunk in heard)
            thumbnail = make_thumbnail(cleaned, sample_rate, sizes.excerpt)
    each_player = each_player and bool(hints["instruments"] or hints["notes"])
    if concert and concert.changes_players(hints) and rest_at is None and not each_player:
        del whole
        yield from map(partial(_named, hints), concert.blocks(hints, with_notes))
        return
    if is_long and concert:
        whole, thumbnail = concert.sample_of_all()
    elif is_long:
        whole = AnalysedRecording(Recording(thumbnail.samples, sample_rate))
    sample, alignment = whole.replace(**hints), None
    del whole
    if hints["notes"]:
        hints, alignment = _with_score(path, estimator, sample, rest_at, is_long and sizes.whole)
    elif rest_at is not None and rest_at == hints["n_sources"]:
        hints = with_rest_beside_drums(sample, hints, networks_of(estimator, hints))
    sample = sample.replace(**hints)
    plan = concert.plan(sample) if concert else plan_for(estimator, sample)
    named = hints
    if each_player:
        plan, names = ungrouped(plan, source_labels(hints, len(plan.instruments)))
        named = hints | {"source_names": names or hints["source_names"]}
    if is_long:
        del sample
        if has_unknown(notes := hints["notes"] or ()):
            excerpts = read_blocks(path, sizes.excerpt)
            thumbnail = with_named_notes(thumbnail, excerpts, notes, sample_rate)
        passage = LongPassage(partial(read_blocks, path), sample_rate, sizes, thumbnail, hints)
        blocks = passage.blocks(plan, with_notes, tags.pretrained)
    else:
        blocks = iter([at_once(plan, sample, with_notes, tags.pretrained)])
    yield from map(partial(_named, named, alignment=alignment), blocks)


def _with_score(
    path: PathLike, estimator: Any, sample: Recording, rest_at: int | None, size: int
) -> tuple[Hints, str | None]:
    """Follow the score through the file, in chunks of this `size` unless `sample` is all of it."""
    hints, rate = sample._hints, sample.sample_rate
    tags = tags_of(plan_for(estimator, sample).separator, hints)
    # A recording that is not looked for in the whole score lies at the score's own times.
    if (hints["aligned"] or not tags.align) and ((clip := as_clip(path)).start or clip.end):
        hints = cut_hints(hints, [(clip.start, clip.end or np.inf, 0.0)])
    pieces = (Recording(chunk, rate) for chunk in read_blocks(path, size)) if size else [sample]
    with own_threads():
        return followed_score(pieces, sample, hints, tags, checkpoint_of(estimator), rest_at)


def _named(hints: Hints, block: Block, alignment: str | None = None) -> Block:
    """Noise that was counted has its own name, where other counted sources have numbers."""
    names = source_names_of(hints)
    if not names and block.instruments[-1:] == ("noise",):
        names = (*source_labels(hints, len(block.stems) - 1), "noise")
    return block._replace(source_names=names, alignment=alignment)
