"""Mixtures with their true sources, read from folders or synthesised."""

from ._folders import load_stems
from ._synthetic import make_mixtures

__all__ = ["load_stems", "make_mixtures"]
