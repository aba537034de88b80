"""From the labels that data sets give their sources to the instruments of our table."""

import warnings
from collections.abc import Sequence

from .._data.instruments import INSTRUMENTS, find_instrument, instrument_name
from ._layouts import Layout, listing


def table_name(label: str) -> str:
    """Return our name of an instrument, or else the label as it is."""
    return instrument_name(label) or label


def first_known(*labels: str) -> str:
    """Return the first label that names an instrument, or else the first."""
    return next(filter(find_instrument, labels), labels[0])


def common_label(labels: Sequence[str]) -> str:
    """Label a source with several players. It names an instrument only if they all play one."""
    return " and ".join(dict.fromkeys(map(table_name, labels)))


def instruments_of(track: Layout) -> list[str] | None:
    labels = [source.label for source in track.sources]
    return None if None in labels else instruments_named(labels)


def instruments_named(labels: Sequence[str | None]) -> list[str]:
    """A label that names no instrument becomes "other"."""
    found = [find_instrument(str(label)) or INSTRUMENTS["other"] for label in labels]
    is_shared = sum(kind.is_rest for kind in found) > 1  # only "other" may be repeated
    return ["other" if is_shared and kind.is_rest else kind.name for kind in found]


def warn_of_unknown(tracks: Sequence[Layout]) -> None:
    """Give one warning for a whole corpus."""
    labels = {source.label for track in tracks for source in track.sources}
    remarks = []
    if unknown := sorted(label for label in labels if label and not find_instrument(label)):
        listed = ", ".join(map(repr, unknown))
        remarks.append(f"These labels name no known instrument, and count as 'other': {listed}.")
    if bare := [track.path for track in tracks if instruments_of(track) is None]:
        remarks.append(f"These tracks have no metadata, so no instruments: {listing(bare)}.")
    if remarks:
        warnings.warn(" ".join(remarks), stacklevel=3)
