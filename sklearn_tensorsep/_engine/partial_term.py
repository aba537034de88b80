"""Terms made of sinusoids: the harmonic and source-filter models of FitzGerald et al. 2008."""

from typing import Any

import numpy as np

from .._core.filterbanks import along_bins
from .._core.kernels.compiling import kernel
from .._core.validation import Array
from .divergence import Gradient, Target
from .sinusoids import Sinusoids
from .sweeps.partial import Entries, Operands, partial_gradient, render_partials
from .term import Term

_OPERANDS = {"activations": "levels", "filters": "filters", "gains": "gains"}


class PartialTerm(Term):
    """Maps factors to the operands of the partial sweep, and its gradients back.

    A filter is free in every bin, or a sum of `bands`, sparse (n_bands, n_bins). `pedestal` is a
    flat noise floor in the cost, relative to the data's mean.
    """

    entries: Entries
    sinusoids: Sinusoids
    bands: Any = None
    pedestal = 0.0

    def forward(self, share: Array | None = None) -> Array:
        operands, entries = self.operands(), self.entries
        if share is not None:
            share = share.reshape(len(share), -1)
            used = np.asarray(share.any(axis=1))[entries.sources]
            frame_starts = np.append(0, np.cumsum(used))[entries.frame_starts].astype(np.int32)
            entries = Entries(frame_starts, *(column[used] for column in entries[1:]))
            levels, filters = operands.levels[used], operands.filters * share
            operands = operands._replace(levels=levels, filters=filters)
        return render_partials(entries, self.sinusoids, operands)[..., : self.sinusoids.n_bins]

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        operand = _OPERANDS.get(name, "weights")
        negative, positive, loss = partial_gradient(
            self.entries, self.sinusoids, self.operands(), operand, target, self.pedestal, with_loss
        )
        return Gradient(self._adjoint(name, negative), self._adjoint(name, positive), loss)

    def operands(self) -> Operands:
        return Operands(self._levels(), self._weights(), self.filters(), self.factors["gains"])

    def filters(self) -> Array:
        """Return each component's filter, (n_components, n_bins)."""
        if "filters" not in self.factors:
            return np.ones((self.n_components, self.sinusoids.n_bins), self.factors["gains"].dtype)
        filters = self.factors["filters"]
        return filters if self.bands is None else along_bins(filters, self.bands)

    def _levels(self) -> Array:
        raise NotImplementedError

    def _weights(self) -> Array:
        return self.factors["weights"]

    def _adjoint(self, name: str, gradient: Array) -> Array:
        if name == "filters" and self.bands is not None:
            return along_bins(gradient, self.bands.T)
        return gradient


class HarmonicTerm(PartialTerm):
    """(11), and with filters (13): every note of every source may sound in every frame.

    Activations are (n_notes, n_frames); note n is row n of the sinusoids, played by `owners[n]`.
    Weights are (n_sources, n_time_shifts, n_harmonics). Filters made of bands become free in
    every bin after `n_banded_iter` iterations.
    """

    def __init__(
        self,
        sinusoids: Sinusoids,
        owners: Array,
        *,
        weights: Array,
        activations: Array,
        gains: Array,
        filters: Array | None = None,
        bands: Any = None,
        pedestal: float = 0.0,
        n_banded_iter: int | None = None,
    ) -> None:
        self.sinusoids, self.owners, self.bands, self.pedestal = sinusoids, owners, bands, pedestal
        self.n_banded_iter = n_banded_iter
        named = {"gains": gains, "filters": filters, "weights": weights, "activations": activations}
        self.factors = {name: factor for name, factor in named.items() if factor is not None}
        self.frozen = {"gains": True} if gains.shape[1] == 1 else {}
        self.shape_names = tuple(self.factors)[:-1]
        n_notes, n_frames = activations.shape
        sources = np.tile(owners.astype(np.int32), n_frames)
        notes = np.tile(np.arange(n_notes, dtype=np.int32), n_frames)
        frame_starts = np.arange(n_frames + 1, dtype=np.int32) * n_notes
        self.entries = Entries(frame_starts, sources, notes, sources)

    def finish_iteration(self, remaining: int) -> bool:
        super().finish_iteration(remaining)
        if not self.n_banded_iter:
            return False
        self.n_banded_iter -= 1
        if not self.n_banded_iter:
            self.factors["filters"], self.bands = self.filters(), None
        return True  # the fit must not stop before the filters have been free

    def _levels(self) -> Array:
        activations, n_shifts = self.factors["activations"], self.factors["weights"].shape[1]
        levels = np.zeros((*activations.T.shape, n_shifts), activations.dtype)
        _stack(np.ascontiguousarray(activations), levels)
        return levels.reshape(-1, n_shifts)

    def _adjoint(self, name: str, gradient: Array) -> Array:
        if name != "activations":
            return super()._adjoint(name, gradient)
        summed = np.zeros_like(self.factors["activations"], order="C")
        _unstack(np.ascontiguousarray(gradient).reshape(*summed.T.shape, gradient.shape[1]), summed)
        return summed


@kernel
def _stack(activations: Array, levels: Array) -> None:
    """`delay`, with frames first."""
    for t in range(len(levels)):
        for p in range(min(levels.shape[2], t + 1)):
            for note in range(len(activations)):
                levels[t, note, p] = activations[note, np.uintp(t - p)]


@kernel
def _unstack(levels: Array, activations: Array) -> None:
    for t in range(len(levels)):
        for p in range(min(levels.shape[2], t + 1)):
            for note in range(len(activations)):
                activations[note, np.uintp(t - p)] += levels[t, note, p]
