"""What each channel of a take is: on a player, in the room, a copy, or dead."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._analysis.space import microphones
from .._core.validation import Array
from .._core.wording import listed
from .._data.framing import Framing, make_window
from .._io.files import shown
from .guides import analysis_rate, resampled
from .take import Take

_EXCERPT_SECONDS, _MOST_EXCERPTS = 15, 120
_SPARSELY = 13  # the step between the samples that show an offset
_COPY = 0.9999  # the correlation with the original
_STEADY = 0.7  # hiss reaches a quarter of pi, hum 1, and music far less
_FAINT = 1e-6  # of the loudest channel's power
_NOBODY = "room", "none", "-"


class Survey(NamedTuple):
    """What one reading of a take shows. `levels` and `products` are those of `microphones`."""

    levels: Array
    products: Array
    gram: Array  # (n_channels, n_channels)
    steadiness: Array  # the fraction of each channel's energy that its mean spectrum explains


class Roles(NamedTuple):
    """One entry for each channel. A player's best microphone comes first in its `groups` entry."""

    players: list[Hashable]
    remarks: list[str]
    groups: list[list[int]]
    gains: Array
    copies: dict[int, tuple[int, float]]  # the original, and the factor from it


def survey_of(take: Take) -> Survey:
    """Read the take through, which also checks every sample and settles the lengths."""
    reader, size = take.reader(), _EXCERPT_SECONDS * take.sample_rate
    rate = analysis_rate(take.sample_rate)
    hop = round(microphones.WINDOW_SECONDS * rate / 2)
    framing = Framing(make_window("sqrt_hann", 2 * hop), hop, 2 * hop)
    stride = 1 + max(end for _, end in take.spans) // (size * _MOST_EXCERPTS)
    levels, (products, gram, spectra, n_frames) = [], np.zeros((4, 1))
    while not reader.is_finished:
        is_kept, samples = not reader.position // size % stride, reader.read(size)
        for row in filter(np.any, samples):  # an offset is no sound, and silence must stay so
            row[row != 0] -= np.median(np.trim_zeros(row)[::_SPARSELY])
        stft = framing.forward(resampled(samples, take.sample_rate, rate))
        rows = stft.swapaxes(0, 1).reshape(len(samples), -1).view(np.float32).astype(float)
        gram = gram + rows @ rows.T
        products = products + microphones.phase_products(stft)
        spectra = spectra + np.abs(stft).sum(axis=0, dtype=float)
        n_frames = n_frames + stft.any(axis=2).sum(axis=0)
        levels += [microphones.pooled_levels(stft)] if is_kept else []
    take.lengths = reader.lengths
    steadiness = (np.square(spectra).sum(axis=1) + 1e-300) / (n_frames * np.diag(gram) + 1e-300)
    return Survey(np.hstack(levels), products, gram, steadiness)


def stated_players(players: Sequence[Any], take: Take) -> list[Hashable]:
    """Return a name or None for each channel, from one for each file or for each channel."""
    if isinstance(players, str):
        raise TypeError(f"players must be a list, with one entry for each file; got {players!r}.")
    spellings: dict[str, Hashable] = dict.fromkeys(_NOBODY)
    names = [spellings.setdefault(str(name).strip().casefold(), name) for name in players]
    if "" in spellings:
        raise ValueError("One of the players has no name. Write room for a microphone on nobody.")
    if len(names) == take.n_channels:
        return names
    if len(names) != len(take.paths):
        raise ValueError(
            f"There are {len(names)} entries in players. Give one for each of the "
            f"{len(take.paths)} files, or for each of the {take.n_channels} channels."
        )
    pairs = zip(names, take.rows, strict=True)
    return [name for name, rows in pairs for _ in range(rows.start, rows.stop)]


def roles_of(take: Take, survey: Survey, stated: list[Hashable] | None) -> Roles:
    count, labels = take.n_channels, take.labels
    energies, is_steady = np.diag(survey.gram), survey.steadiness > _STEADY
    # A moment, or nothing but held tones, cannot show what belongs together.
    is_unknown = is_steady.all() or max(take.lengths) < take.sample_rate
    links = (microphones.share_sound(survey.products) | is_unknown) & ~np.eye(count, dtype=bool)
    is_idle = is_steady | (energies < _FAINT * energies.max())
    is_dead = (energies == 0) | (is_idle & ~links.any(axis=1))
    copies = _copies(survey.gram, is_dead)
    live = [k for k in range(count) if not is_dead[k] and k not in copies]
    remarks = dict.fromkeys(np.flatnonzero(is_dead).tolist(), "dead, left as it is")
    if stated is None:
        _check_belonging(take, links, live)
        # Such as a click or a time code, among the channels of one file.
        apart = [k for k in live if not links[k, live].any() and len(live) > 1]
        remarks |= dict.fromkeys(apart, "shares no sound with the others, left as it is")
        live = [k for k in live if k not in apart]
    players, groups = _grouped(survey.levels, live, stated)
    close = [k for group in groups for k in group]
    gains = np.ones(count)
    if close:
        levels = microphones.loud_cells(survey.levels[close])
        gains[close] = 10 ** (microphones.microphone_gains(levels) / 20)
    for k, (original, _) in copies.items():
        players[k], remarks[k] = players[original], f"a copy of {labels[original]}"
    for k in live:
        partners = [labels[other] for other in close if players[other] == players[k] and other != k]
        remarks[k] = f"player {players[k]}" + f", with {listed(partners)}" * bool(partners)
        remarks[k] = remarks[k] if k in close else "a room microphone, left as it is"
    return Roles(players, [remarks[k] for k in range(count)], groups, gains, copies)


def _grouped(
    levels: Array, live: list[int], stated: list[Hashable] | None
) -> tuple[list[Hashable], list[list[int]]]:
    """Return each channel's player, and each player's channels. Found ones are numbered from 1."""
    players: list[Hashable] = [None] * len(levels)
    found = microphones.players_of(microphones.loud_cells(levels[live])) if live else []
    numbers: dict[int | None, int | None] = {None: None}
    for k, best in zip(live, found, strict=True):
        players[k] = numbers.setdefault(best, len(numbers)) if stated is None else stated[k]
    bests = {live[best] for best in found if best is not None}
    groups: dict[Hashable, list[int]] = {}
    for k in sorted(live, key=lambda k: k not in bests):
        groups.setdefault(players[k], []).append(k)
    return players, [group for player, group in groups.items() if player is not None]


def _copies(gram: Array, is_dead: Array) -> dict[int, tuple[int, float]]:
    copies: dict[int, tuple[int, float]] = {}
    norms = np.sqrt(np.diag(gram))
    for first, second in np.argwhere(np.triu(np.outer(~is_dead, ~is_dead), 1)).tolist():
        if abs(gram[first, second]) > _COPY * norms[first] * norms[second] and first not in copies:
            copies.setdefault(second, (first, gram[first, second] / gram[first, first]))
    return copies


def _check_belonging(take: Take, links: Array, live: list[int]) -> None:
    """Channels belong together if they share a sound, or a file."""
    files = np.array([k for k, rows in enumerate(take.rows) for _ in range(rows.start, rows.stop)])
    parts = connected_components(links | (files[:, None] == files), directed=False)[1][live]
    if len(set(parts)) > 1:
        strangers = np.unique(files[live][parts != np.bincount(parts).argmax()])
        raise ValueError(
            f"No sound in {listed([shown(take.paths[k]) for k in strangers], 'or')} is heard in "
            "the other files at the same time, so they do not belong together. Give only the "
            "tracks of one take, or state their players with --players (players=)."
        )
