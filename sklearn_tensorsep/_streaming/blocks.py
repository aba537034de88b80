"""The separation of a file, as consecutive blocks of stems.

Each block of a long file is separated with the same thumbnail in front of it. The model then meets
every source, also one that rests, and the thumbnail's stems tell which stem is which.
"""

import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from .._analysis.rumble import less_rumble
from .._core.steps import copied, steps_of, tags_of
from .._core.threads import own_threads
from .._core.validation import Array
from .._data.excerpts import cut_hints
from .._data.hints import Hints, Note, source_names_of
from .._data.notes import has_unknown
from .._data.offsets import offset_in
from .._data.recording import Recording
from .._io.audio.clips import as_clip
from .._io.audio.reading import audio_info, read_blocks
from .._io.files import PathLike
from .._measurements.analysis import AnalysedRecording, Analysis
from .._measurements.survey import counted_sources
from .._networks.checkpoints import Checkpoint
from .._recipes.running import notes_of, plan_for, run
from .._training.trainable import checkpoint_of
from .block_sizes import Sizes, block_sizes
from .followed_score import followed_score, with_rest_beside_drums
from .joining import Joiner, NoteJoiner
from .thumbnail import Thumbnail, level_of, make_thumbnail, with_named_notes


class Block(NamedTuple):
    """The next segment of a file's stems, of shape (n_sources, n_channels, n).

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
            thumbnail = make_thumbnail(cleaned, sample_rate, sizes.excerpt)
            opening.clear()
    samples = thumbnail.samples if is_long else opening.pop()
    sample: Recording = AnalysedRecording(Recording(samples, sample_rate, **hints))
    alignment = None
    del samples
    if hints["notes"]:
        tags = tags_of(plan_for(estimator, sample).separator, hints)
        # A recording that is not looked for in the whole score lies at the score's own times.
        if (hints["aligned"] or not tags.align) and ((clip := as_clip(path)).start or clip.end):
            hints = cut_hints(hints, [(clip.start, clip.end or np.inf, 0.0)])
        pieces = (Recording(chunk, sample_rate) for chunk in read_blocks(path, sizes.whole))
        with own_threads():
            hints, alignment = followed_score(
                pieces if is_long else [sample],
                sample,
                hints,
                tags,
                checkpoint_of(estimator),
                rest_at,
            )
    elif rest_at is not None and rest_at == hints["n_sources"]:
        hints = with_rest_beside_drums(sample, hints, _networks_of(estimator, hints))
    sample = sample.replace(**hints)
    if is_long:
        if has_unknown(notes := hints["notes"] or ()):
            excerpts = read_blocks(path, sizes.excerpt)
            thumbnail = with_named_notes(thumbnail, excerpts, notes, sample_rate)
        long_file = _LongFile(path, sample_rate, sizes, thumbnail, hints)
        blocks = long_file.blocks(estimator, sample, with_notes)
    else:
        blocks = _whole(estimator, sample, with_notes)
    names = source_names_of(hints)
    yield from map(partial(Block._replace, source_names=names, alignment=alignment), blocks)


def _networks_of(estimator: Any, hints: Hints) -> Checkpoint | None:
    return checkpoint_of(estimator) if tags_of(estimator, hints).pretrained else None


def _whole(estimator: Any, recording: Recording, with_notes: bool) -> Iterator[Block]:
    pretrained = tags_of(estimator, recording._hints).pretrained
    separation = run(estimator, recording)
    notes = notes_of(separation, recording.sample_rate, pretrained) if with_notes else ()
    yield Block(separation.stems, separation.plan.method, separation.plan.reason, notes)


class _LongFile:
    def __init__(
        self, path: PathLike, sample_rate: int, sizes: Sizes, thumbnail: Thumbnail, hints: Hints
    ) -> None:
        self.path, self.rate, self.sizes, self.thumbnail = path, sample_rate, sizes, thumbnail
        self.lead = thumbnail.samples.shape[1] + sizes.gap  # samples in front of each block
        self.hints = hints.copy()

    def blocks(self, estimator: Any, sample: Recording, with_notes: bool) -> Iterator[Block]:
        """`sample` is the thumbnail, on which the method is chosen and the sources are counted."""
        rate, overlap = self.rate, self.sizes.overlap
        plan = plan_for(estimator, sample)
        separator = self._with_one_count(plan.separator, sample)
        tags, pretrained = tags_of(separator, self.hints), tags_of(estimator, self.hints).pretrained
        joiner, note_joiner = Joiner(overlap, tags.kinds), NoteJoiner(overlap / rate)

        def separated(samples: Array, start: int) -> Block:
            # Left in, an offset would make a step between the thumbnail and the block.
            offset = offset_in(samples, rate) if tags.centres else None
            recording = self._behind_thumbnail(
                samples if offset is None else samples - offset, start
            )
            offset = offset if tags.sums_to_mixture else None
            separation = run(separator, recording)
            detected = notes_of(separation, rate, pretrained) if with_notes else ()
            stems = np.asarray(separation.stems)
            del separation, recording
            of_thumbnail = stems[..., : self.thumbnail.samples.shape[1]]
            with own_threads():
                stems, places = joiner.add(of_thumbnail, stems[..., self.lead :], offset)
            shift = (start - self.lead) / rate
            moved = [(int(places[k]), on + shift, off + shift, key) for k, on, off, key in detected]
            notes = note_joiner.add(moved, start / rate, (start + samples.shape[1]) / rate)
            return Block(stems, plan.method, plan.reason, notes)

        stop, before = 0, self.thumbnail.samples[:, :0]
        for chunk in read_blocks(self.path, self.sizes.stride(self.thumbnail.n_samples)):
            stop += chunk.shape[1]
            chunk = np.hstack([before, chunk])
            before = chunk[:, -overlap:].copy()
            yield separated(chunk, stop - chunk.shape[1])
        yield Block(joiner.tail, plan.method, plan.reason, tuple(sorted(note_joiner.held)))

    def _with_one_count(self, separator: Any, sample: Recording) -> Any:
        """Count once for the whole file, where each block would be counted again."""
        if tags_of(separator, self.hints).n_sources != "auto":
            return separator
        count = counted_sources(sample, _networks_of(separator, self.hints))
        self.hints["n_sources"] = count
        for step in steps_of(separator := copied(separator)):
            if tags_of(step, self.hints).n_sources == "auto":
                counts = {k: v for k, v in step.get_params().items() if k.endswith("n_sources")}
                step.set_params(
                    **{name: count for name, value in counts.items() if value == "auto"}
                )
        return separator

    def _behind_thumbnail(self, samples: Array, start: int) -> Recording:
        """Join the thumbnail to a block, at the block's level so that neither drowns the other."""
        thumbnail, length = self.thumbnail, self.sizes.excerpt
        spans = [(at, at + length, k * length) for k, at in enumerate(thumbnail.starts)]
        spans.append((start, start + samples.shape[1], self.lead))
        hints = cut_hints(self.hints, np.divide(spans, self.rate).tolist())
        gap = np.zeros((len(samples), self.sizes.gap), samples.dtype)
        joined = np.hstack([thumbnail.samples * (level_of(samples) or 1), gap, samples])
        hints["tutti"] = 0.0, thumbnail.samples.shape[1] / self.rate
        recording = Recording(joined, self.rate, **hints)
        return AnalysedRecording(recording, Analysis(recording.samples, self.rate, self.lead))
