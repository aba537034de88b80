"""The library's errors and warnings, for someone who sees only the page."""

import errno
import os
import re

_DISK_IS_FULL = (
    "The disk is full. Your work is safe as it was last saved. Free some space, and try again."
)
_REWORDINGS = {
    r" \((-i|--score)\)": "",
    r", as with --two-stems,": "",
    r", or use --two-stems": "",
    r"--align( \(align=True\))?": "the setting \N{LEFT DOUBLE QUOTATION MARK}Find the recording in "
    "the score\N{RIGHT DOUBLE QUOTATION MARK}",
    r"--parts": "the list of parts",
    r"--score": "the score",
    r"(?<![\w-])-i\b": "the list of instruments",
    r"(?<![\w-])-n\b|n_sources": "the number of players",
    r"\binstruments has\b": "the list of instruments has",
    r"[0-9a-f]{12}[/\\]": "",
}


def in_plain_words(problem: object, folder: os.PathLike[str] | None = None) -> str:
    """Files go by their own names, and not by their places in the project's `folder`."""
    text = " ".join(str(problem).split())
    is_full = isinstance(problem, OSError) and (
        problem.errno == errno.ENOSPC or os.strerror(errno.ENOSPC) in text or "be full" in text
    )
    if is_full:
        return _DISK_IS_FULL
    if isinstance(problem, MemoryError):
        return "There is not enough memory. Close other programs, or choose a shorter segment."
    if folder is not None:
        text = text.replace(" ".join(os.path.join(folder, "").split()), "")
    for pattern, replacement in _REWORDINGS.items():
        text = re.sub(pattern, replacement, text)
    if not isinstance(problem, ValueError | OSError | ImportError | Warning):
        return f"Something went wrong that should not have ({type(problem).__name__}: {text})."
    return re.sub(r"^the ", "The ", text)
