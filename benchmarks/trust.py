"""The default on recordings as they come: `python -m benchmarks.trust [PART ...]`.

Each track is separated by weights that met neither its composition nor any of the noises.
"""

import tempfile
import warnings
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from joblib import Parallel, delayed

from sklearn_tensorsep import Recording, make_separator, separate_file
from sklearn_tensorsep._bss.scoring import mean_score
from sklearn_tensorsep._core.notices import DoubtWarning
from sklearn_tensorsep._data.instruments import INSTRUMENTS, family_of
from sklearn_tensorsep._measurements.analysis import analysed
from sklearn_tensorsep.metrics import snr

from . import material
from .common import print_table, run_parts
from .material import NOISES, loaded, names_in, weights_for

REAL = "ensembles", "pairs", "halls", "accompanied", "seats", "singers", "sections", "sonatas"
OTHERS = "spots", "arrays", "pop", "songs", "duets", "chorales", "trios", "rooms", "bands"
_FORCED = "voices", "panned", "song", "drums"
_STRANGERS = "violin cello flute clarinet bassoon trumpet trombone soprano tenor piano guitar"


def over(function, *cases):
    """Return the rows that a function gives for each case, from all cores."""

    def quiet(case):
        with warnings.catch_warnings(action="ignore"):
            return function(*case)

    found = Parallel(-1)(delayed(quiet)(case) for group in cases for case in group)
    return pd.DataFrame([row for rows in found for row in rows])


def separator(name, method="auto"):
    return make_separator(method, checkpoint=weights_for(name), random_state=0)


def sdr(stems, estimate):
    return mean_score([stems], [np.asarray(estimate)], None, "sdr")


def told(recording, **hints):
    return recording.replace(
        **{"n_sources": None, "source_names": None, "instruments": None} | hints
    )


def _random(name):
    return np.random.default_rng(list(name.encode()))


def _scene(corpus, name):
    track = loaded(corpus, name, "instruments")[0]
    players = [part for part in track.instruments if INSTRUMENTS[part].is_pitched]
    scene = separator(name).scene_of(told(track, n_sources="auto"))
    n_right = (Counter(players) & Counter(scene.players)).total()
    row = {
        "counted exactly": len(scene.players) == len(players),
        "names right": n_right / len(players),
    }
    found = {"a lead singer": scene.is_song, "drums": scene.has_drums, "noise": bool(scene.noises)}
    return [{"corpus": corpus} | row | found]


def scenes():
    table = over(_scene, names_in(*REAL, "duets", "trios", "bands", "pop"))
    means = table.groupby("corpus", sort=False).mean()
    means.loc["pop", ["counted exactly", "names right"]] = np.nan  # its stems hold several players
    rows = (
        [name, *("" if np.isnan(x) else f"{x:.0%}" for x in row)] for name, row in means.iterrows()
    )
    print_table(["with no hint", *means.columns], rows)


def _one_part(corpus, name):
    track, stems = loaded(corpus, name, "instruments")
    auto, track = separator(name), analysed(track)
    named, rows = snr(stems, auto.predict([track])[0]), []
    for part in dict.fromkeys(track.instruments):
        k, found = (
            track.instruments.index(part),
            auto.predict([told(track, instruments=[part, "rest"])])[0],
        )
        rows.append({"corpus": corpus, "all": named[k], "one": snr(stems[[k]], found[:1])[0]})
    return rows


def one_part():
    table = over(_one_part, names_in("ensembles", "singers", "sonatas"))
    table["lost"] = table["all"] - table["one"] > 3
    rows = (
        [name, part["all"].mean(), part["one"].mean(), f"{part.lost.sum()} of {len(part)}"]
        for name, part in table.groupby("corpus")
    )
    print_table(["SNR of one part, dB", "all named", "`PART,rest`", "over 3 dB worse"], rows)


def _noisy(corpus, name):
    (track, stems), auto, random = loaded(corpus, name), separator(name), _random(name)
    clean, rows = sdr(stems, auto.predict([track])[0]), []
    names = loaded(corpus, name, "instruments")[0].instruments
    clean_named = sdr(stems, auto.predict([told(track, instruments=names)])[0])
    for kind in NOISES:
        noisy = analysed(material.with_noise(track, kind, random)[0])
        shared, own = (
            auto.predict([asked])[0][: len(stems), :, : track.n_samples]
            for asked in (noisy, told(noisy, instruments=[*names, "noise"]))
        )
        rows.append(
            {
                "noise": kind,
                "shared": clean - sdr(stems, shared),
                "own": clean_named - sdr(stems, own),
            }
        )
    return rows


def noises():
    table = over(_noisy, names_in("ensembles")).groupby("noise", sort=False)
    rows = (
        [kind, *part[["shared", "own"]].agg(["mean", "max"]).T.values.ravel().tolist()]
        for kind, part in table
    )
    print_table(["SDR lost, dB", "the count given", "worst", "`noise` named", "worst"], rows)


def _band(corpus, name):
    is_pop, auto = corpus == "pop", separator(name)
    track, stems = material.without_singer(name) if is_pop else material.combo(name, _random(name))
    track = analysed(track)
    named, blind = (auto.predict([x])[0] for x in (track, told(track, n_sources=len(stems))))
    return [{"corpus": corpus, "named": sdr(stems, named), "blind": sdr(stems, blind)}]


def bands():
    table = over(_band, names_in("pop", "accompanied")).groupby("corpus").mean()
    labels = {"pop": "`pop` less its vocals", "accompanied": "a real part, chords, bass and drums"}
    rows = ([labels[name], row.named, row.blind] for name, row in table.iterrows())
    print_table(["SDR, dB", "the names given", "the count given"], rows)


def _panned(name, degrees):
    track, stems = material.panned(name, degrees)
    mix, auto = analysed(track), separator(name)
    scores = (sdr(stems, method.predict([mix])[0]) for method in (auto, separator(name, "panned")))
    return [{"degrees": str(degrees), **dict(zip(("auto", "panned"), scores, strict=True))}]


def positions():
    quartets = [name for _, name in names_in("ensembles") if len(loaded("ensembles", name)[1]) == 4]
    layouts = [0, 0, 30, 0], [-30, 0, 0, 30], [-25, 25, -25, 25], [-35, -12, 12, 35]
    table = over(_panned, product(quartets, layouts)).groupby("degrees", sort=False).mean()
    rows = ([degrees, row.auto, row.panned] for degrees, row in table.iterrows())
    print_table(["a quartet's positions in degrees; SDR, dB", "`auto`", "`panned`"], rows)


def _forced(corpus, name):
    track, stems = loaded(corpus, name)
    track = analysed(track)
    choice = separator(name).choose(track)
    found = sdr(stems, choice.pipeline.predict([track])[0])
    is_same = (
        len(choice.pipeline) == len(separator(name, choice.method)) and not choice.scene.has_drums
    )
    scores = [
        found
        if is_same and m == choice.method
        else sdr(stems, separator(name, m).predict([track])[0])
        for m in _FORCED
        if m != "panned" or track.n_channels > 1
    ]
    return [{"corpus": corpus, "auto": found, "best": max(scores)}]


def methods():
    table = over(_forced, names_in(*REAL, *OTHERS)).groupby("corpus", sort=False).mean()
    rows = ([name, row.auto, row.best] for name, row in table.iterrows())
    print_table(["SDR, dB", "`auto`", "the best forced on each track"], rows)


def _concert(fold, seed):
    random, tracks = np.random.default_rng(seed), material.of_one_fold(fold)
    by_piece = {name.split("-")[0]: (c, name) for c, name in random.permutation(tracks).tolist()}
    tracks = random.permutation(list(by_piece.values()))[:3].tolist()
    auto = separator(tracks[0][1])
    with tempfile.TemporaryDirectory() as folder:
        pieces, breaks = material.concert(path := Path(folder, "concert.wav"), tracks, random)
        result = separate_file(path, Path(folder, "stems"), "auto", method=auto)
        mixture, rate = soundfile.read(path)
        found = np.array([soundfile.read(stem)[0] for stem in result.paths])
    between = np.r_[tuple(breaks)]
    noise = snr(mixture[None, between], found[-1:, between])[0]
    rows = []
    for span, stems in pieces:
        alone = auto.predict([Recording(mixture[span], rate, n_sources=len(stems))])[0]
        loudest = np.argsort(-found[:-1, span].std(axis=1))[: len(stems)]
        joined = np.pad(found[loudest, span], ((0, len(stems) - len(loudest)), (0, 0)))
        joined += 1e-9 * random.normal(size=joined.shape)  # a stem that is missing still counts
        scores = (sdr(stems[:, None], estimate) for estimate in (alone, joined[:, None]))
        rows.append(dict(zip(("alone", "joined"), scores, strict=True)) | {"noise": noise})
    return rows


def concerts():
    table = over(_concert, [(fold, seed) for fold in "ab" for seed in range(4)])
    near = f"{(table.alone - table.joined < 1).sum()} of {len(table)}"
    header = ["SDR alone", "in the concert", "within 1 dB", "SNR of `noise` between", "worst"]
    print_table(
        header,
        [[table.alone.mean(), table.joined.mean(), near, table.noise.mean(), table.noise.min()]],
    )


def _lists(corpus, name):
    track, random = analysed(loaded(corpus, name, "instruments")[0]), _random(name)
    right, auto = list(track.instruments), separator(name)
    families = {family_of(INSTRUMENTS[part].timbres[0]) for part in right}
    strangers = [
        s for s in _STRANGERS.split() if family_of(INSTRUMENTS[s].timbres[0]) not in families
    ]
    drawn, k = random.choice(strangers, len(right)).tolist(), random.integers(len(right))
    lists = {
        "right": right,
        "all of other families": drawn,
        "one of another family": [*right[:k], drawn[0], *right[k + 1 :]],
        "one too many": [*right, drawn[0]],
        "one too few": [*right[:k], *right[k + 1 :]],
        "drums in place of one": [*right[:k], "drums", *right[k + 1 :]],
    }
    rows = []
    for label, names in lists.items():
        with warnings.catch_warnings(record=True, action="always", category=DoubtWarning) as caught:
            auto.choose(told(track, instruments=names))
        rows.append({"list": label, "warns": any(w.category is DoubtWarning for w in caught)})
    return rows


def lists():
    table = over(_lists, names_in(*REAL))
    rows = [
        [label, f"{part.warns.mean():.0%}"] for label, part in table.groupby("list", sort=False)
    ]
    rows.append(["all wrong lists", f"{table[table.list != 'right'].warns.mean():.0%}"])
    print_table([f"lists for {len(table) // (len(rows) - 1)} tracks", "that warn"], rows)


if __name__ == "__main__":
    run_parts(__doc__, scenes, one_part, noises, bands, positions, methods, concerts, lists)
