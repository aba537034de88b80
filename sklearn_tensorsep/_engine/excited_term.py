"""The term of one voice whose pitch is known and whose filter changes from frame to frame."""

from functools import cached_property

import numpy as np

from .._core.kernels.compiling import kernel
from .._core.kernels.simd import aligned_zeros
from .._core.validation import Array
from .divergence import Gradient, Target, compare
from .term import Term

_RUN = 1024  # values compared at once; a multiple of every vector's length


class ExcitedTerm(Term):
    """V[t,c,f] = gains[c] excitation[t,f] sum over k of activations[k,t] bands[k,f].

    The excitation and the bands are fixed, so each frame's filter is a free sum of bands. With one
    excitation for each pitch and one filter for all frames, it would be FitzGerald's model.
    """

    shape_names = ("gains",)

    def __init__(
        self, excitation: Array, bands: Array, activations: Array, gains: Array | None = None
    ) -> None:
        self.excitation, self.bands = excitation, bands
        gains = np.ones((1, 1), bands.dtype) if gains is None else gains
        self.factors = {"gains": gains, "activations": activations}
        self.frozen = {"gains": True} if gains.shape[1] == 1 else {}
        self.owners = np.zeros(len(bands), int)

    def forward(self, share: Array | None = None) -> Array:
        shape = self._shape()
        shape = shape if share is None else shape * share[0].astype(self.bands.dtype)
        return np.asarray(shape[:, None] * self.factors["gains"].T)

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        negative = _flat(model := self.forward(), 1.0)
        is_flat = target.has_flat_positive_part
        positive = negative if is_flat else np.ones_like(negative)  # a flat one is not written
        laid = target.laid_out(_flat)
        loss = _compared(laid, negative, positive, float(target.beta), target.floor, with_loss)
        down, up = (
            part.ravel()[: model.size].reshape(model.shape) for part in (negative, positive)
        )
        if is_flat and name == "activations":
            up = self._totals * self.factors["gains"].sum()
        else:
            up = self._adjoint(name, np.ones_like(up) if is_flat else up)
        return Gradient(self._adjoint(name, down), up, loss if with_loss else np.nan)

    @cached_property
    def _totals(self) -> Array:
        return np.asarray(self.bands @ self.excitation.T)

    def _shape(self) -> Array:
        shape = self.factors["activations"].T @ self.bands
        return np.asarray(np.multiply(shape, self.excitation, out=shape))

    def _adjoint(self, name: str, part: Array) -> Array:
        if name == "gains":
            return np.asarray(np.einsum("tcf,tf->c", part, self._shape())[None])
        mixed = np.einsum("tcf,c->tf", part, self.factors["gains"][0])
        return np.asarray(self.bands @ np.multiply(mixed, self.excitation, out=mixed).T)


def _flat(values: Array, scale: float) -> Array:
    laid = aligned_zeros((1, 1, values.size + -values.size % _RUN), values.dtype)
    np.multiply(values.ravel(), scale, out=laid[0, 0, : values.size], casting="same_kind")
    return laid


@kernel
def _compared(
    target: tuple[Array, Array, Array],
    negative: Array,
    positive: Array,
    beta: float,
    floor: float,
    with_loss: bool,
) -> float:
    loss = 0.0
    for at in range(0, negative.size, _RUN):
        loss += compare(target, at, negative, positive, at, _RUN, beta, floor, with_loss)
    return loss
