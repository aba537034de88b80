"""A score as `VoiceNTF` uses it: on the frames, and beside the notes that are heard."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._analysis.alignment.findings import summary, warn_of_misfits
from ..._analysis.alignment.following import follow_score, judge_score
from ..._analysis.alignment.rolls import heard_rows
from ..._analysis.alignment.score_fit import score_fit
from ..._analysis.alignment.warping import align_notes, audio_chroma
from ..._analysis.pitch.contours import Contours, contours_of_score, frames_of_notes
from ..._analysis.players.cues import Role
from ..._analysis.players.heard_notes import HeardNotes
from ..._analysis.players.traits import Traits
from ..._core.scales import hz_to_midi
from ..._core.validation import Array
from ..._data.hints import Hints, Stretch, source_labels
from ..._data.instruments import INSTRUMENTS
from .cast import Cast
from .note_finder import NoteFinder

_LEAST_SCORE_FIT = 1.8  # of `score_fit`, where a wrong score has about 1
_GUESS_SECONDS = 0.5  # of heard notes, that outweigh what a part's name or program says


class Written(NamedTuple):
    """Notes at the performance's tuning, where they are missing, and what aligning found."""

    contours: Contours
    unscored: Sequence[Stretch] = ()
    alignment: str | None = None


def written_notes(
    hints: Hints, cast: Cast, finder: NoteFinder, heard: HeardNotes | None, align: bool
) -> Written:
    """Follow or judge the score by the heard notes, and without those by the spectral peaks."""
    notes = [note for note in hints["notes"] or () if cast.is_pitched[note[0]]]
    may_align, seconds = not hints["aligned"], len(finder.X) * finder.frame_seconds
    if not notes or hints["unscored"] is not None:
        return Written(_on_frames(notes, finder)[0], hints["unscored"] or ())
    if heard is not None and len(heard.traits.pitches):
        is_followed, names = align and may_align, source_labels(hints, len(cast.roles))
        found = (follow_score if is_followed else judge_score)(
            notes, heard_rows(heard.traits), seconds
        )
        warn_of_misfits(found, names, may_align)
        alignment = summary(found, names, seconds) if is_followed else None
        return Written(_on_frames(found.notes, finder)[0], found.unscored, alignment)
    if align and may_align:
        notes = list(align_notes(notes, audio_chroma(finder.peaks), finder.frame_seconds))
    contours, fit = _on_frames(notes, finder)
    if fit < _LEAST_SCORE_FIT and finder.peaks.heights.any():
        advice = " If only its timing differs, set align=True (--align)." * (
            may_align and not align
        )
        warnings.warn(
            "The score does not fit the recording: its notes explain hardly more than wrong "
            f"ones would. Check the piece and its key.{advice}",
            stacklevel=2,
        )
    return Written(contours)


def written_shares(
    heard: HeardNotes, contours: Contours, n_sources: int, frame_seconds: float
) -> Array:
    """Return the share of each heard note that each source has written, (n_notes, n_sources)."""
    (traits, tuning), stride = heard, contours.frames.max(initial=0) + 2
    starts, stops = frames_of_notes(traits.onsets, traits.offsets, stride - 1, frame_seconds)
    cells = np.rint(contours.pitches - tuning) * stride + contours.frames
    shares = np.zeros((len(starts), n_sources))
    for source in np.unique(contours.sources):
        own = np.unique(cells[contours.sources[contours.notes] == source])
        first, last = (
            np.searchsorted(own, traits.pitches * stride + edge) for edge in (starts, stops)
        )
        shares[:, source] = last - first
    return np.asarray(shares * frame_seconds / (traits.offsets - traits.onsets)[:, None])


def heard_decays(traits: Traits, shares: Array, cast: Cast, hints: Hints) -> Array:
    """Whether each source's notes decay: by its instrument, else by a vote of its heard notes."""
    votes = ((2 * traits.decays - 1) * (traits.offsets - traits.onsets)) @ shares
    for source, name in enumerate((hints["likely_instruments"] or ())[: len(votes)]):
        votes[source] += _GUESS_SECONDS * (2 * INSTRUMENTS[name].decays - 1) if name else 0
    return np.where(np.isnan(named := cast.decays()), votes > 0, named)


def whole_cast(cast: Cast) -> Cast:
    """Make players of all, from low to high. A score's ranges need not hold where it is wrong."""
    pitched = sorted(np.flatnonzero(cast.is_pitched).tolist(), key=lambda k: cast.roles[k].usual)
    roles: list[Role] = [
        role if k in cast.players else role._replace(span=None) for k, role in enumerate(cast.roles)
    ]
    return cast._replace(roles=roles, players=np.array(pitched, int))


def open_chances(
    traits: Traits, chances: Array, shares: Array, cast: Cast, unscored: Sequence[Stretch]
) -> Array:
    """Keep the chances of `whole_cast`'s players only where the score leaves their notes open.

    The parts were heard blind, so each is first matched to the source whose written notes it has.
    """
    players = whole_cast(cast).players
    likeness = (shares[:, players].T * (traits.offsets - traits.onsets)) @ chances
    chances = chances[:, linear_sum_assignment(likeness + np.eye(len(players)), maximize=True)[1]]
    middles, is_open = (traits.onsets + traits.offsets) / 2, np.zeros(chances.shape, bool)
    is_open[:, np.isin(players, cast.players)] = True
    for source, start, stop in unscored:
        is_open[np.ix_((middles >= start) & (middles < stop), players == source)] = True
    kept = (chances + 0.01) * is_open
    # What nobody has written goes to those who are free to play it, whoever it sounds like.
    is_unwritten = shares.max(axis=1, keepdims=True) < 0.5
    scales = chances.max(axis=1, keepdims=True) / (kept.max(axis=1, keepdims=True) + 1e-9)
    return np.asarray(np.minimum(kept * np.where(is_unwritten, scales, 1), 1))


def _on_frames(
    notes: Sequence[Sequence[float]] | Array, finder: NoteFinder
) -> tuple[Contours, float]:
    """Lay the notes under the Nyquist frequency on the frames. Also return how well they fit."""
    rows = np.reshape(notes, (-1, 4))
    rows = rows[rows[:, 3] < hz_to_midi(finder.axis.sample_rate / 2)]
    contours = contours_of_score(rows, len(finder.X), finder.frame_seconds)
    if not len(rows):
        return contours, 0.0
    offset, fit = score_fit(finder.peaks, contours)
    return contours._replace(pitches=contours.pitches + offset), fit
