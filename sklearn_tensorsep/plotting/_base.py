"""What the displays share."""

from collections.abc import Sequence
from typing import Any, Self

from .._core.public import shares_parameters
from .._core.steps import tags_of
from .._data.decomposition import Decomposition
from .._recipes.running import decompose, plan_for, read_once

with_shared_parameters = shares_parameters("""
    Parameters
    ----------
    decomposition : Decomposition
        A model of one recording.
    source_names : sequence of str, optional
        By default the sources' own where ranges, notes or training fix their order, else numbers.

    Attributes
    ----------
    figure_ : matplotlib.figure.Figure
        Set by `plot`.
    ax_ : matplotlib.axes.Axes, or an array of them
        What `plot` drew on.
""")


class Display:
    """A subclass holds what it shows, and writes `_draw`, which returns its axes."""

    def plot(self, ax: Any = None) -> Self:
        """Draw the picture, and return the display.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            By default a new figure. A picture with several panels divides a single Axes.
        """
        axes = self._draw(ax).squeeze()
        self.figure_ = axes.flat[0].figure
        self.ax_ = axes.item() if axes.size == 1 else axes
        return self

    def _draw(self, ax: Any) -> Any:
        raise NotImplementedError


class DecompositionDisplay(Display):
    """A picture of one decomposition."""

    def __init__(
        self, decomposition: Decomposition, *, source_names: Sequence[str] | None = None
    ) -> None:
        if not isinstance(decomposition, Decomposition):
            raise TypeError(
                f"{type(self).__name__} takes one Decomposition, got "
                f"{type(decomposition).__name__}. For a pipeline, use from_estimator."
            )
        self.decomposition = decomposition
        kind = "component" if decomposition.shares is None else "source"
        names = ordered_names(decomposition) if source_names is None else source_names
        self.source_names = checked_names(names, decomposition.n_sources, kind)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        recording: Any,
        *,
        source_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Decompose a recording, and draw the result.

        Parameters
        ----------
        estimator : Pipeline, AutoSeparator or fitted search
            It may end before its resynthesis.
        recording : Recording or path
            One mixture.
        source_names : sequence of str, optional
            One per source.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw.
        """
        recording = read_once(recording)
        decomposition = decompose(plan_for(estimator, recording).separator, recording)
        return cls(decomposition, source_names=source_names).plot(ax)


def ordered_names(decomposition: Decomposition) -> Sequence[str] | None:
    """Return the sources' names, unless a blind method put the sources in an order of its own."""
    names = tags_of(decomposition.model, decomposition.spectrogram.recording._hints).source_names
    return names if names and len(names) == decomposition.n_sources else None


def checked_names(names: Sequence[str] | None, count: int, kind: str = "source") -> tuple[str, ...]:
    if names is None:
        return tuple(f"{kind} {index + 1}" for index in range(count))
    if isinstance(names, str) or len(names) != count:
        raise ValueError(f"source_names must be a list of {count} names, got {names!r}.")
    return tuple(map(str, names))
