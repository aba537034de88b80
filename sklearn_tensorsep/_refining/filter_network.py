"""A small network that corrects the Wiener filter, bin by bin, for what a model of notes misses.

It sees only how the sources' models and first estimates compare in and around a bin, so it is the
same for every instrument and for any number of sources. Each source's estimate is a coherent part
C and a masked part W of the rest, and K is the STFT of the audio that they make. The network adds
D to that, and takes the sum of what it added from all:

    D_j = a_j C_j + b_j W_j + c_j K_j + d_j X,    S_j = K_j + D_j - m_j sum_k D_k,    sum_j m_j = 1.
"""

from itertools import pairwise, product
from typing import Any

import numpy as np

from .._core.threads import in_turns, own_threads
from .._core.validation import Array
from .._networks.checkpoints import Weights
from .._networks.layers import dense, layer, softmax, weighted_sum
from .filter_features import Estimates, Features

N_MIXING_LAYERS = 2
# It works on segments as long as those it learned from, with a little context on each side.
_SECONDS, _BEFORE, _AFTER = 6.0, 1.0, 0.3


@own_threads()
def refined(weights: Weights, channels: list[Estimates], first_frame: int) -> Array:
    """Return (n_sources, n_frames, n_channels, n_bins), corrected from `first_frame` on."""
    images = np.stack([channel.consistent for channel in channels], axis=2)
    n_frames, seconds = images.shape[1] - first_frame, channels[0].frame_seconds
    count = int(np.clip(round(n_frames * seconds / _SECONDS), 1, n_frames))
    edges = (first_frame + np.linspace(0, n_frames, count + 1).astype(int)).tolist()
    jobs = list(product(range(len(channels)), pairwise(edges)))

    def correct(first: int, last: int) -> None:
        for channel, (start, stop) in jobs[first:last]:
            origin = max(start - round(_BEFORE / seconds), 0)
            segment = channels[channel].during(origin, stop + round(_AFTER / seconds))
            features = Features(segment)
            for frames, bins in features.audible_bins(start - origin, stop - origin):
                parts = [part[:, frames, bins] for part in segment[:3]]
                found = corrections_of(weights, features.at(frames, bins), *parts)
                images[:, origin + frames, channel, bins] = parts[2] + found

    if images.size:
        in_turns(correct, len(jobs), 1000 * images.size)
    return images


def corrections_of(
    weights: Weights, features: Any, coherent: Any, shared: Any, consistent: Any
) -> Any:
    """Map (n_sources, n, n_features) and (..., n_sources, n) estimates to changes that sum to 0."""
    hidden = layer(weights, "read", features)
    masks = softmax(4 * features[..., :1], 0)
    for index in range(N_MIXING_LAYERS):
        rivals = dense(weights, f"rivals{index}", weighted_sum(masks, hidden))
        hidden = layer(weights, f"mix{index}", hidden, rivals, onto=hidden)
    outputs = dense(weights, "output", hidden)
    changes = outputs[..., 0] * coherent + outputs[..., 1] * shared
    changes = changes + outputs[..., 2] * consistent
    changes = changes + outputs[..., 3] * masks[..., 0] * consistent.sum(-2)[..., None, :]
    return (
        changes - softmax(outputs[..., 4] + 2 * features[..., 0], 0) * changes.sum(-2)[..., None, :]
    )
