"""What the player network sees: of each note, of each pair of notes, and of a note in each part."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._core.scales import midi_to_hz
from ..._core.validation import Array
from ..._data.instruments import TIMBRES, Instrument
from ..._networks.layers import stacked
from .note_features import HARMONICS, NoteFeatures

_DELAYS = np.arange(-20, 21) * 1e-4  # seconds between the channels
_NEAR_SECONDS = 1.5
_HARMONIC_STEPS = np.rint(12 * np.log2(HARMONICS)).astype(int)


class SourcePrior(NamedTuple):
    """What is known of one part. `plays_chords` overrules the instrument's."""

    instrument: Instrument | None = None
    span: tuple[float, float] | None = None
    plays_chords: bool | None = None

    @property
    def usual(self) -> float:
        """The pitch by which parts are put in order. What accompanies counts as the lowest."""
        register = self.instrument.usual if self.instrument else 0
        middle = sum(self.span) / 2 if self.span else register
        return middle - 100 * bool(self.has_chords)

    @property
    def has_chords(self) -> bool | None:
        if self.plays_chords is None and self.instrument:
            return self.instrument.plays_chords
        return self.plays_chords


def masses(notes: NoteFeatures) -> Array:
    """How much each note counts: by its length, and by how sure it is."""
    return np.asarray(np.sqrt(np.minimum(notes.offsets - notes.onsets, 2)) * notes.sounds + 1e-3)


def note_inputs(notes: NoteFeatures) -> Array:
    """Return (n_notes, n_features)."""
    weights = masses(notes)
    sustained = weights * (1.01 - notes.decays)
    levels = notes.levels - np.average(notes.levels, weights=weights)
    return stacked(
        weights.shape,
        duration=np.log(notes.offsets - notes.onsets) / 2 + 0.5,
        pitch=(notes.pitches - 60) / 15,
        pitch_from_centre=(notes.pitches - np.average(notes.pitches, weights=sustained)) / 12,
        pitch_rank=2 * _ranks(notes.pitches, sustained) - 1,
        decays=notes.decays,
        decaying_fraction=np.average(notes.decays, weights=weights),
        sounds=2 * notes.sounds - 1,
        other_kind=2 * notes.other_kind - 1,
        starts=2 * notes.starts - 1,
        unison=2 * notes.unison - 1,
        restarts=2 * notes.restarts - 1,
        bend=3 * np.abs(notes.bends),
        vibrato=3 * notes.vibratos,
        level=np.clip(levels, -3, 3) / 1.5,
        rise=np.clip(notes.rises, -3, 3) / 1.5,
        clearness=notes.clearness[:, :6].mean(axis=1),
        struck_timbre=np.exp(notes.timbres[:, TIMBRES.index("piano") :]).sum(axis=1),
    )


def part_inputs(notes: NoteFeatures, priors: Sequence[SourcePrior]) -> Array:
    """Return (n_notes, n_parts, n_features), for parts that are in order from low to high."""
    count, pitches = len(priors), notes.pitches
    ranks = _ranks(pitches, masses(notes) * (1.01 - notes.decays))

    def outside(span: tuple[float, float] | None) -> Array | float:
        return np.maximum(span[0] - pitches, pitches - span[1]).clip(-2, 4) / 2 if span else 0

    def timbre(kind: Instrument) -> Array:
        columns = notes.timbres[:, [TIMBRES.index(name) for name in kind.timbres]]
        return np.asarray(np.maximum(logsumexp(columns, axis=1), -7) / 2 + 1.5)

    def of_part(k: int, prior: SourcePrior) -> Array:
        place, is_rest = (k + 0.5) / count, bool(prior.instrument and prior.instrument.is_rest)
        kind = None if is_rest else prior.instrument
        return stacked(
            pitches.shape,
            place=2 * place - 1,
            is_lowest=k == 0,
            is_highest=k == count - 1,
            fewness=3 / count - 1,
            rank_from_place=np.clip((ranks - place) * count, -3, 3) / 2,
            plays_chords=0 if prior.has_chords is None else 2 * prior.has_chords - 1,
            has_range=bool(prior.span),
            outside_range=outside(prior.span),
            is_rest=is_rest,
            has_instrument=bool(kind),
            decays=2 * kind.decays - 1 if kind else 0,
            outside_instrument=outside(kind and (kind.lowest, kind.highest)),
            pitch_from_register=np.clip((pitches - kind.usual) / 12, -3, 3) if kind else 0,
            timbre=timbre(kind) if kind else 0,
            has_twin=bool(kind) and sum(other.instrument == kind for other in priors) > 1,
            any_is_known=any(other.instrument or other.span for other in priors),
        )

    return np.stack([of_part(k, prior) for k, prior in enumerate(priors)], axis=1)


class PairFeatures:
    """Compares notes. Spectra are compared harmonic by harmonic, and frequency by frequency."""

    def __init__(self, notes: NoteFeatures) -> None:
        self.notes = notes
        # A partial counts if it is clear, stands over the noise, and lasts.
        audible = np.clip(notes.partials - notes.partials.max(axis=1, keepdims=True) + 5, 0, 3) / 3
        self.trust = notes.clearness * audible * np.minimum(2 * masses(notes), 1)[:, None]
        tilted = notes.partials + np.log(HARMONICS, dtype=np.float32)
        self.shapes = tilted - _weighted(tilted, self.trust)[:, None]
        hertz = midi_to_hz(notes.pitches)[:, None, None]
        turns = np.exp(2j * np.pi * hertz * np.outer(HARMONICS, _DELAYS))
        self.is_stereo = bool(np.abs(notes.phase_differences - 1).max(initial=0) > 0.02)
        delays = np.einsum("nh,nhd->nd", self.trust * notes.phase_differences, turns).real
        delays -= delays.mean(axis=1, keepdims=True)
        delays /= np.linalg.norm(delays, axis=1, keepdims=True) + 0.5
        self.delays = delays.astype(np.float32)
        self.pans = _weighted(notes.level_differences, self.trust)

    def between(self, rows: Array | slice, columns: Array | slice) -> tuple[Array, Array]:
        """Return (n_rows, n_columns, n_features), and each pair's nearness in time, 0 to 1."""
        a, b = self.notes.take(rows), self.notes.take(columns)

        def less(first: Array, second: Array) -> Array:
            return np.asarray(first[:, None] - second)

        since, until = less(a.onsets, b.offsets), -less(a.offsets, b.onsets)
        gaps, intervals = np.maximum(since, until), less(a.pitches, b.pitches)
        shared = np.minimum(a.offsets[:, None], b.offsets) - np.maximum(a.onsets[:, None], b.onsets)
        shared, leaps = np.maximum(shared, 0), np.abs(intervals)
        nearness = np.exp(-np.minimum(np.maximum(gaps, 0) / _NEAR_SECONDS, 30))
        features = stacked(
            gaps.shape,
            follows_closely=_closeness(since, 0.08),
            follows=_closeness(since, 0.4),
            precedes_closely=_closeness(until, 0.08),
            precedes=_closeness(until, 0.4),
            overlap_of_row=shared / (a.offsets - a.onsets)[:, None],
            overlap_of_column=shared / (b.offsets - b.onsets),
            overlap=np.minimum(shared, 0.4) / 0.4,
            same_onset=_closeness(less(a.onsets, b.onsets), 0.06),
            same_offset=_closeness(less(a.offsets, b.offsets), 0.06),
            nearness=nearness,
            signed_nearness=nearness * np.sign(since - until),
            interval=np.clip(intervals / 12, -2, 2),
            is_higher=np.clip(intervals, -1, 1),
            leap=np.minimum(leaps / 8, 3),
            same_pitch=leaps == 0,
            is_overtone=np.isin(intervals, (12, 19, 24)),
            embedding_similarity=2 * a.embeddings @ b.embeddings.T - 1,
            same_timbre=np.log(np.exp(a.timbres) @ np.exp(b.timbres).T + 0.003) / 2 + 1.3,
            other_kind=np.abs(less(a.decays, b.decays)),
            level_distance=np.minimum(np.abs(less(a.levels, b.levels)), 3) - 0.8,
            bend_distance=4 * np.abs(less(a.bends, b.bends)),
            vibrato_distance=4 * np.abs(less(a.vibratos, b.vibratos)),
            mass_of_column=masses(b) - 0.5,
            unison_of_column=b.unison,
            **self._spectra(rows, columns),
        )
        return features, nearness

    def _spectra(self, rows: Array | slice, columns: Array | slice) -> dict[str, Any]:
        notes, sides = self.notes, (rows, columns)
        trust = [self.trust[side] for side in sides]

        def by_frequency(values: Array) -> list[Array]:
            laid = [np.zeros((len(part), 128 + _HARMONIC_STEPS[-1]), np.float32) for part in trust]
            for spectrum, side in zip(laid, sides, strict=True):
                steps = notes.pitches[side, None].astype(int) + _HARMONIC_STEPS
                np.put_along_axis(spectrum, steps, values[side], axis=1)
            return laid

        by_harmonic = _distances([self.shapes[side] for side in sides], trust, usual=1.5)
        trust = by_frequency(self.trust)
        by_hertz = _distances(by_frequency(self.shapes), trust, usual=1.5)
        room = delay = pan = np.zeros(1)
        if self.is_stereo:
            # In a room, each place has its own level and phase difference at each frequency.
            phases = notes.phase_differences
            places = notes.level_differences, phases.real, phases.imag
            room = np.sum([_distances(by_frequency(p), trust, 0.25)[0] for p in places], 0) / 2
            delay = 2 * self.delays[rows] @ self.delays[columns].T
            pan = 3 * np.abs(self.pans[rows, None] - self.pans[columns]) - 0.7
        return {
            "harmonic_distance": by_harmonic[0],
            "harmonic_evidence": by_harmonic[1],
            "spectral_distance": by_hertz[0],
            "spectral_evidence": by_hertz[1],
            "is_stereo": self.is_stereo,
            "room_distance": room,
            "delay_similarity": delay,
            "pan_distance": pan,
        }


def _ranks(pitches: Array, weights: Array) -> Array:
    """Return the fraction of all weight that lies under each pitch, with half of its own."""
    sums = np.bincount(pitches.astype(int), weights)
    return np.asarray((np.cumsum(sums) - sums / 2)[pitches.astype(int)] / sums.sum())


def _weighted(values: Array, weights: Array) -> Array:
    return np.asarray((values * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-6))


def _closeness(differences: Array, scale: float) -> Array:
    return np.asarray(1 / (1 + np.square(differences / scale)))


def _distances(
    values: Sequence[Array], trust: Sequence[Array], usual: float
) -> tuple[Array, Array]:
    """Return the log of the weighted mean square difference over the `usual`, and its evidence."""
    (a, b), (trust_a, trust_b) = values, trust
    evidence = trust_a @ trust_b.T
    squares = (trust_a * a**2) @ trust_b.T + trust_a @ (trust_b * b**2).T
    squares -= 2 * (trust_a * a) @ (trust_b * b).T
    distances = np.log((np.abs(squares) / usual + 0.3) / (evidence + 0.3) + 0.02)
    return distances, np.sqrt(evidence) - 0.7
