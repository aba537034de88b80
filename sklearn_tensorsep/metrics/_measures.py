"""BSS-eval versions 3 and 4, and two plainer ratios."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._bss.measures import LIMIT_DB, N_TAPS, best_match, image_tables, source_tables
from .._bss.stems import as_pair, audible
from .._bss.windowed import sounding, window_scores
from .._core.public import public
from .._core.validation import Array, check_integer, check_option, check_sample_rate

_WINDOW = 30 * 44100
_HOP = 15 * 44100


@public("sklearn_tensorsep.metrics")
class SourceScores(NamedTuple):
    """Decibels per reference; `estimate[permutation[i]]` was scored against `reference[i]`."""

    sdr: Array
    sir: Array
    sar: Array
    permutation: Array


@public("sklearn_tensorsep.metrics")
class ImageScores(NamedTuple):
    """Decibels per reference; `estimate[permutation[i]]` was scored against `reference[i]`."""

    sdr: Array
    isr: Array
    sir: Array
    sar: Array
    permutation: Array


@public("sklearn_tensorsep.metrics")
class WindowScores(NamedTuple):
    """Decibels of BSS-eval version 4, each of shape (n_sources, n_windows)."""

    sdr: Array
    isr: Array
    sir: Array
    sar: Array


def bss_eval(
    reference: ArrayLike, estimate: ArrayLike, *, filter_length: int = N_TAPS, permute: bool = True
) -> SourceScores:
    """Measure distortion, interference and artefacts, forgiving a filter of each source.

    These are the measures for sources of Vincent, Gribonval and Févotte, "Performance
    measurement in blind audio source separation". A silent reference scores NaN, with a
    warning, and a silent estimate scores -120 dB.

    Parameters
    ----------
    reference, estimate : array of shape (n_sources, [n_channels,] n_samples)
        The true and the separated sources. Channels are summed; if that would cancel a
        reference, each channel is scored and the figures are averaged.
    filter_length : int
        Taps of the filter that is forgiven.
    permute : bool
        Whether to match estimates to references for the best mean SIR, or keep their order.

    Returns
    -------
    SourceScores
        `sdr`, `sir`, `sar` and `permutation`, each of shape (n_sources,).
    """
    return SourceScores(*_evaluate(_sources, reference, estimate, filter_length, permute)[0])


def bss_eval_images(
    reference: ArrayLike, estimate: ArrayLike, *, filter_length: int = N_TAPS, permute: bool = True
) -> ImageScores:
    """Measure estimates of each source as it sounds in every channel.

    The SDR forgives nothing. Filtering and misplacement count as spatial distortion, the ISR.

    Parameters
    ----------
    reference, estimate : array of shape (n_sources, [n_channels,] n_samples)
        The true and the separated images.
    filter_length, permute
        As in `bss_eval`.

    Returns
    -------
    ImageScores
        `sdr`, `isr`, `sir`, `sar` and `permutation`, each of shape (n_sources,).
    """
    return ImageScores(*_evaluate(image_tables, reference, estimate, filter_length, permute)[0])


def bss_eval_framewise(
    reference: ArrayLike,
    estimate: ArrayLike,
    *,
    window: int = _WINDOW,
    hop: int = _HOP,
    filter_length: int = N_TAPS,
    permute: bool = False,
) -> SourceScores:
    """Apply `bss_eval` to each whole window. Audio too short for two is scored as one.

    Parameters
    ----------
    reference, estimate : array of shape (n_sources, [n_channels,] n_samples)
        The true and the separated sources.
    window, hop : int
        The length of a window and the step between windows, in samples.
    filter_length, permute
        As in `bss_eval`. With `permute`, each window is matched on its own.

    Returns
    -------
    SourceScores
        Fields of shape (n_sources, n_windows), NaN where a reference rests.
    """
    frames = _evaluate(_sources, reference, estimate, filter_length, permute, (window, hop))
    return SourceScores(*map(np.column_stack, zip(*frames, strict=True)))


def bss_eval_images_framewise(
    reference: ArrayLike,
    estimate: ArrayLike,
    *,
    window: int = _WINDOW,
    hop: int = _HOP,
    filter_length: int = N_TAPS,
    permute: bool = False,
) -> ImageScores:
    """Apply `bss_eval_images` to each whole window.

    Parameters
    ----------
    reference, estimate : array of shape (n_sources, [n_channels,] n_samples)
        The true and the separated images.
    window, hop, filter_length, permute
        As in `bss_eval_framewise`.

    Returns
    -------
    ImageScores
        Fields of shape (n_sources, n_windows), NaN where a reference rests.
    """
    frames = _evaluate(image_tables, reference, estimate, filter_length, permute, (window, hop))
    return ImageScores(*map(np.column_stack, zip(*frames, strict=True)))


def bss_eval_v4(reference: ArrayLike, estimate: ArrayLike, sample_rate: int) -> WindowScores:
    """Measure images in each second, as museval does for the figures published on MUSDB18.

    This is version 4, of Stöter, Liutkus and Ito, "The 2018 Signal Separation Evaluation
    Campaign". Its SDR forgives nothing, not even a gain. Papers give the median over windows,
    `np.nanmedian(scores.sdr, axis=1)`, and then over tracks.

    Parameters
    ----------
    reference, estimate : array of shape (n_sources, [n_channels,] n_samples)
        The true and the separated images, in the same order.
    sample_rate : int
        Samples per second, and so in a window. What is left after the last whole one only helps
        to fit the filters. Shorter audio is one window.

    Returns
    -------
    WindowScores
        `sdr`, `isr`, `sir` and `sar`, each of shape (n_sources, n_windows). A window in which any
        reference or estimate is silent is NaN for all sources.
    """
    check_sample_rate(sample_rate)
    true, separated = as_pair(reference, estimate)
    scores = WindowScores(*window_scores(true, separated, sample_rate))
    if np.isnan(scores.sdr).all():
        resting = (~sounding(side, sample_rate).all(axis=1) for side in (true, separated))
        references, estimates = (np.flatnonzero(side).tolist() for side in resting)
        warnings.warn(
            f"In every window one of the references {references} or the estimates {estimates} is "
            "silent, so all scores are NaN.",
            stacklevel=2,
        )
    return scores


def si_sdr(reference: ArrayLike, estimate: ArrayLike) -> Array:
    """Return the scale-invariant SDR, which forgives only a gain. No mean is removed.

    Parameters
    ----------
    reference, estimate : array of shape (n_sources, [n_channels,] n_samples)
        Sources in the same order. Channels are treated as in `bss_eval`.

    Returns
    -------
    ndarray of shape (n_sources,)
        Decibels.
    """
    return _in_order("si_sdr", reference, estimate)


def snr(reference: ArrayLike, estimate: ArrayLike) -> Array:
    """Return the ratio of each source's energy to its error's, over all channels.

    Parameters
    ----------
    reference, estimate : array of shape (n_sources, [n_channels,] n_samples)
        Sources in the same order.

    Returns
    -------
    ndarray of shape (n_sources,)
        Decibels. A silent estimate scores 0.
    """
    return _in_order("snr", reference, estimate)


def _sources(reference: Array, estimate: Array, n_taps: int) -> dict[str, Array]:
    return source_tables(reference, estimate, ("sdr", "sir", "sar"), n_taps)


def _in_order(metric: str, reference: ArrayLike, estimate: ArrayLike) -> Array:
    scores = np.diag(source_tables(*as_pair(reference, estimate), [metric])[metric]).copy()
    _warn_of_silence(np.isnan(scores), "")
    return scores


def _evaluate(
    measure: Callable[[Array, Array, int], dict[str, Array]],
    reference: ArrayLike,
    estimate: ArrayLike,
    n_taps: int,
    permute: bool,
    framing: tuple[int, int] | None = None,
) -> list[list[Array]]:
    """Return, for each window, the matched figures and then the match."""
    check_integer("filter_length", n_taps)
    check_option("permute", permute, (True, False))
    true, separated = as_pair(reference, estimate)
    spans = _windows(true.shape[2], *framing) if framing else [slice(None)]
    rows = np.arange(len(true))
    frames = []
    for span in spans:
        tables = measure(true[..., span], separated[..., span], n_taps)
        is_alone = audible(true[..., span]).sum() == 1  # nothing can interfere, so all SIRs tie
        match = best_match(tables["sdr" if is_alone else "sir"]) if permute else rows
        if is_alone:
            tables["sir"][tables["sir"] > -LIMIT_DB] = np.inf
        frames.append([*(table[rows, match] for table in tables.values()), match])
    silent = np.isnan(sum(frame[0] for frame in frames))
    _warn_of_silence(silent, " in some windows" if len(spans) > 1 else "")
    return frames


def _windows(n_samples: int, window: int, hop: int) -> list[slice]:
    check_integer("window", window)
    check_integer("hop", hop)
    spans = [slice(start, start + window) for start in range(0, n_samples - window + 1, hop)]
    return spans if len(spans) > 1 else [slice(None)]


def _warn_of_silence(silent: Array, where: str) -> None:
    if silent.any():
        sources = np.flatnonzero(silent).tolist()
        warnings.warn(f"References {sources} are silent{where}, and score NaN.", stacklevel=4)
