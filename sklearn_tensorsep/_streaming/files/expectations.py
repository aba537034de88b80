"""How good each of a file's stems is expected to be, and the words for that."""

import warnings
from collections.abc import Sequence

import numpy as np

from ..._analysis.quality import expected_snr
from ..._core.notices import DoubtWarning
from ..._core.threads import own_threads
from ..._core.wording import listed
from ..._data.hints import Hints
from ..._data.instruments import NOISES
from ..._networks.checkpoints import SHIPPED, weights_of
from ..block import Block

_POOR = 4.0
_WORDS = (_POOR, "poor"), (8.0, "fair"), (14.0, "good"), (np.inf, "very good")
_RANGE = -5.0, 40.0


class Expectations:
    """Sums each stem's energy, and that of its expected error, over the blocks.

    A pipeline of the papers' models is judged only if it `is_recipe`, since it might be trained.
    """

    def __init__(self, sample_rate: int, is_recipe: bool) -> None:
        self._is_recipe = is_recipe
        self._rate, self._sums, self._kinds = sample_rate, np.zeros((2, 1)), set[str]()

    def add(self, block: Block) -> None:
        if block.doubts is None or (block.doubts.kind == "paper" and not self._is_recipe):
            return
        energies = np.einsum("jcn,jcn->j", block.stems, block.stems, dtype=float)
        sounding, errors = np.flatnonzero(energies), np.zeros(len(energies))
        if len(sounding) > 1:
            doubts = block.doubts._replace(of_notes=block.doubts.of_notes[sounding])
            stems = block.stems if energies.all() else block.stems[sounding]
            with own_threads():
                decibels = expected_snr(weights_of(SHIPPED, "quality"), stems, self._rate, doubts)
            errors[sounding] = energies[sounding] * 10 ** (-decibels.clip(*_RANGE) / 10)
        self._sums = self._sums + np.array([energies, errors])
        self._kinds.add(block.doubts.kind)

    def decibels(self, count: int) -> tuple[float | None, ...]:
        """None stands for a silent stem, and for a method that the regression does not know."""
        if not self._kinds:
            return (None,) * count
        return tuple(
            round(float(-10 * np.log10(max(error / energy, 10 ** (-_RANGE[1] / 10)))), 1)
            if energy
            else None
            for energy, error in self._sums.T
        )

    def warn(self, names: Sequence[str], hints: Hints) -> None:
        pairs = zip(names, self.decibels(len(names)), strict=True)
        poor = [(n, x) for n, x in pairs if x is not None and round(x) < _POOR and n not in NOISES]
        if poor:
            stems = listed([f"{name} ({decibels:z.0f} dB)" for name, decibels in poor])
            subject = f"The stems {stems} are" if len(poor) > 1 else f"The stem {stems} is"
            warnings.warn(f"{subject} probably poor. {self._advice(hints)}", DoubtWarning, 2)

    def _advice(self, hints: Hints) -> str:
        if self._kinds <= {"song", "drums"}:
            return "Fewer stems, as with --two-stems, or a neural separator would do better."
        if hints["notes"]:
            return "Check that the score fits, or use a recording with less reverberation."
        if hints["instruments"]:
            return "A score (--score) would help, even of one part."
        return "The instruments' names (-i) or a score (--score) would help."


def grade_of(decibels: float) -> str:
    return next(word for limit, word in _WORDS if round(decibels) < limit)


def in_words(decibels: float) -> str:
    return f"{grade_of(decibels)} at {decibels:z.0f} dB"
