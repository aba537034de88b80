"""The bleed in each channel of a take, block by block."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from .._analysis.declipping import declipped
from .._core.threads import own_threads
from .._core.validation import Array
from .._synthesis.joint_filter import guided_images, long_framing
from .guides import by_levels, with_notes
from .roles import Roles
from .take import Take

_WINDOW_SECONDS = 1.0
_KEPT = 0.1  # of the guides, which suffer less where players move
_BLOCK_VALUES = 12e6  # samples of all close microphones; each takes about 100 bytes
_SHORTEST_BLOCK, _LONGEST_BLOCK = 20, 45  # seconds; players move, so a longer one gains nothing
_MARGIN_SECONDS, _SHORTEST_PART = 0.5, 4


def bleed_blocks(take: Take, roles: Roles, checkpoint: Any) -> Iterator[tuple[Array, Array]]:
    """Yield consecutive (n_channels, n) samples, with the bleed in them."""
    reader, margin = take.reader(), round(_MARGIN_SECONDS * take.sample_rate)
    edges = _edges(take, sum(map(len, roles.groups)))
    samples = tail = np.empty((take.n_channels, 0))
    was_playing = np.zeros(take.n_channels, bool)
    for start, stop in pairwise(edges):
        is_last, first = stop == edges[-1], max(start - margin, 0)
        samples = np.hstack([samples, reader.read(stop + margin * (not is_last) - reader.position)])
        is_playing = np.asarray(samples[:, start - first : stop - first].any(axis=1))
        bleed = bleed_of(samples, take.sample_rate, roles, is_playing, checkpoint)
        # Where a file starts or ends, only one of the two blocks knows its bleed.
        fade = np.cos(np.linspace(0, np.pi / 2, n := tail.shape[1])) ** 2
        fade = np.where((was_playing == is_playing)[:, None], fade, was_playing[:, None])
        bleed[:, :n] += fade * (tail - bleed[:, :n])
        done = samples.shape[1] - 2 * margin * (not is_last)
        yield samples[:, :done], bleed[:, :done]
        samples, tail, was_playing = samples[:, done:].copy(), bleed[:, done:].copy(), is_playing
        del bleed


def _edges(take: Take, n_microphones: int) -> list[int]:
    """A filter holds for one set of microphones, so a block ends where a file starts or ends."""
    rate, times = take.sample_rate, sorted({time for span in take.spans for time in span})
    parts = [0]
    for time in times:
        if min(time - parts[-1], times[-1] - time) >= _SHORTEST_PART * rate:
            parts.append(time)
    most = np.clip(
        _BLOCK_VALUES / max(n_microphones, 1), _SHORTEST_BLOCK * rate, _LONGEST_BLOCK * rate
    )
    edges = [0]
    for start, stop in pairwise([*parts, times[-1]]):
        count = int(np.ceil((stop - start) / most))
        edges += [start + (stop - start) * (k + 1) // count for k in range(count)]
    return edges


@own_threads()
def bleed_of(
    samples: Array, sample_rate: int, roles: Roles, is_playing: Array, checkpoint: Any
) -> Array:
    """Return the bleed in (n_channels, n_samples). A channel that is on nobody has none."""
    groups = [live for group in roles.groups if (live := [k for k in group if is_playing[k]])]
    bleed = np.zeros(samples.shape, np.float32)
    if len(groups) < 2:
        return bleed
    channels = [k for group in groups for k in group]
    players = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    # No other microphone shares the distortion of a clipped one, so the filter would spread it.
    audio = np.array([declipped(samples[k].astype(np.float32), sample_rate) for k in channels])
    audio -= (offsets := audio.mean(axis=1, keepdims=True))
    scales = (roles.gains[channels, None] * (float(np.abs(audio).max()) or 1)).astype(np.float32)
    audio /= scales

    framing = long_framing(_WINDOW_SECONDS, sample_rate, audio.shape)
    wanted = np.column_stack([players, np.arange(len(players))])
    is_near, best = players == np.c_[: len(groups)], np.flatnonzero(np.diff(players, prepend=-1))

    def filtered(guides: Array, rows: Array) -> Array:
        return guided_images(audio, guides[:, None], framing, rows, is_near=is_near)

    guides = filtered(by_levels(audio[best], sample_rate), wanted[best])
    guides = with_notes(audio[best], guides, sample_rate, checkpoint)
    clean = filtered(guides, wanted)
    clean[best] += _KEPT * (guides - clean[best])
    for row, k in enumerate(channels):
        bleed[k] = samples[k] - (clean[row] * scales[row] + offsets[row])
    for copy, (original, factor) in roles.copies.items():
        bleed[copy] = factor * bleed[original]
    return bleed
