"""A DataFrame whose names stay text in Markdown and in LaTeX."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

# An underscore inside a word is no emphasis, so `n_tracks` can stay readable.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, these two would be options of the line break before them.
    | {"[": "{[}", "*": "{*}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"|": r"\textbar{}", "<": r"\textless{}", ">": r"\textgreater{}"}
)


class Summary(pd.DataFrame):
    """pandas escapes nothing in Markdown, and by default nothing in LaTeX."""

    @property
    def _constructor(self) -> type["Summary"]:
        return Summary

    def __reduce__(self) -> Any:
        """It is saved as a plain DataFrame, so that no pickle names this private class."""
        return pd.DataFrame, (pd.DataFrame(self),)

    def to_markdown(self, *args: Any, **options: Any) -> Any:
        """Return or write `DataFrame.to_markdown`, with all text escaped."""
        plain = self._escaped(lambda text: _MARKDOWN.sub(r"\\\g<0>", text))
        if options.get("index", True) and (plain.index.nlevels > 1 or plain.index.name):
            # As columns, levels do not print as tuples, and a name such as 1e3 is no number.
            labels = list(range(plain.index.nlevels))
            plain, options = plain.reset_index(), {"disable_numparse": labels} | options
            options["index"] = False
        return plain.to_markdown(*args, **options)

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """Return or write `DataFrame.to_latex`, with all text escaped unless `escape=False`."""
        is_escaped = options.pop("escape", None) is not False
        plain = self._escaped(_for_latex) if is_escaped else pd.DataFrame(self)
        if is_escaped and options.get("columns") is not None:
            options["columns"] = list(map(_for_latex, options["columns"]))
        if is_escaped and isinstance(formatters := options.get("formatters"), dict):
            options["formatters"] = {_for_latex(name): f for name, f in formatters.items()}
        return plain.to_latex(*args, escape=False, **options)

    def _escaped(self, escape: Callable[[str], str]) -> pd.DataFrame:
        def cell(value: Any) -> Any:
            return escape(" ".join(value.splitlines())) if isinstance(value, str) else value

        plain = pd.DataFrame(self).map(cell).rename(index=cell, columns=cell)
        return plain.rename_axis(index=cell, columns=cell)


def _for_latex(text: str) -> str:
    return text.translate(_LATEX)
