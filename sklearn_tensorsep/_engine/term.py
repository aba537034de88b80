"""What the update loop needs from each summand of a model."""

import numpy as np

from .._core.validation import Array
from .divergence import Gradient, Target


class Term:
    """A product of non-negative factors.

    `factors` are updated in their order, in place. One is called "activations" and carries the
    data's scale, unless the term follows another; `owners` gives the component of each of its rows.
    The factors in `shape_names` have one slice per component.
    `frozen` maps a factor's name to True, or to a boolean array
    that marks the elements to keep.
    """

    factors: dict[str, Array]
    frozen: dict[str, bool | Array]
    owners: Array
    shape_names: tuple[str, ...]
    follows: "Term | None" = None  # one that it renders anyway, and so needs in no background

    @property
    def n_components(self) -> int:
        return len(self.factors["gains"])

    def forward(self, share: Array | None = None) -> Array:
        """Return the term, (n_frames, n_channels, n_bins).

        `share` weighs each component, by a number or by one per bin.
        """
        raise NotImplementedError

    def gradient(self, name: str, target: Target, with_loss: bool) -> Gradient:
        """Return both parts of the divergence's gradient for one factor, in its shape."""
        raise NotImplementedError

    def spectra(self) -> Array:
        """Return each component summed over frames and channels, (n_components, n_bins)."""
        return np.array([part.sum(axis=(0, 1)) for part in map(self.forward, self._alone())])

    def envelopes(self) -> Array:
        """Return each component summed over channels and bins, (n_frames, n_components)."""
        return np.array([part.sum(axis=(1, 2)) for part in map(self.forward, self._alone())]).T

    def successions(self) -> tuple[Array, Array]:
        """Return flat indices of the activations that follow each other in time, as two arrays."""
        activations = self.factors["activations"]
        index = np.arange(activations.size).reshape(activations.shape)
        return index[:, :-1].ravel(), index[:, 1:].ravel()

    def prior(self, name: str) -> tuple[Array, Array] | None:
        """Return what a prior on this factor adds to both parts of its gradient."""
        return None

    def prior_cost(self) -> float:
        """Return what the priors add to the loss."""
        return 0.0

    def may_extrapolate(self, name: str) -> bool:
        """Whether a factor is free to take any non-negative values."""
        return self.frozen.get(name) is not True

    def gram(self, name: str) -> Array | None:
        """Return the Hessian of least squares, if one matrix serves all of a factor's columns."""
        return None

    def coarse_axes(self) -> set[str]:
        """Return which of "frames" and "bins" may be left out or pooled, for a first fit."""
        return set()

    def finish_iteration(self, remaining: int) -> bool:
        """Tidy up after an iteration; return True if that changed the model itself."""
        self.normalise()
        return False

    def normalise(self) -> None:
        """Move scale between the factors, leaving their product as it is."""
        if self.frozen.get("activations") is True:
            return
        scale = np.ones(self.n_components, self.factors["gains"].dtype)
        for name in self.shape_names:
            if name not in self.frozen:
                norms = slice_norms(self.factors[name])
                self.factors[name] /= per_slice(norms, self.factors[name])
                scale *= norms
        self.factors["activations"] *= scale[self.owners, None]

    def _alone(self) -> Array:
        return np.eye(self.n_components, dtype=self.factors["gains"].dtype)


def slice_norms(factor: Array) -> Array:
    """Return the Euclidean norm of each slice along the first axis; 1 for a slice of zeros."""
    rows = factor.reshape(len(factor), -1)
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=np.float64)).astype(factor.dtype)
    norms[norms == 0] = 1
    return norms


def per_slice(values: Array, factor: Array) -> Array:
    """Shape one value per slice so that it broadcasts against `factor`."""
    return values.reshape(-1, *[1] * (factor.ndim - 1))


def delay(activations: Array, n_shifts: int) -> Array:
    """Stack copies of (n_groups, ..., n_frames) delayed by 0, 1, ... frames, as a second axis."""
    if n_shifts == 1:
        return activations[:, None]
    n_frames = activations.shape[-1]
    stack = np.empty((len(activations), n_shifts, *activations.shape[1:]), activations.dtype)
    for shift in range(n_shifts):
        stack[:, shift, ..., :shift] = 0
        stack[:, shift, ..., shift:] = activations[..., : max(n_frames - shift, 0)]
    return stack


def undelay(stack: Array) -> Array:
    """The adjoint of `delay`."""
    if stack.shape[1] == 1:
        return stack[:, 0]
    summed = stack[:, 0].copy()
    for shift in range(1, min(stack.shape[1], stack.shape[-1])):
        summed[..., :-shift] += stack[:, shift, ..., shift:]
    return summed
