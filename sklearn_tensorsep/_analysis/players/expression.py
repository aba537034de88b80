"""How a pitch is played: its vibrato, decay and loudness, which tell players apart."""

import numpy as np

from ..._core.kernels.compiling import kernel
from ..._core.validation import Array
from ..pitch.candidates import Candidates
from ..pitch.peaks import Peaks

_REACH_SECONDS = 0.14  # either way: about one cycle of vibrato
_SAME_NOTE = 0.5  # semitones from frame to frame
_STEADY = 0.01  # semitones: what measurement alone makes a pitch waver
_OUTLIER = 4.0
_IMPORTANCE = np.array([1, 1, 0.7], np.float32)  # players change level more than style


def expression_features(peaks: Peaks, candidates: Candidates, frame_seconds: float) -> Array:
    """Return (n_frames, n_candidates, 3): vibrato, growth and level; NaN for a passing pitch.

    Along a candidate's contour, these are the mean log of the pitch's change per frame, the mean
    change of log level, and the log level itself.
    """
    levels = np.log(candidates.levels(peaks) + 1e-6)
    features = np.full((*levels.shape, 3), np.nan, np.float32)
    _follow(candidates.pitches, levels, max(2, round(_REACH_SECONDS / frame_seconds)), features)
    return features


def expression_scores(features: Array, path: Array, sources: Array) -> Array:
    """Return how like each source's present notes each candidate is, (n_sources, *shape).

    This is a Laplace log-likelihood about the source's median, less the best source's. So a feature
    counts as far as it varies more between the sources than within them.
    """
    played = np.take_along_axis(features, path[..., None], axis=1)
    owners = np.broadcast_to(sources, path.shape)
    known = ~np.isnan(played[..., 0])
    n_sources = sources.max() + 1
    if not known.any():
        return np.zeros((n_sources, *features.shape[:2]), np.float32)
    played, owners = played[known], owners[known]
    groups = (played[owners == k] if k in owners else played for k in range(n_sources))
    middles = np.array([np.median(group, axis=0) for group in groups])
    spread = np.abs(played - middles[owners]).mean(axis=0) + 1e-3
    misfit = np.minimum(np.abs(features - middles[:, None, None]) / spread, _OUTLIER) @ _IMPORTANCE
    return np.nan_to_num(misfit.min(axis=0) - misfit)


@kernel
def _follow(pitches: Array, levels: Array, reach: int, features: Array) -> None:
    """Walk from each candidate to the nearest pitch of each next frame, both ways, and average."""
    n_frames, n_candidates = pitches.shape
    for t in range(n_frames):
        for c in range(1, n_candidates):
            vibrato, growth, count = 0.0, 0.0, 0
            for direction in (-1, 1):
                here, current = t, c
                while abs(here - t) < reach and 0 <= here + direction < n_frames:
                    nearest, gap = 0, _SAME_NOTE
                    for other in range(1, n_candidates):
                        distance = abs(pitches[here + direction, other] - pitches[here, current])
                        if distance < gap:
                            nearest, gap = other, distance
                    if nearest == 0:
                        break
                    change = direction * (levels[here + direction, nearest] - levels[here, current])
                    vibrato += np.log(gap + _STEADY)
                    growth += min(max(change, -0.05), 0.05)  # attacks and releases are not decay
                    here, current, count = here + direction, nearest, count + 1
            if count >= reach and pitches[t, c] > 0:
                features[t, c, 0], features[t, c, 1] = vibrato / count, growth / count
                features[t, c, 2] = levels[t, c]
