"""How a fit converged."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.public import public
from .._models.decomposer import Decomposer
from .._recipes.running import decompose, plan_for, read_once
from .._training.trainable import Trainable
from ._axes import literal, open_frame, panels
from ._base import Display


@public("sklearn_tensorsep.plotting")
class LossDisplay(Display):
    """The cost after each iteration. Several displays can share one Axes.

    Parameters
    ----------
    loss_curve : array of shape (n_iter,)
        A model's `loss_curve_`.
    name : str, optional
        The curve's entry in the legend.

    Attributes
    ----------
    figure_ : matplotlib.figure.Figure
        Set by `plot`.
    ax_ : matplotlib.axes.Axes
        What `plot` drew on.
    """

    def __init__(self, loss_curve: ArrayLike, *, name: str | None = None) -> None:
        self.loss_curve = np.asarray(loss_curve, float)
        self.name = name
        if self.loss_curve.ndim != 1:
            raise ValueError(f"loss_curve must have shape (n_iter,), got {self.loss_curve.shape}.")

    @classmethod
    def from_estimator(
        cls, estimator: Any, recording: Any = None, *, name: str | None = None, ax: Any = None
    ) -> Self:
        """Draw the loss of a fitted model, or of a pipeline's model on one recording.

        Parameters
        ----------
        estimator : fitted model, Pipeline, AutoSeparator or fitted search
            All but a model, or a stage whose network is trained, need `recording`.
        recording : Recording or path, optional
            One mixture.
        name : str, optional
            By default the model's class.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        model = estimator
        if recording is not None:
            recording = read_once(recording)
            model = decompose(plan_for(estimator, recording).separator, recording).model
        trained = getattr(model, "loss_curve_", None) if isinstance(model, Trainable) else None
        losses = model._losses() if isinstance(model, Decomposer) else trained
        if not isinstance(losses, np.ndarray):
            advice = " Fit the model, or give a pipeline and a recording." * (recording is None)
            raise ValueError(f"{type(model).__name__} has no loss_curve_ to show.{advice}")
        return cls(losses, name=name or type(model).__name__).plot(ax)

    def _draw(self, ax: Any) -> Any:
        axes = panels(ax, (1, 1), (6.4, 3.8))
        panel, losses = axes.item(), self.loss_curve
        marker = "o" if len(losses) < 10 else None
        label = self.name and literal(self.name)
        panel.plot(np.arange(1, len(losses) + 1), losses, marker=marker, label=label)
        is_wide = len(losses) and 0 < losses.min() < losses.max() / 20
        if is_wide:
            panel.set_yscale("log")
        panel.set(xlabel="Iteration", ylabel="Loss")
        panel.locator_params(axis="x", integer=True)
        panel.grid(color="0.92")
        open_frame(panel)
        if self.name:
            panel.legend(frameon=False)
        return axes
