"""Measures of separation quality, a scorer for searches, and oracle baselines."""

from ._measures import (
    ImageScores,
    SourceScores,
    bss_eval,
    bss_eval_framewise,
    bss_eval_images,
    bss_eval_images_framewise,
    si_sdr,
    snr,
)
from ._oracles import best_grouping, ideal_mask, mixture_baseline
from ._scorer import BSSScorer, make_bss_scorer

__all__ = [
    "BSSScorer",
    "ImageScores",
    "SourceScores",
    "best_grouping",
    "bss_eval",
    "bss_eval_framewise",
    "bss_eval_images",
    "bss_eval_images_framewise",
    "ideal_mask",
    "make_bss_scorer",
    "mixture_baseline",
    "si_sdr",
    "snr",
]
