"""Figures in decibels for every pair of a reference and an estimate.

Tables have shape (n_references, n_estimates), and the row of a silent reference is NaN.
"""

from collections.abc import Collection

import numpy as np

from .._core.validation import Array
from .projection import inner, projected_energies
from .stems import audible, mono_pairs

N_TAPS = 512
# Differences of float64 energies resolve no more than this.
LIMIT_DB = 120.0


def decibels(wanted: Array, unwanted: Array) -> Array:
    """Return the ratio within the limits; where nothing is wanted, it is the lowest."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = 10 * np.log10(wanted / np.maximum(unwanted, 0))
    return np.where(wanted > 0, np.clip(ratio, -LIMIT_DB, LIMIT_DB), -LIMIT_DB)


def source_tables(
    reference: Array, estimate: Array, metrics: Collection[str], n_taps: int = N_TAPS
) -> dict[str, Array]:
    """Return "sdr", "sir", "sar", "si_sdr" or "snr" for stems with channels."""
    tables = {}
    if on_mono := [metric for metric in metrics if metric != "snr"]:
        pairs = mono_pairs(reference, estimate)
        channels = [_mono_tables(*pair, on_mono, n_taps) for pair in pairs]
        sounds = np.array([inner(signals, signals) > 0 for signals, _ in pairs])[..., None]
        for metric in on_mono:
            total = np.sum([channel[metric] for channel in channels] * sounds, axis=0)
            tables[metric] = total / np.maximum(sounds.sum(axis=0), 1)
    if "snr" in metrics:
        tables["snr"] = decibels(*_energy_and_error(reference, estimate))
    return _without_silent(tables, reference)


def image_tables(reference: Array, estimate: Array, n_taps: int = N_TAPS) -> dict[str, Array]:
    """Return "sdr", "isr", "sir" and "sar", where a source's channels may filter each other."""
    n_sources, n_channels, n_samples = reference.shape
    rows = range(n_sources * n_channels)
    groups = [*(rows[first : first + n_channels] for first in rows[::n_channels]), rows]
    flat = reference.reshape(-1, n_samples), estimate.reshape(-1, n_samples)
    energies = projected_energies(*flat, groups, n_taps)
    energies = energies.reshape(len(groups), -1, n_channels).sum(axis=2)
    target, joint = energies[:-1], energies[-1]
    total = inner(estimate, estimate).sum(axis=1)
    true, error = _energy_and_error(reference, estimate)
    tables = {
        "sdr": decibels(true, error),
        "isr": decibels(true, error - (total - target)),
        **_interference_and_artefacts(target, joint, total),
    }
    return _without_silent(tables, reference)


def best_match(table: Array) -> Array:
    """Return each row's column, for the highest total; rows of NaN take what is left."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    return np.asarray(linear_sum_assignment(np.nan_to_num(table), maximize=True)[1])


def _mono_tables(
    reference: Array, estimate: Array, metrics: Collection[str], n_taps: int
) -> dict[str, Array]:
    tables = {}
    total = inner(estimate, estimate)
    if "si_sdr" in metrics:
        energy = inner(reference, reference)[:, None]
        scaled = inner(reference[:, None], estimate) ** 2 / np.where(energy > 0, energy, 1)
        tables["si_sdr"] = decibels(scaled, total - scaled)
    needs_joint = "sir" in metrics or "sar" in metrics
    if needs_joint or "sdr" in metrics:
        rows = list(range(len(reference)))
        groups = [[row] for row in rows] + [rows] * needs_joint
        energies = projected_energies(reference, estimate, groups, n_taps)
        target = energies[: len(rows)]
        tables["sdr"] = decibels(target, total - target)
        if needs_joint:
            tables |= _interference_and_artefacts(target, energies[-1], total)
    return tables


def _interference_and_artefacts(target: Array, joint: Array, total: Array) -> dict[str, Array]:
    artefacts = np.broadcast_to(decibels(joint, total - joint), target.shape)
    return {"sir": decibels(target, joint - target), "sar": artefacts}


def _energy_and_error(reference: Array, estimate: Array) -> tuple[Array, Array]:
    true = inner(reference, reference).sum(axis=1)[:, None]
    shared = inner(reference[:, None], estimate).sum(axis=2)
    return true, true - 2 * shared + inner(estimate, estimate).sum(axis=1)


def _without_silent(tables: dict[str, Array], reference: Array) -> dict[str, Array]:
    sounds = audible(reference)[:, None]
    return {metric: np.where(sounds, table, np.nan) for metric, table in tables.items()}
