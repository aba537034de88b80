"""Changing tempo and pitch apart, in bounded memory, with Signalsmith Stretch."""

from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from .._core.validation import Array
from .._data.framing import default_framing

_OVERLAP_SECONDS = 1.0  # of the result, between one chunk and the next
_SILENCE_SECONDS = 0.25  # around each chunk, since the library fades in and out


def retimed(
    chunks: Iterable[Array], sample_rate: int, tempo: float, semitones: float
) -> Iterator[Array]:
    """Yield consecutive (n_mixes, n_channels, n) chunks at another tempo and pitch.

    The library's own transposition is up to 9 cents out, which a singer would hear. So it only
    stretches, and the pitch is changed by resampling.
    """
    ratio = 2 ** (semitones / 12)
    if tempo != ratio:
        chunks = _stretched(chunks, sample_rate, tempo / ratio)
    return _resampled(chunks, ratio) if semitones else iter(chunks)


def _stretched(chunks: Iterable[Array], rate: int, speed: float) -> Iterator[Array]:
    """The library forgets its phases after each call, so chunks overlap and are blended."""
    position, held, tail = 0, None, np.empty((0, 0, 0))
    for chunk in chunks:
        audio = chunk if held is None else np.concatenate([held, chunk], axis=2)
        held = audio[..., -round(_OVERLAP_SECONDS * speed * rate) :].copy()
        stop = position + audio.shape[2]
        first, middle, last = (round(n / speed) for n in (position, stop - held.shape[2], stop))
        result = np.array([_at_speed(mix, rate, speed, max(last - first, 1)) for mix in audio])
        for leaving, coming in zip(tail, result, strict=False):
            head = coming[:, : leaving.shape[1]]
            head[:] = _blended(leaving, head, rate)
        position, tail = stop - held.shape[2], result[..., middle - first :]
        yield result[..., : middle - first]
    if len(tail):
        yield tail


def _at_speed(audio: Array, rate: int, speed: float, n_samples: int) -> Array:
    try:
        from python_stretch.Signalsmith import Stretch
    except ImportError:
        raise ImportError(
            "Changing the tempo or the pitch needs python-stretch. On Linux on ARM it is not "
            "installed by default, since it must be compiled: pip install python-stretch"
        ) from None
    stretch, silence = Stretch(0), round(_SILENCE_SECONDS * rate * max(speed, 1))
    stretch.preset(len(audio), rate)
    stretch.timeFactor = speed
    level = float(np.abs(audio).max()) or 1  # it takes faint audio for silence
    padded = np.pad(audio / level, ((0, 0), (silence, silence))).astype(np.float32, order="C")
    return level * np.asarray(stretch.process(padded))[:, round(silence / speed) :][:, :n_samples]


def _blended(leaving: Array, coming: Array, rate: int) -> Array:
    """Turn each partial's phase from one to the other. In a plain cross-fade some would cancel."""
    framing = default_framing(rate, leaving.shape[1])
    first, second = framing.forward(leaving), framing.forward(coming)
    weights = np.linspace(-0.5, 1.5, len(first)).clip(0, 1)[:, None, None]
    turns = np.angle((second * first.conj()).sum(axis=(0, 1)))
    blend = np.exp(1j * weights * turns) * (first + weights * (second / np.exp(1j * turns) - first))
    magnitudes = np.abs(first) + weights * (np.abs(second) - np.abs(first))
    return framing.inverse(magnitudes * np.exp(1j * np.angle(blend)), leaving.shape[1])


def _resampled(chunks: Iterable[Array], ratio: float) -> Iterator[Array]:
    stream = None
    for chunk in chunks:
        shape = *chunk.shape[:2], -1
        frames = np.concatenate(list(chunk)).T.astype(np.float32, order="C")
        stream = stream or soxr.ResampleStream(ratio, 1, frames.shape[1])
        yield stream.resample_chunk(frames).T.reshape(shape)
    if stream:
        yield stream.resample_chunk(frames[:0], last=True).T.reshape(shape)
