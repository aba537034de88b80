"""The separation of a file, as consecutive blocks of stems.

Each block of a long file is separated with the same digest in front of it. The model then hears
every source, also one that rests, and the digest's stems tell which stem is which.
"""

import copy
import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from .._analysis.players.sources import count_sources, wants_counting
from .._core.threads import own_threads
from .._core.validation import Array
from .._data.excerpts import cut_hints
from .._data.hints import Hints, Note, source_names_of
from .._data.offsets import offset_in
from .._data.recording import Recording
from .._data.rumble import less_rumble
from .._io.audio.clips import as_clip
from .._io.audio.reading import audio_info, read_blocks
from .._io.files import PathLike
from .._recipes.running import notes_of, plan_for, run
from .._synthesis.resynthesis import Resynthesis
from .block_scores import aligned_to_file, hints_in_clip
from .block_sizes import Sizes, block_sizes, steps_of
from .digest import Digest, level_of, make_digest
from .followed_score import finds_its_place, followed_score, score_reader, with_rest_beside_drums
from .joining import Joiner, NoteJoiner, source_roles


class Block(NamedTuple):
    """The next stretch of a file's stems, of shape (n_sources, n_channels, n).

    `method` and `reason` are None unless the estimator chose its method. `notes` are those that
    no earlier block gave, in seconds from the start of the file. `alignment` is what following a
    score found.
    """

    stems: Array
    method: str | None
    reason: str | None
    notes: tuple[Note, ...]
    source_names: tuple[str, ...] | None = None
    alignment: str | None = None


def separated_blocks(
    path: PathLike,
    estimator: Any,
    hints: Hints,
    *,
    with_notes: bool = False,
    rest_at: int | None = None,
) -> Iterator[Block]:
    """Yield blocks that, end to end, are the file's stems. Each distinct warning comes once.

    `rest_at` is the source that takes whatever plays beside a score.
    """
    shown: set[str] = set()
    blocks = _blocks(path, estimator, hints, with_notes, rest_at)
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
    path: PathLike, estimator: Any, hints: Hints, with_notes: bool, rest_at: int | None
) -> Iterator[Block]:
    sample_rate, n_channels, _ = audio_info(path)
    sizes = block_sizes(estimator, hints, sample_rate, n_channels)
    # A header may be wrong about the length, so only reading tells whether the file is long.
    with closing(read_blocks(path, sizes.whole)) as chunks, own_threads():  # type: ignore[type-var]
        opening = list(islice(chunks, 2))
        is_long = len(opening) > 1
        if is_long:
            cleaned = (less_rumble(chunk, sample_rate) for chunk in chain(opening, chunks))
            digest = make_digest(cleaned, sample_rate, sizes.excerpt)
            opening.clear()
    sample = Recording(digest.samples if is_long else opening.pop(), sample_rate, **hints)
    alignment = None
    if hints["notes"]:
        reader = score_reader(plan_for(estimator, sample).separator)
        if not finds_its_place(reader, hints):
            hints = hints_in_clip(hints, as_clip(path))
        pieces = read_blocks(path, sizes.whole) if is_long else [sample.samples]
        with own_threads():
            hints, alignment = followed_score(pieces, sample, hints, reader, rest_at)
        sample = sample.replace(**hints)
    elif rest_at is not None and rest_at == hints["n_sources"]:
        sample = sample.replace(**(hints := with_rest_beside_drums(sample, hints)))
    if is_long:
        blocks = _LongFile(path, sample_rate, sizes, digest, hints).blocks(estimator, with_notes)
    else:
        blocks = _whole(estimator, sample, with_notes)
    names = source_names_of(hints)
    yield from map(partial(Block._replace, source_names=names, alignment=alignment), blocks)


def _whole(estimator: Any, recording: Recording, with_notes: bool) -> Iterator[Block]:
    separation = run(estimator, recording)
    notes = notes_of(separation, recording.sample_rate) if with_notes else ()
    yield Block(separation.stems, separation.plan.method, separation.plan.reason, notes)


class _LongFile:
    def __init__(
        self, path: PathLike, sample_rate: int, sizes: Sizes, digest: Digest, hints: Hints
    ) -> None:
        self.path, self.rate, self.sizes, self.digest = path, sample_rate, sizes, digest
        self.lead = digest.samples.shape[1] + sizes.gap  # samples in front of each block
        self.hints = hints.copy()

    def blocks(self, estimator: Any, with_notes: bool) -> Iterator[Block]:
        rate, overlap = self.rate, self.sizes.overlap
        sample = Recording(self.digest.samples, rate, **self.hints)
        plan = plan_for(estimator, sample)
        separator = self._with_one_count(plan.separator, sample)
        self._warp_score(score_reader(separator))
        joiner = Joiner(overlap, source_roles(separator, self.hints))
        note_joiner, last = NoteJoiner(overlap / rate), steps_of(separator)[-1]

        def separated(samples: Array, start: int) -> Block:
            # Left in, an offset would make a step between the digest and the block.
            offset = offset_in(samples, rate) if isinstance(last, Resynthesis) else None
            recording = self._behind_digest(samples if offset is None else samples - offset, start)
            offset = offset if getattr(last, "_sums_to_mixture", False) else None
            separation = run(separator, recording)
            heard = notes_of(separation, rate) if with_notes else ()
            stems = np.asarray(separation.stems)
            del separation, recording
            of_digest = stems[..., : self.digest.samples.shape[1]]
            with own_threads():
                stems, places = joiner.add(of_digest, stems[..., self.lead :], offset)
            shift = (start - self.lead) / rate
            moved = [(int(places[k]), on + shift, off + shift, key) for k, on, off, key in heard]
            notes = note_joiner.add(moved, start / rate, (start + samples.shape[1]) / rate)
            return Block(stems, plan.method, plan.reason, notes)

        stop, before = 0, self.digest.samples[:, :0]
        for chunk in read_blocks(self.path, self.sizes.stride(self.digest.n_samples)):
            stop += chunk.shape[1]
            chunk = np.hstack([before, chunk])
            before = chunk[:, -overlap:].copy()
            yield separated(chunk, stop - chunk.shape[1])
        yield Block(joiner.tail, plan.method, plan.reason, tuple(sorted(note_joiner.held)))

    def _with_one_count(self, separator: Any, sample: Recording) -> Any:
        """Count once for the whole file, where each block would be counted again."""
        if not any(wants_counting(step, sample) for step in steps_of(separator)):
            return separator
        separator, count = copy.deepcopy(separator), count_sources(sample)
        for step in steps_of(separator):
            if getattr(step, "n_sources", None) == "auto":
                step.n_sources = count
        self.hints["n_sources"] = count
        return separator

    def _warp_score(self, reader: Any) -> None:
        """A step that would still align each block's share of the score is spared that."""
        if (notes := self.hints["notes"]) and reader and reader.align and not self.hints["aligned"]:
            with own_threads():
                self.hints["notes"] = aligned_to_file(notes, self.path, self.rate, self.sizes.whole)
            self.hints["aligned"] = True

    def _behind_digest(self, samples: Array, start: int) -> Recording:
        """Join the digest to a block, at the block's level so that neither drowns the other."""
        digest, length = self.digest, self.sizes.excerpt
        spans = [(own, own + length, k * length) for k, own in enumerate(digest.starts)]
        spans.append((start, start + samples.shape[1], self.lead))
        hints = cut_hints(self.hints, np.divide(spans, self.rate).tolist())
        gap = np.zeros((len(samples), self.sizes.gap), samples.dtype)
        joined = np.hstack([digest.samples * (level_of(samples) or 1), gap, samples])
        hints["tutti"] = 0.0, digest.samples.shape[1] / self.rate
        recording = Recording(joined, self.rate, **hints)
        recording._n_spare = self.lead
        return recording
