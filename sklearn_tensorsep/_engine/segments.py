"""Many short fits, segment by segment, under one model's settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from .._core.filterbanks import along_bins
from .._core.threads import each_in_parallel
from .._core.validation import Array
from .divergence import Target
from .loop import fit_terms
from .term import Term


class Factors(NamedTuple):
    """The components of one part in one segment."""

    spectra: Array  # (n_components, n_bins), at any scale
    envelopes: Array  # (n_frames, n_components): each one's sum over the bins

    @classmethod
    def of(cls, term: Term, spread: Any) -> "Factors":
        """`spread` takes the term's bands to the STFT's bins."""
        return cls(along_bins(term.spectra(), spread), term.envelopes())


# Each segment's frames, and the factors of each part there. A segment may have needed none.
Segments = list[tuple[slice, list[Factors]]]


@dataclass
class Schedule:
    """Each fit gets a fixed percentage of `max_iter`. `n_iters` are those that the fits ran."""

    max_iter: int = 100
    tol: float = 0.0
    solver: str = "mu"
    progress: str | None = None
    n_iters: list[int] = field(default_factory=list)

    def fit(self, terms: Sequence[Term], target: Target, percentage: int) -> None:
        max_iter = max(round(self.max_iter * percentage / 100), 1)
        fit = fit_terms([terms], target, max_iter=max_iter, tol=self.tol, solver=self.solver)
        self.n_iters.append(len(fit.losses))

    def segments(
        self, fit_segment: Callable[[slice], list[Factors]], n_frames: int, length: float
    ) -> Segments:
        """Fit equal segments of about `length` frames, side by side."""
        count = int(np.clip(round(n_frames / length), 1, n_frames))
        spans = [slice(*span) for span in pairwise(np.linspace(0, n_frames, count + 1, dtype=int))]
        with tqdm(total=count, desc=self.progress, disable=not self.progress, leave=False) as bar:

            def fitted(span: slice) -> tuple[slice, list[Factors]]:
                factors = fit_segment(span)
                bar.update()
                return span, factors

            return each_in_parallel(fitted, spans)
