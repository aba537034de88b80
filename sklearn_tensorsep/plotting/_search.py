"""The scores of a parameter search."""

import textwrap
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.public import public
from .._core.validation import check_integer, check_option
from ..metrics import BSSScorer
from ._axes import literal, open_frame, panels
from ._base import Display
from ._style import NEUTRAL

_LONGEST_VALUE = 60


@public("sklearn_tensorsep.plotting")
class SearchDisplay(Display):
    """A search's candidates, best first, each with its mean test score and that of each fold.

    Parameters
    ----------
    cv_results : dict
        A search's `cv_results_`.
    metric : str, optional
        Which one, if the search had several. By default the first.
    score_name : str, optional
        The label of the score's axis.
    max_candidates : int, default=20
        How many of the best to show.

    Attributes
    ----------
    figure_ : matplotlib.figure.Figure
        Set by `plot`.
    ax_ : matplotlib.axes.Axes
        What `plot` drew on.
    """

    def __init__(
        self,
        cv_results: Mapping[str, Any],
        *,
        metric: str | None = None,
        score_name: str | None = None,
        max_candidates: int = 20,
    ) -> None:
        check_integer("max_candidates", max_candidates)
        metrics = [key[10:] for key in cv_results if key.startswith("mean_test_")]
        if not metrics:
            raise ValueError("cv_results holds no test scores. Give a search's cv_results_.")
        check_option("metric", metric := metric or metrics[0], metrics)
        self.cv_results = cv_results
        self.metric = metric
        self.score_name = score_name or f"Test {metric}"
        self.max_candidates = max_candidates

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, metric: str | None = None, max_candidates: int = 20, ax: Any = None
    ) -> Self:
        """Draw a fitted search such as `GridSearchCV`, by default by its `refit` metric."""
        check_is_fitted(estimator, "cv_results_")
        if metric is None and estimator.multimetric_ and isinstance(estimator.refit, str):
            metric = estimator.refit
        display = cls(estimator.cv_results_, metric=metric, max_candidates=max_candidates)
        scoring = estimator.scoring
        scorer = scoring.get(display.metric) if isinstance(scoring, dict) else scoring
        # A separator's own score is SDR.
        used = "sdr" if scorer is None else scorer.metric if isinstance(scorer, BSSScorer) else None
        if used:
            measure = used if isinstance(used, str) else display.metric
            display.score_name = f"{measure.upper().replace('_', '-')} (dB)"
        return display.plot(ax)

    def _draw(self, ax: Any) -> Any:
        results = self.cv_results
        means = np.asarray(results[f"mean_test_{self.metric}"], float)
        best = np.argsort(-means, kind="stable")[: self.max_candidates]  # NaN comes last
        suffix = f"_test_{self.metric}"
        splits = [
            key for key in results if key.removesuffix(suffix).removeprefix("split").isdigit()
        ]
        folds = np.array([results[key] for key in splits], float).reshape(-1, len(means))[:, best]
        labels = [_label(results["params"][index], means[index]) for index in best]
        n_lines = max(label.count("\n") for label in labels) + 1
        axes = panels(ax, (1, 1), (9, 1.2 + len(best) * (0.16 + 0.17 * n_lines)))
        panel, rows = axes.item(), np.arange(len(best))
        spread = np.broadcast_to(rows, folds.shape)
        panel.scatter(folds, spread, s=16, color=NEUTRAL, alpha=0.45, linewidths=0, label="fold")
        panel.scatter(means[best], rows, s=45, color="black", marker="D", label="mean")
        panel.set_yticks(rows, labels, fontsize="small")
        panel.set(xlabel=literal(self.score_name), ylim=(len(best) - 0.5, -0.5), axisbelow=True)
        if len(best) < len(means):
            panel.set_title(f"The best {len(best)} of {len(means)} candidates")
        panel.grid(color="0.92")
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handletextpad=0)
        open_frame(panel)
        return axes


def _label(parameters: Mapping[str, Any], mean: float) -> str:
    lines = [
        f"{name} = {textwrap.shorten(str(value), _LONGEST_VALUE, placeholder='...')}"
        for name, value in parameters.items()
    ]
    return literal("\n".join(lines) or "defaults") + " (failed)" * bool(np.isnan(mean))
