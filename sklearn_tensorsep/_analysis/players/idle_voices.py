"""Long segments in which a voice has nothing to play.

An idle voice always finds some use, such as taking the notes that lie nearer to its register, so
it seldom rests by itself. But another voice could then do its work at almost no loss.
"""

import numpy as np

from ..._core.kernels.compiling import kernel
from ..._core.validation import Array

_LEAST_USE = 0.04  # what a voice must add to an average frame; inner voices add about 0.1
_SWITCH_SECONDS = 2.0  # the idleness that pays for going out, or for coming back


def find_idle_spans(losses: Array, frame_seconds: float) -> Array:
    """Return whether each voice is out in each frame, (n_voices, n_frames).

    `losses[i, j, t]` is what the tracker's score loses if voice i rests and voice j may take over.
    Going out saves `_LEAST_USE` less the least such loss per frame. The voice that saves most goes
    out first, and the others are then judged without it.
    """
    out = np.zeros(losses.shape[1:], bool)
    switch = _LEAST_USE * _SWITCH_SECONDS / frame_seconds
    for _ in range(len(losses)):
        # A voice that is out cannot take over, and a frame in which all are idle says nothing.
        use = np.where(out[None], np.inf, losses).min(axis=1)
        savings = np.where(out, 0, _LEAST_USE - np.minimum(use, 10 * _LEAST_USE))
        savings *= losses.max(axis=(0, 1), where=np.isfinite(losses), initial=0) > _LEAST_USE
        spans = np.array([_worthwhile(row, switch) for row in savings]) & ~out
        best = int((savings * spans).sum(axis=1).argmax())
        if not spans[best].any():
            break
        out[best] |= spans[best]
    return out


@kernel
def _worthwhile(savings: Array, switch: float) -> Array:
    """Viterbi over in and out. A voice is in before the first frame and after the last."""
    lead = np.empty(len(savings))  # the best score of being out, over that of being in
    carried = -switch
    for t in range(len(savings)):
        lead[t] = carried + savings[t]
        carried = min(max(lead[t], -switch), switch)
    spans, is_out = np.zeros(len(savings), np.bool_), False
    for t in range(len(savings) - 1, -1, -1):
        is_out = lead[t] > (-switch if is_out else switch)
        spans[t] = is_out
    return spans
