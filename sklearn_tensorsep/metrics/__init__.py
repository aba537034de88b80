"""Measures of separation quality, a scorer for searches, and oracle baselines."""

from ._measures import (
    ImageScores,
    SourceScores,
    WindowScores,
    bss_eval,
    bss_eval_framewise,
    bss_eval_images,
    bss_eval_images_framewise,
    bss_eval_v4,
    si_sdr,
    snr,
)
from ._oracles import best_grouping, ideal_mask, mixture_baseline
from ._scorer import BSSScorer, make_bss_scorer

__all__ = [
    "BSSScorer",
    "ImageScores",
    "SourceScores",
    "WindowScores",
    "best_grouping",
    "bss_eval",
    "bss_eval_framewise",
    "bss_eval_images",
    "bss_eval_images_framewise",
    "bss_eval_v4",
    "ideal_mask",
    "make_bss_scorer",
    "mixture_baseline",
    "si_sdr",
    "snr",
]
