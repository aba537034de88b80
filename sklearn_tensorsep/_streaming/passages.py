"""Separating one passage with one plan: at once if it is short, and else behind its thumbnail.

The model then meets every source in each block, also one that rests, and the thumbnail's stems tell
which stem is which.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from .._core.steps import copied, known_count, steps_of, tags_of
from .._core.threads import overlapped, own_threads
from .._core.validation import Array
from .._data.excerpts import cut_hints
from .._data.hints import Hints
from .._data.offsets import offset_in
from .._data.recording import Recording
from .._measurements.analysis import AnalysedRecording, Analysis
from .._measurements.survey import counted_sources
from .._networks.checkpoints import Checkpoint
from .._recipes.running import Plan, Separation, candidates_of, doubts_of, run
from .._training.trainable import checkpoint_of
from .block import Block
from .block_sizes import Sizes, block_sizes
from .joining import Joiner, NoteJoiner
from .thumbnail import Thumbnail, level_of


def networks_of(estimator: Any, hints: Hints) -> Checkpoint | None:
    return checkpoint_of(estimator) if tags_of(estimator, hints).pretrained else None


def at_once(plan: Plan, recording: Recording, with_notes: bool, pretrained: bool) -> Block:
    separation = run(plan.separator, recording)._replace(plan=plan)
    notes = candidates_of(separation, recording.sample_rate, pretrained) if with_notes else ()
    doubts = doubts_of(separation, pretrained)
    return _block(plan, separation.stems, notes)._replace(doubts=doubts)


def _block(plan: Plan, stems: Array, notes: Any) -> Block:
    return Block(stems, plan.method, plan.reason, notes, instruments=tuple(plan.instruments))


class _Prepared(NamedTuple):
    recording: Recording
    offset: Array | None
    start: int
    stop: int


class LongPassage:
    """`read(size)` yields the passage in consecutive chunks."""

    def __init__(
        self,
        read: Callable[[int], Iterable[Array]],
        sample_rate: int,
        sizes: Sizes,
        thumbnail: Thumbnail,
        hints: Hints,
    ) -> None:
        self.read, self.rate, self.sizes, self.thumbnail = read, sample_rate, sizes, thumbnail
        self.hints = hints.copy()

    @property
    def lead(self) -> int:
        """The samples in front of each block."""
        return int(self.thumbnail.samples.shape[1] + self.sizes.gap)

    def blocks(self, plan: Plan, with_notes: bool, pretrained: bool) -> Iterator[Block]:
        rate, overlap = self.rate, self.sizes.overlap
        separator = self._with_one_count(plan.separator)
        count = known_count((tags := tags_of(separator, self.hints)).n_sources)
        if tags.is_local and len(set(tags.kinds[:count])) == count:
            # The thumbnail would teach and order nothing. One excerpt still shares out an offset.
            samples, starts, n_samples = self.thumbnail
            self.thumbnail = Thumbnail(samples[:, : self.sizes.excerpt], starts[:1], n_samples)
        joiner, note_joiner = Joiner(overlap, tags.kinds), NoteJoiner(overlap / rate)

        def prepared(samples: Array, start: int) -> _Prepared:
            # Left in, an offset would make a step between the thumbnail and the block.
            offset = offset_in(samples, rate) if tags.centres else None
            recording = self._behind_thumbnail(
                samples if offset is None else samples - offset, start
            )
            if plan.method is not None:  # the default's recipes all read these
                recording.analysis.prepared(for_networks=pretrained)
            offset = offset if tags.sums_to_mixture else None
            return _Prepared(recording, offset, start, start + samples.shape[1])

        def separated(block: _Prepared) -> Block:
            recording, offset, start, stop = block
            separation: Separation = run(separator, recording)._replace(plan=plan)
            detected = candidates_of(separation, rate, pretrained) if with_notes else ()
            stems, doubts = np.asarray(separation.stems), doubts_of(separation, pretrained)
            del separation, recording, block
            of_thumbnail = stems[..., : self.thumbnail.samples.shape[1]]
            with own_threads():
                stems, places = joiner.add(of_thumbnail, stems[..., self.lead :], offset)
            shift = (start - self.lead) / rate
            moved = [(int(places[k]), a + shift, b + shift, key, p) for k, a, b, key, p in detected]
            notes = note_joiner.add(moved, start / rate, stop / rate)
            doubts = doubts and doubts._replace(of_notes=doubts.of_notes[np.argsort(places)])
            return _block(plan, stems, notes)._replace(doubts=doubts)

        # The plan may model more sources than were asked for, or fewer than counting might find.
        sizes = self.sizes.within(
            block_sizes(separator, self.hints, rate, len(self.thumbnail.samples))
        )
        chunks = self._overlapping(sizes.stride(self.thumbnail.n_samples, self.lead))
        yield from overlapped(separated, starmap(prepared, chunks))
        yield _block(plan, joiner.tail, tuple(sorted(note_joiner.held)))

    def _overlapping(self, stride: int) -> Iterator[tuple[Array, int]]:
        """Yield each block's samples, and where they start."""
        stop, before = 0, self.thumbnail.samples[:, :0]
        for chunk in self.read(stride):
            stop += chunk.shape[1]
            chunk = np.hstack([before, chunk])
            before = chunk[:, -self.sizes.overlap :].copy()
            yield chunk, stop - chunk.shape[1]

    def _with_one_count(self, separator: Any) -> Any:
        """Count once, on the thumbnail, where each block would be counted again."""
        if tags_of(separator, self.hints).n_sources != "auto":
            return separator
        sample = Recording(self.thumbnail.samples, self.rate, **self.hints)
        count = counted_sources(sample, networks_of(separator, self.hints))
        self.hints["n_sources"] = count
        for step in steps_of(separator := copied(separator)):
            if tags_of(step, self.hints).n_sources == "auto":
                counts = {k: v for k, v in step.get_params().items() if k.endswith("n_sources")}
                step.set_params(
                    **{name: count for name, value in counts.items() if value == "auto"}
                )
        return separator

    def _behind_thumbnail(self, samples: Array, start: int) -> AnalysedRecording:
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
