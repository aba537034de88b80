"""How far each method lies above or below a baseline."""

from typing import Any, Self

import numpy as np

from .._core.public import public
from ._axes import literal, open_frame, panels
from ._base import Display
from ._style import NEUTRAL


@public("sklearn_tensorsep.plotting")
class DifferencesDisplay(Display):
    """Each method's difference from a baseline: on every track, and on average with its interval.

    Parameters
    ----------
    table : pandas.DataFrame
        The scores, as from `evaluation.benchmark`.
    baseline : str
        The method with which the others are compared.
    metric : str, default="sdr"
        The table's column.
    average, confidence
        As in `evaluation.summarize`.

    Attributes
    ----------
    summary : pandas.DataFrame
        The result of `evaluation.summarize` for the methods that are drawn.
    differences : dict of pandas.Series
        Each method's difference on each track.
    figure_ : matplotlib.figure.Figure
        Set by `plot`.
    ax_ : matplotlib.axes.Axes
        What `plot` drew on.
    """

    def __init__(
        self,
        table: Any,
        *,
        baseline: str,
        metric: str = "sdr",
        average: str | None = None,
        confidence: float = 0.95,
    ) -> None:
        # The report imports this package, and needs no pandas.
        from ..evaluation._summary import checked_table, differences, summarize

        if not isinstance(metric, str) or baseline is None:
            raise TypeError("DifferencesDisplay takes the names of one metric and of one baseline.")
        options: dict[str, Any] = {"average": average, "confidence": confidence}
        self.summary = summarize(table, metric=metric, baseline=baseline, **options).drop(baseline)
        if self.summary.empty:
            raise ValueError(f"The table has no method to compare with {baseline}.")
        table = checked_table(table, [metric], baseline)
        self.differences = {
            method: differences(table, rows, baseline, metric).groupby("track", sort=False).mean()
            for method, rows in table[table["method"] != baseline].groupby("method", sort=False)
        }
        self.baseline = baseline
        self.metric = metric
        self.average = average or ("median" if metric == "sdr_v4" else "mean")
        self.confidence = confidence

    @classmethod
    def from_table(cls, table: Any, *, baseline: str, ax: Any = None, **options: Any) -> Self:
        """Draw a table of `evaluation.benchmark`. The options are those of the class."""
        return cls(table, baseline=baseline, **options).plot(ax)

    def _draw(self, ax: Any) -> Any:
        summary, rows = self.summary, np.arange(len(self.summary))
        axes = panels(ax, (1, 1), (8, 1.3 + 0.55 * len(rows)))
        panel = axes.item()
        tracks = [self.differences[method].dropna().to_numpy() for method in summary.index]
        # Tracks lie in a band under their average, in the table's order, so that none is hidden.
        heights = [row + np.linspace(0.12, 0.34, len(t)) for row, t in enumerate(tracks)]
        dots = {"s": 16, "color": NEUTRAL, "alpha": 0.45, "linewidths": 0}
        panel.scatter(np.concatenate(tracks), np.concatenate(heights), label="track", **dots)
        middle, low, high = (summary[f"{self.metric}_diff{end}"] for end in ("", "_low", "_high"))
        panel.scatter(middle, rows, s=45, color="black", marker="D", label=self.average)
        panel.hlines(rows, low, high, color="black", label=f"{100 * self.confidence:g} % interval")
        panel.axvline(0, color=NEUTRAL, linewidth=1)
        facts = zip(summary.index, summary[f"{self.metric}_p"], summary["n_failed"], strict=True)
        panel.set_yticks(rows, [_label(*row) for row in facts], fontsize="small")
        is_time = self.metric.endswith("seconds")
        name = "Time (s)" if is_time else f"{self.metric.upper().replace('_', '-')} (dB)"
        panel.set_xlabel(literal(f"{name}, minus that of {self.baseline}"))
        panel.set(ylim=(len(rows) - 0.4, -0.5), axisbelow=True)
        panel.grid(axis="x", color="0.92")
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1.2)
        open_frame(panel)
        return axes


def _label(method: Any, p_value: float, n_failed: int) -> str:
    facts = [] if np.isnan(p_value) else ["p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"]
    facts += [f"{n_failed} failed"] * bool(n_failed)
    return f"{literal(str(method))}\n{', '.join(facts)}".rstrip()
