"""A file under the default method, which takes stock of each piece where the players are open."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._analysis.rumble import less_rumble
from .._core.notices import DoubtWarning
from .._core.steps import steps_of, tags_of
from .._core.threads import own_threads
from .._core.validation import Array
from .._core.wording import clock, plural
from .._data.hints import Hints
from .._data.instruments import INSTRUMENTS
from .._data.recording import Recording
from .._data.scene import music_in_words, noises_in_words
from .._io.audio.clips import as_clip
from .._io.files import PathLike
from .._measurements.analysis import AnalysedRecording
from .._recipes.choice import Choice
from .._recipes.running import Plan
from .block import Block
from .block_sizes import Sizes
from .passages import LongPassage, at_once
from .players import places_of
from .programme import Programme, Section, Tape
from .thumbnail import Thumbnail, level_of, make_thumbnail

_WINDOW_SECONDS, _WINDOWS = 14.0, (0.3, 0.7)  # their middles, as fractions of the music


@dataclass
class Concert:
    path: PathLike
    estimator: Any
    programme: Programme
    sizes: Sizes

    def changes_players(self, hints: Hints) -> bool:
        """Whether there are several pieces, and nothing says that the same players play them."""
        tags = tags_of(self.estimator, hints)
        kinds = [INSTRUMENTS[name] for name in tags.instruments or hints["instruments"] or ()]
        is_open = tags.n_sources == "auto" or any(k.is_rest or k.members for k in kinds)
        is_told = hints["notes"] or hints["pitch_ranges"]
        return len(self.programme.sections) > 1 and is_open and not is_told

    def sample_of_all(self) -> tuple[AnalysedRecording, Thumbnail]:
        """Return the audio to take stock of, and the thumbnail, of a long file."""
        return self._sample(Tape(self.path), self.programme.whole())

    def plan(self, sample: Recording) -> Plan:
        return Plan.of(self._choice(sample, self.programme.whole()))

    def blocks(self, hints: Hints, with_notes: bool) -> Iterator[Block]:
        """Take stock of all pieces first, since the number of stems depends on them all."""
        sections, rate = self.programme.sections, self.programme.sample_rate
        tape, ahead = Tape(self.path), Tape(self.path)
        choices = [self._stock(tape, section, hints) for section in sections]
        tags = tags_of(self.estimator, hints)
        if tags.n_sources == "auto":
            places, instruments = places_of(choices)
        else:
            instruments = list(choices[0].instruments)
            places = [list(range(len(instruments)))] * len(choices)
        methods = [choice.method for choice in choices]
        facts: dict[str, Any] = {
            "method": max(methods, key=methods.count),
            "reason": self._reason(choices),
        }
        facts["instruments"], tape = tuple(instruments), Tape(self.path)
        for section, choice, stems in zip(sections, choices, places, strict=True):
            read, plan = partial(tape.chunks, section.n_samples), Plan.of(choice)
            if section.n_samples > self.sizes.whole:
                passage = LongPassage(
                    read, rate, self.sizes, self._sample(ahead, section)[1], hints
                )
                blocks = passage.blocks(plan, with_notes, tags.pretrained)
            else:
                recording = Recording(next(read(section.n_samples)), rate, **hints)
                next(ahead.chunks(section.n_samples, section.n_samples))
                blocks = iter([at_once(plan, recording, with_notes, tags.pretrained)])
            place = partial(_placed, stems, len(instruments), section.start / rate, facts)
            yield from map(place, blocks)

    def _stock(self, tape: Tape, section: Section, hints: Hints) -> Choice:
        if section.n_samples > self.sizes.whole:
            sample = self._sample(tape, section)[0]
        else:
            samples = next(tape.chunks(section.n_samples, section.n_samples))
            music = samples[:, section.first - section.start : section.last - section.start]
            sample = AnalysedRecording(Recording(music, self.programme.sample_rate))
        with warnings.catch_warnings(record=True, action="always", category=DoubtWarning) as caught:
            choice = self._choice(sample.replace(**hints), section)
        start = clock(as_clip(self.path).start + section.first / self.programme.sample_rate)
        for warning in caught:
            warnings.warn(f"The piece from {start}: {warning.message}", warning.category, 2)
        return choice

    def _choice(self, sample: Recording, section: Section) -> Choice:
        """The sample has only some of the section's noises, and not at their times."""
        auto = steps_of(self.estimator)[0]
        noises = self.programme.noises_of(section, as_clip(self.path).start)
        scene = replace(auto.scene_of(sample), noises=noises, masks=None, music=None)
        choice: Choice = auto.choose(sample, scene=scene)
        return choice

    def _sample(self, tape: Tape, section: Section) -> tuple[AnalysedRecording, Thumbnail]:
        """The thumbnail has every source, but lines can be followed only in longer windows."""
        rate, sizes = self.programme.sample_rate, self.sizes
        span = section.last - section.first
        length = min(round(_WINDOW_SECONDS * rate), sizes.whole // 4, span // 4)
        starts = [section.first + round(at * span) - length // 2 for at in _WINDOWS]
        windows: list[Array] = []

        def cleaned(chunks: Iterable[Array], position: int) -> Iterator[Array]:
            for chunk in chunks:
                for start in np.subtract(starts, position):
                    windows.append(chunk[:, max(start, 0) : max(start + length, 0)].copy())
                position += chunk.shape[1]
                yield less_rumble(chunk, rate)

        chunks = self.programme.only_music(
            tape.chunks(section.n_samples, sizes.whole), section.start
        )
        with own_threads():
            thumbnail = make_thumbnail(cleaned(chunks, section.start), rate, sizes.excerpt)
        joined = np.hstack(windows)
        samples = np.hstack([joined, thumbnail.samples * (level_of(joined) or 1)])
        return AnalysedRecording(Recording(samples, rate)), thumbnail

    def _reason(self, choices: list[Choice]) -> str:
        programme, origin = self.programme, as_clip(self.path).start
        starts = (origin + section.first / programme.sample_rate for section in programme.sections)
        pieces = (
            f"from {clock(at)} {music_in_words(c.scene)}"
            for at, c in zip(starts, choices, strict=True)
        )
        noises = noises_in_words(programme.noises_of(programme.whole(), origin))
        return "; ".join(filter(None, [plural(len(choices), "piece"), *pieces, noises]))


def _placed(
    places: list[int], count: int, seconds: float, facts: dict[str, Any], block: Block
) -> Block:
    """Put a piece's stems among those of the whole file, which are silent where nobody plays."""
    stems, of_notes = np.zeros((count, *block.stems.shape[1:]), block.stems.dtype), np.zeros(count)
    stems[places] = block.stems
    if block.doubts:
        of_notes[places] = block.doubts.of_notes
    notes = tuple(
        (places[k], a + seconds, b + seconds, key, p) for k, a, b, key, p in block.candidates
    )
    doubts = block.doubts and block.doubts._replace(of_notes=of_notes)
    return block._replace(stems=stems, candidates=notes, doubts=doubts, **facts)
