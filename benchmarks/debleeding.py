"""`debleed` on close microphones: `python -m benchmarks.debleeding [PART ...]`.

A score is the SDR of each player on their own microphone, by weights that never met the composition.
"""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

from sklearn_tensorsep import debleed

from .common import print_table, run_parts
from .material import loaded, names_in, weights_for
from .simulated_rooms import RATE, Session, close_microphones
from .trust import over, sdr

# The constants were chosen on rooms with lower numbers than these.
_FIRST_UNSEEN = 16
_KINDS = {
    "ensembles": ("ensembles", 16),
    "ensembles that sway 15 cm": ("ensembles", 8, 0, 0, 0.15),
    "ensembles, with a second microphone and a room one": ("ensembles", 16, 1, 1),
    "singers": ("singers", 4),
    "eight singers, two to a part": ("octet", 2),
    "three speakers": ("speech", 4),
    "kick, snare and hi-hat": ("kit", 4),
    "bands": ("pop", 4),
}


def spots(name):
    stems = loaded("spots", name)[1]
    return Session(name, stems, list(range(len(stems))))


def save(folder, samples, rate=RATE):
    paths = [Path(folder, f"{k + 1}.wav") for k in range(len(samples))]
    for path, channel in zip(paths, samples, strict=True):
        soundfile.write(path, channel, rate, "FLOAT")
    return paths


def cleaned(session, samples=None, **options):
    """Return the clean channels, and the players that were found."""
    with tempfile.TemporaryDirectory() as folder:
        paths = save(folder, session.mixture if samples is None else samples)
        weights = weights_for(session.name)
        result = debleed(paths, Path(folder, "clean"), checkpoint=weights, **options)
        return np.array([soundfile.read(path)[0] for path in result.paths]), result.players


def score(session, channels, first=0):
    pairs = [(p, k) for k, p in enumerate(session.players) if p is not None and k >= first]
    return np.mean([sdr(session.images[[p]][:, [k]], channels[None, [k]]) for p, k in pairs])


def _numbered(players):
    numbers = {None: None}
    return tuple(numbers.setdefault(player, len(numbers)) for player in players)


def _quality(label, make, *arguments):
    session = make(*arguments)
    channels, players = cleaned(session)
    row = {"microphone": score(session, session.mixture), "debleed": score(session, channels)}
    return [{"takes": label, "all players right": players == _numbered(session.players)} | row]


def quality():
    cases = [("spots", spots, name) for _, name in names_in("spots")]
    for label, (kind, count, *more) in _KINDS.items():
        cases += [(label, close_microphones, kind, _FIRST_UNSEEN + k, *more) for k in range(count)]
    groups = over(_quality, cases).groupby("takes", sort=False)
    rows = (
        (label, g.microphone.mean(), g.debleed.mean(), f"{g['all players right'].sum()} of {len(g)}")
        for label, g in groups
    )
    print_table(["takes", "the microphone", "debleed", "all players right"], rows)


def _faults(name):
    session = spots(name)
    samples, random = session.mixture, np.random.default_rng(0)
    limit = np.abs(samples[0]).max() / 4
    takes = {
        "none": samples,
        "a dead channel, with hiss": [*samples, 1e-4 * random.normal(size=samples.shape[1])],
        "a copy of the first": [*samples, 0.5 * samples[0]],
        "the first clipped 12 dB under its peak": [samples[0].clip(-limit, limit), *samples[1:]],
    }
    return [{fault: score(session, cleaned(session, take)[0], 1) for fault, take in takes.items()}]


def faults():
    means = over(_faults, [(name,) for _, name in names_in("spots")]).mean()
    print_table(["fault", "the other players"], means.items())


if __name__ == "__main__":
    run_parts(__doc__, quality, faults)
