"""How much of a file is separated at once."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._analysis.players.counting import MOST_PLAYERS
from .._core.defaults import DEFAULT_N_SOURCES
from .._core.steps import steps_of, tags_of
from .._data.hints import Hints
from .._spectrogram.stft import SpectrogramStep

N_EXCERPTS = 8
_LONGEST_SECONDS, _SHORTEST_SECONDS = 72.5, 8.0
_EXCERPT_SECONDS = 1.25
_MOST_THUMBNAIL = 0.25  # of what is separated at once
# A separation holds a few complex STFTs per source and a few more for the mixture, so memory
# follows the bytes of one STFT times this count. The budget is the longest block of a CD trio.
_MIXTURE_COPIES = 2
_BUDGET = 520e6
_USUAL_BYTES = 16  # of the default STFT, per sample and channel


class Sizes(NamedTuple):
    """In samples: the most that is separated at once, and one excerpt of the thumbnail."""

    whole: int
    excerpt: int

    @property
    def overlap(self) -> int:
        return self.excerpt

    @property
    def gap(self) -> int:
        """The silence between the thumbnail and the block."""
        return self.excerpt // 8

    def within(self, other: "Sizes") -> "Sizes":
        """Take another's length of a block, as far as it leaves room beside this thumbnail."""
        return self._replace(whole=max(other.whole, min(self.whole, 3 * N_EXCERPTS * self.excerpt)))

    def stride(self, n_samples: int, lead: int) -> int:
        """Cut a file into equal blocks, so that the last is no scrap."""
        most = self.whole - min(lead, N_EXCERPTS * self.excerpt + self.gap) - self.overlap
        n_blocks = -(-n_samples // most)
        return -(-n_samples // n_blocks)


def block_sizes(estimator: Any, hints: Hints, sample_rate: int, n_channels: int) -> Sizes:
    """Return sizes at which `estimator` takes about the same memory for any file."""
    tags = tags_of(estimator, hints)
    count = tags.n_modelled or tags.n_sources or hints["n_sources"] or DEFAULT_N_SOURCES
    # The steps themselves will refuse a count that is wrong.
    copies = (max(int(count), 1) if isinstance(count, Integral) else MOST_PLAYERS) + _MIXTURE_COPIES
    per_sample = _stft_bytes(steps_of(estimator)[0], sample_rate)
    per_second = per_sample * sample_rate * n_channels * copies
    seconds = max(min(_BUDGET / per_second, _LONGEST_SECONDS), _SHORTEST_SECONDS)
    excerpt = min(_EXCERPT_SECONDS, _MOST_THUMBNAIL * seconds / N_EXCERPTS)
    n_excerpts = int(seconds / excerpt)
    length = max(round(excerpt * sample_rate), 64)
    return Sizes(n_excerpts * length, length)


def _stft_bytes(step: Any, sample_rate: int) -> float:
    if not isinstance(step, SpectrogramStep):
        return _USUAL_BYTES
    step._check_parameters()
    framing = step._framing(sample_rate, round(_SHORTEST_SECONDS * sample_rate))
    n_bytes = 2 * np.dtype(step.dtype).itemsize * framing.n_bins / framing.hop_length
    return float(max(n_bytes, _USUAL_BYTES))
