"""Finding axes to draw on, and labelling them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._style import hertz_label, source_colour


def panels(ax: Any, shape: tuple[int, int], size: tuple[float, float], **grid: Any) -> Any:
    """Return a 2-D array of axes: new ones, those given, or one that was given, divided."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("Plotting needs matplotlib: pip install matplotlib") from None
        figure = pyplot.figure(figsize=size, layout="constrained")
        return figure.subplots(*shape, squeeze=False, gridspec_kw=grid)
    axes = np.asarray(ax, dtype=object)
    if axes.size == shape[0] * shape[1]:
        return axes.reshape(shape)
    if axes.size != 1 or (whole := axes.item()).get_subplotspec() is None:
        raise ValueError(f"ax must be one subplot, or {shape[0] * shape[1]} axes; got {axes.size}.")
    whole.set_axis_off()
    return whole.get_subplotspec().subgridspec(*shape, **grid).subplots(squeeze=False)


def literal(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def hertz_axis(axis: Any, *, dense: bool = False) -> None:
    """Label a logarithmic axis in hertz."""
    from matplotlib import ticker

    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if dense else (1,), numticks=20))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: hertz_label(value)))
    axis.set_minor_formatter(ticker.NullFormatter())


def source_legend(ax: Any, names: Sequence[str]) -> None:
    """Name the sources' colours beside the axes, where the legend hides nothing."""
    from matplotlib.patches import Patch

    handles = [Patch(color=source_colour(source)) for source in range(len(names))]
    legend = ax.legend(
        handles,
        ["source"] * len(names),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        handlelength=1,
        ncols=1 + (len(names) - 1) // 14,
    )
    # Set afterwards, since some versions drop a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(literal(name))


def open_frame(*axes: Any) -> None:
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
