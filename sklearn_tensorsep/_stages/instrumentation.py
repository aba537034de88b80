"""What the hints and settings say of each source, and the order that follows from it."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._analysis.players.network_features import SourcePrior
from .._analysis.players.played import are_sure
from .._core.validation import Array, check_integer
from .._data.hints import PitchRange
from .._data.instruments import INSTRUMENTS

MAX_VOICES = 64


def check_polyphony(polyphony: Any, n_sources: int | None = None) -> None:
    if polyphony is not None:
        for count in np.ravel(polyphony).tolist() or [None]:
            check_integer("polyphony", count, 1, MAX_VOICES)
    if n_sources and np.ndim(polyphony) and len(polyphony) != n_sources:
        raise ValueError(f"polyphony must be one number, or one for each of {n_sources} sources.")


class Instrumentation(NamedTuple):
    """One entry for each source."""

    priors: list[SourcePrior]
    is_pitched: Array
    polyphony: Array | None

    @classmethod
    def of(
        cls,
        count: int,
        instruments: Sequence[str] | None = None,
        ranges: Sequence[PitchRange] | None = None,
        polyphony: Any = None,
        n_unpitched: int = 0,
    ) -> "Instrumentation":
        for label, listed in (("instruments", instruments), ("pitch ranges", ranges)):
            if listed and len(listed) != count:
                raise ValueError(
                    f"There are {len(listed)} {label}, but {count} sources are asked for. "
                    "Name one for each source, or leave n_sources unset."
                )
        check_polyphony(polyphony, count)
        kinds = [INSTRUMENTS[name] for name in instruments] if instruments else [None] * count
        most = None if polyphony is None else np.broadcast_to(polyphony, count)
        has_chords = [None] * count if most is None else (most > 1).tolist()
        priors = list(map(SourcePrior, kinds, ranges or [None] * count, has_chords))
        if ranges:
            is_pitched = np.array([bool(span) for span in ranges])
        elif instruments:
            is_pitched = np.array([INSTRUMENTS[name].is_pitched for name in instruments])
        else:
            is_pitched = np.arange(count) < count - n_unpitched
        if most is not None and (n_voices := most[is_pitched].sum()) > MAX_VOICES:
            raise ValueError(
                f"polyphony asks for {n_voices} notes at once, and the limit is {MAX_VOICES}."
            )
        return cls(priors, is_pitched, most)

    @property
    def pitched(self) -> Array:
        """The pitched sources. Equal ones are listed from the lowest part to the highest."""
        sources = np.flatnonzero(self.is_pitched)
        # Of equal instruments, the higher part comes first.
        return sources[::-1] if self.priors[0].instrument else sources

    @property
    def kinds(self) -> list[Hashable]:
        """What tells each source from the others. Sources of one kind may trade places."""
        most = [None] * len(self.priors) if self.polyphony is None else self.polyphony
        return list(zip(self.priors, self.is_pitched, most, strict=True))

    def beside_score(self, written: Collection[int] | Array) -> "Instrumentation":
        """Beside written sources, one that may have any pitch at all is the rest."""
        rest, priors = INSTRUMENTS["rest"], list(self.priors)
        for k in set(range(len(priors))) - set(written) if len(written) else ():
            if not priors[k].instrument and (span := priors[k].span) and span[0] <= rest.lowest:
                priors[k] = priors[k]._replace(instrument=rest)
        return self._replace(priors=priors)

    def places(self, sources: Array, pitches: Array, weights: Array) -> Array:
        """Return the source that each should become, for equal players to be in their order."""
        count, players, kinds = len(self.priors), self.pitched, self.kinds
        totals, masses = (np.bincount(sources, w, count) for w in (pitches * weights, weights))
        # A player without notes comes last, whichever way the order runs.
        means = np.full(count, -np.inf if self.priors[0].instrument else np.inf)
        np.divide(totals, masses, out=means, where=masses > 0)
        places = np.arange(count)
        for kind in {kinds[k] for k in players}:
            equal = players[[kinds[k] == kind for k in players]]
            places[equal[np.argsort(means[equal], kind="stable")]] = equal
        return places

    def in_order(self, probabilities: Array, rows: Array) -> Array:
        """Move the columns of (n_notes, n_sources) probabilities to their `places`."""
        notes, sources = np.nonzero(are_sure(probabilities))
        _, onsets, offsets, pitches = rows[notes].T
        return probabilities[:, np.argsort(self.places(sources, pitches, offsets - onsets))]

    def decays(self) -> Array:
        """Whether each source's notes decay: 1 or 0 where its instrument says, and else NaN."""
        kinds = (prior.instrument for prior in self.priors)
        return np.array([k.decays if k and not k.is_rest else np.nan for k in kinds], float)

    def with_noise_at(self, source: int | None) -> "Instrumentation":
        if source is None or source >= len(self.priors) or self.is_pitched[source]:
            return self
        priors = list(self.priors)
        priors[source] = priors[source]._replace(instrument=INSTRUMENTS["noise"])
        return self._replace(priors=priors)

    def with_noise(self) -> "Instrumentation":
        """Add a last source for all that is not music."""
        most = None if self.polyphony is None else np.append(self.polyphony, 1)
        priors = [*self.priors, SourcePrior(INSTRUMENTS["noise"])]
        return Instrumentation(priors, np.append(self.is_pitched, False), most)
