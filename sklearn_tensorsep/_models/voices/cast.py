"""What the hints and settings say of each source, and the order that follows from it."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.players.cues import Role
from ..._core.validation import Array
from ..._data.hints import PitchRange
from ..._data.instruments import INSTRUMENTS

KIT_SPECTRA = 3


class Cast(NamedTuple):
    """One entry for each source. `players` are the pitched ones whose notes are to be found.

    Equal players are listed from the lowest part to the highest.
    """

    roles: list[Role]
    is_pitched: Array
    polyphony: Array | None
    players: Array

    @classmethod
    def of(
        cls,
        count: int,
        instruments: Sequence[str] | None = None,
        ranges: Sequence[PitchRange] | None = None,
        polyphony: Any = None,
        n_unpitched: int = 0,
    ) -> "Cast":
        if instruments and len(instruments) != count:
            raise ValueError(
                f"There are {len(instruments)} instruments, but {count} sources are asked for. "
                "Name one for each source, or leave n_sources unset."
            )
        kinds = [INSTRUMENTS[name] for name in instruments] if instruments else [None] * count
        most = None if polyphony is None else np.broadcast_to(polyphony, count)
        roles = [
            Role(kind, ranges[k] if ranges else None, None if most is None else bool(most[k] > 1))
            for k, kind in enumerate(kinds)
        ]
        if ranges:
            is_pitched = np.array([bool(span) for span in ranges])
        elif instruments:
            is_pitched = np.array([INSTRUMENTS[name].is_pitched for name in instruments])
        else:
            is_pitched = np.arange(count) < count - n_unpitched
        players = np.flatnonzero(is_pitched)
        # Of equal instruments, the higher part comes first.
        return cls(roles, is_pitched, most, players[::-1] if instruments else players)

    def beside_score(self, written: Collection[int]) -> "Cast":
        """Leave as players those without written notes. One with any pitch at all is the rest."""
        rest, players = INSTRUMENTS["rest"], self.players[~np.isin(self.players, list(written))]
        roles = list(self.roles)
        for k in players:
            if not roles[k].instrument and (span := roles[k].span) and span[0] <= rest.lowest:
                roles[k] = roles[k]._replace(instrument=rest)
        return self._replace(roles=roles, players=players)

    def places(self, sources: Array, pitches: Array, weights: Array) -> Array:
        """Return the source that each should become, for equal players to be in their order."""
        count, players = len(self.roles), self.players
        totals, masses = (np.bincount(sources, w, count) for w in (pitches * weights, weights))
        # A player without notes comes last, whichever way the order runs.
        means = np.full(count, -np.inf if self.roles[0].instrument else np.inf)
        np.divide(totals, masses, out=means, where=masses > 0)
        places = np.arange(count)
        kinds = [(self.roles[k], self.polyphony is None or self.polyphony[k]) for k in players]
        for kind in set(kinds):
            equal = players[[kind == other for other in kinds]]
            places[equal[np.argsort(means[equal], kind="stable")]] = equal
        return places

    def decays(self) -> Array:
        """Whether each source's notes decay: 1 or 0 where its instrument says, and else NaN."""
        kinds = (role.instrument for role in self.roles)
        return np.array(
            [np.nan if not kind or kind.is_rest else kind.decays for kind in kinds], float
        )

    def drum_sources(self, n_spectra: int | None, has_drums: Callable[[], bool]) -> Array:
        """Return the source of each drum's spectrum, from dark to bright.

        Drums that no source is named for belong to the rest.
        """
        kinds = [role.instrument for role in self.roles]
        owners = sorted(
            np.flatnonzero(~self.is_pitched).tolist(), key=lambda k: self.roles[k].usual
        )
        rest = [k for k, kind in enumerate(kinds) if kind and kind.is_rest]
        if rest and not owners and has_drums():
            owners = rest
        is_kit = len(owners) == 1 and (kind := kinds[owners[0]]) and (kind.is_kit or kind.is_rest)
        return np.repeat(np.array(owners, int), n_spectra or (KIT_SPECTRA if is_kit else 1))
