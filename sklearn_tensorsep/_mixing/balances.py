"""How loud each stem is in each mix, and where it stands."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._core.validation import Array, check_number, check_option
from .._streaming.files.two_stems import sources_named

FORMS = "front", "without", "side", "alone"
MOST_DECIBELS = 120


class Balance(NamedTuple):
    """One mix. A stem whose pan is NaN keeps its own channels."""

    name: str
    gains: Array
    pans: Array

    def mixed(self, stems: Sequence[Array], n_channels: int) -> Array:
        """Sum stems that have `n_channels` or one. Any pan keeps the power that the centre has."""
        mix = np.zeros((n_channels, max(stem.shape[1] for stem in stems)), np.float32)
        for stem, gain, pan in zip(stems, self.gains, self.pans, strict=True):
            if not np.isnan(pan):
                sides = np.sqrt(np.array([[1 - pan], [1 + pan]], np.float32))
                stem = sides * stem.mean(axis=0)
            mix[:, : stem.shape[1]] += np.float32(gain) * stem
        return mix


def balances_for(
    names: Sequence[str],
    parts: Sequence[str | int],
    form: str,
    others: float | None,
    gains: Mapping[str, float],
    pans: Mapping[str, float],
) -> list[Balance]:
    """Return a mix for each of the `parts`, or without any a single one of all the stems."""
    check_option("form", form, FORMS)
    check_number("others", others, -MOST_DECIBELS, 0, optional=True)
    if not parts and (form != "front" or others is not None):
        raise ValueError("Say which part to favour, with --each or --part (each=True or parts).")
    if others is not None and form in ("without", "alone"):
        raise ValueError(f"The form {form} leaves a part out or in, so others has no use in it.")
    levels = 10 ** (_by_stem(names, "gain", gains, MOST_DECIBELS, 0) / 20)
    places = _by_stem(names, "pan", pans, 1, np.nan)
    if not parts:
        return [Balance("mix", levels, places)]
    rest = 10 ** ((-12 * (form == "front") if others is None else others) / 20)
    inside, outside = {"without": (0, 1), "alone": (1, 0)}.get(form, (1, rest))
    balances = []
    for members, name in (sources_named(part, names) for part in parts):
        is_favoured = np.isin(range(len(names)), members)
        if form == "without" and is_favoured.all():
            raise ValueError(f"There is no stem but {name}, so no_{name} would be silent.")
        sides = np.where(is_favoured, -1.0, 1.0) if form == "side" else np.nan
        balances.append(
            Balance(
                f"no_{name}" if form == "without" else name,
                levels * np.where(is_favoured, inside, outside),
                np.where(np.isnan(places), sides, places),
            )
        )
    return balances


def _by_stem(
    names: Sequence[str], kind: str, given: Mapping[str, float], limit: float, usual: float
) -> Array:
    values = np.full(len(names), usual, float)
    for part, value in given.items():
        check_number(f"The {kind} of {part}", value, -limit, limit)
        values[sources_named(part, names)[0]] = value
    return values
