"""New mixtures from a few tracks: transposed, remixed, with rests, and recorded anew."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._analysis.pitch.log_spectra import RATE
from .._core.validation import Array
from .corpus import Subset
from .made_up.players import made_up_stems
from .made_up.sampler import as_section
from .stems import CURVE_STEP, Stem, Track, excerpt, lines_of, resampled
from .studio import Studio

_TRANSPOSED, _MOST_SEMITONES = 0.6, 3
_REMIXED, _THINNED, _RESTING = 0.15, 0.25, 0.35
_NARROWED = 0.3  # of stereo tracks, to one channel
_SECONDS_PER_REST = 14
_MOST_LINES = 6
_SECTIONS = 0.17  # of ensembles


class Augmentation(NamedTuple):
    """What a network's examples are made of."""

    seconds: float
    spread: float = 0.0  # the fraction of mono tracks whose stems get places between two channels
    keeps_count: bool = False  # whether a track's number of stems must stay
    needs_ensemble: bool = False  # whether a player alone is joined by others
    # Ensembles also play in halls and as sections, and made-up ones stand for what was known.
    is_ensemble: bool = False


class Mixture(NamedTuple):
    """Stems with their labels, and how they are to be recorded: as they are, without a `studio`."""

    stems: list[Stem]
    sample_rate: int
    studio: Studio | None
    n_channels: int

    def images(self) -> Array:
        """Return (n_stems, n_channels, n_samples)."""
        audio = [stem.audio for stem in self.stems]
        if self.studio:
            return self.studio.images(audio, self.n_channels)
        return np.array([np.broadcast_to(a, (self.n_channels, a.shape[1])) for a in audio])

    def recorded_images(self) -> Array:
        """Return them at the track's sample rate, for which a pipeline's windows are set."""
        return np.array([resampled(image, RATE, self.sample_rate) for image in self.images()])

    def audio(self) -> Array:
        """Return (n_channels, n_samples), at an RMS of 1."""
        if self.studio:
            return self.studio.mix([stem.audio for stem in self.stems], self.n_channels)
        total = self.images().sum(axis=0)
        return np.asarray(total / (total.std() or 1))


def mixtures(
    subset: Subset,
    plan: Augmentation,
    studio: Studio,
    plain: float,
    made_up: float,
    random: np.random.Generator,
) -> Iterator[Mixture]:
    """Yield mixtures without end. The fraction `plain` of them are left as they were recorded.

    In the fraction `made_up`, a made-up ensemble takes the track's place.
    """
    for track, *others in subset.draws(plan.seconds, random):
        is_plain = random.random() < plain
        if plan.is_ensemble and random.random() < made_up:
            count = max(len(track.stems), 2) if plan.keeps_count else None
            stems = made_up_stems(1.2 * plan.seconds, count, random)  # enough to be transposed
            track, others, is_plain = track._replace(stems=stems), [], False
        stems = _passage(track, studio.n_samples, not is_plain, random)
        stranger = partial(_any_stem, others or [track], studio.n_samples, random)
        if not is_plain:
            stems = _remixed(stems, stranger, plan.keeps_count, random)
        if plan.needs_ensemble and len(track.stems) == 1 and len(lines_of(stems)) < 2:
            stems.append(stranger())
        if plan.is_ensemble and not is_plain and random.random() < _SECTIONS:
            stems = _as_sections(stems, random)
        n_channels = max(len(stem.audio) for stem in stems)
        if not is_plain and n_channels == 2 and random.random() < _NARROWED:
            side, n_channels = random.choice([0, -1]), 1
            stems = [stem._replace(audio=stem.audio[[side]]) for stem in stems]
        elif not is_plain and random.random() < plan.spread:
            n_channels = 2
        yield Mixture(stems, track.sample_rate, None if is_plain else studio, n_channels)


def _passage(
    track: Track, n_samples: int, may_transpose: bool, random: np.random.Generator
) -> list[Stem]:
    is_moved = may_transpose and random.random() < _TRANSPOSED
    shift = int(random.integers(-_MOST_SEMITONES, _MOST_SEMITONES + 1)) * is_moved
    spare = track.stems[0].n_samples - n_samples * 2 ** (shift / 12)
    start = int(random.uniform(0, max(spare, 0)))
    return [excerpt(stem, start, n_samples, shift) for stem in track.stems]


def _any_stem(tracks: list[Track], n_samples: int, random: np.random.Generator) -> Stem:
    track = tracks[random.integers(len(tracks))]
    stem = track.stems[random.integers(len(track.stems))]
    return _passage(track._replace(stems=[stem]), n_samples, True, random)[0]


def _remixed(
    stems: list[Stem], stranger: Callable[[], Stem], keeps_count: bool, random: np.random.Generator
) -> list[Stem]:
    """Leave out a stem, bring in one from elsewhere, and let players rest."""
    is_thinned, is_joined = random.random(2) < (_THINNED, _REMIXED)
    if len(stems) > 1 and (is_joined if keeps_count else is_thinned):
        del stems[random.integers(len(stems))]
    elif keeps_count:
        is_joined = False
    if is_joined and (keeps_count or len(lines_of(stems)) < _MOST_LINES):
        stems.append(stranger())
    if len(stems) > 1 and random.random() < _RESTING:
        stems = [_with_rests(stem, random) for stem in stems]
    return stems


def _as_sections(stems: list[Stem], random: np.random.Generator) -> list[Stem]:
    """Give each sustained line to several players."""
    count, spread = int(random.integers(2, 7)), random.uniform(0.06, 0.28)
    return [
        stem._replace(audio=as_section(stem.audio, count, spread, random))
        if len(stem.lines) == 1 and not stem.lines[0].decays
        else stem
        for stem in stems
    ]


def _with_rests(stem: Stem, random: np.random.Generator) -> Stem:
    """Mute a singer or a sustained line for some seconds, from one note's start to another's."""
    if stem.curve is None and not (len(stem.lines) == 1 and not stem.lines[0].decays):
        return stem
    seconds, audio, curve = stem.n_samples / RATE, stem.audio.copy(), stem.curve
    notes = stem.lines[0].notes if stem.lines else np.empty((0, 3))
    for _ in range(random.poisson(seconds / _SECONDS_PER_REST)):
        first = random.uniform(-2, seconds)
        last = first + random.uniform(2, 6)
        if stem.lines:
            onsets = notes[:, 0]
            first, last = (onsets[onsets >= at].min(initial=seconds + 1) for at in (first, last))
            if first == last:
                continue
            notes = notes[(onsets < first) | (onsets >= last)]
            notes[:, 1] = np.where(notes[:, 0] < first, np.minimum(notes[:, 1], first), notes[:, 1])
        if curve is not None:
            times = np.arange(len(curve)) * CURVE_STEP
            curve = np.where((times >= first) & (times < last), np.nan, curve)
        corners = np.array([first - 0.04, first, max(last - 0.03, first), last]) * RATE
        audio *= np.interp(np.arange(stem.n_samples), corners, [1, 0, 0, 1])
    lines = tuple(line._replace(notes=notes) for line in stem.lines if len(notes))
    return Stem(audio, stem.part, lines, curve)
