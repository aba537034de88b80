"""Compare methods on multitracks: a table of scores, and its summary."""

from ._benchmark import benchmark
from ._summary import summarize

__all__ = ["benchmark", "summarize"]
