"""Songs, which no fitted model has heard: `python -m benchmarks.songs [PART]`."""

from itertools import cycle

import librosa
import numpy as np
from joblib import Parallel, delayed

from sklearn_tensorsep import AutoSeparator, Recording, make_separator
from sklearn_tensorsep._data.instruments import SONG_PARTS, find_instrument
from sklearn_tensorsep.metrics import bss_eval

from .common import by_source, corpus, means, print_table, recipe, run_parts, tracks_of
from .pianos import played
from .players import CORPORA as ENSEMBLES
from .players import each_track, held_out, measure, over_tracks
from .productions import produced

_CHORD_SECONDS = 0.6
LEAD_GAIN, AUDIBLE_DB = 0.7, -20  # against the band, and against the mix
UNSUPERVISED = {"model__pretrained": False, "refiner": "passthrough"}


def in_order(recording, stems):
    return stems[[recording.source_names.index(part) for part in SONG_PARTS]]


def sdr(stems, estimate):
    return bss_eval(stems, estimate, permute=False).sdr


def two_of(stems):
    return np.array([stems[0], stems[1:].sum(axis=0)])


def vocals_level(stems):
    """Return the first stem's level, in decibels of the mix."""
    return 10 * np.log10(np.square(stems[0]).sum() / np.square(stems.sum(axis=0)).sum() + 1e-9)


def repet_sim(recording):
    """librosa's example "Vocal separation", with its settings, on each channel."""
    found, rate = [], recording.sample_rate
    for channel in librosa.resample(recording.samples, orig_sr=rate, target_sr=22050):
        stft = librosa.stft(channel)
        level = np.abs(stft)
        width = min(librosa.time_to_frames(2), (level.shape[1] - 1) // 2 - 1)
        usual = librosa.decompose.nn_filter(
            level, aggregate=np.median, metric="cosine", width=width
        )
        usual = np.minimum(level, usual)
        pairs = (level - usual, 10 * usual), (usual, 2 * (level - usual))
        masks = np.array([librosa.util.softmask(*pair, power=2) for pair in pairs])
        found.append(librosa.istft(masks * stft, length=len(channel)))
    estimate = librosa.resample(np.stack(found, axis=1), orig_sr=22050, target_sr=rate)
    return librosa.util.fix_length(estimate, size=recording.n_samples)


METHODS = {
    "the mixture": "mixture",
    "librosa's vocal separation": repet_sim,
    "unsupervised, by masks alone": recipe("song", **UNSUPERVISED, synthesis__n_repeats=0),
    "unsupervised": recipe("song", **UNSUPERVISED),
    "`song`, by masks alone": recipe("song", synthesis__n_repeats=0),
    "`song`": recipe("song"),
    "oracle mask": "ideal mask",
}


def pop(*changes):
    """The songs with their stems in order, each passed through every `change(stems, rate)`."""

    def changed(recording, stems, random):
        stems, rate = in_order(recording, stems), recording.sample_rate
        for change in changes:
            stems = change(stems, rate)
        return Recording(stems.sum(axis=0), rate, n_sources=len(stems)), stems

    return tracks_of("pop", None, changed)


def over_songs(function, *changes):
    tracks = pop(*changes)
    return np.array(each_track(lambda song, stems: function(stems, song.sample_rate), tracks))


def in_two(stems, rate):
    return two_of(stems)


def figures(method, tracks, metric="sdr"):
    """Return each source's average, with the stems scored in order."""
    return [f"{v:.1f}" for v in by_source(held_out(method, tracks, permute=False), metric)]


def separation():
    """Score the vocals and the accompaniment as two stems, and the band's parts among four."""
    for label, changes in (("pop", []), ("pop, produced", [produced])):
        two, four = pop(*changes, in_two), pop(*changes)
        rows = (
            [name, *figures(m, two), *([""] * 3 if m is repet_sim else figures(m, four)[1:])]
            for name, m in METHODS.items()
        )
        print_table([f"{label}; SDR, dB", "vocals", "accompaniment", *SONG_PARTS[1:]], rows)


def version_4():
    """The measure of papers on MUSDB18: medians over seconds, and then over songs."""
    two, four, song = pop(in_two), pop(), recipe("song", 4)
    cases = {
        "`song`": (lambda recording: two_of(song.predict([recording])[0]), song),
        "oracle mask": ("ideal mask", "ideal mask"),
    }
    rows = (
        [name, *figures(summed, two, "sdr_v4"), *figures(apart, four, "sdr_v4")[1:]]
        for name, (summed, apart) in cases.items()
    )
    print_table(["pop; v4 SDR, dB", "vocals", "accompaniment", *SONG_PARTS[1:]], rows)


def rests():
    """What the vocals' stem holds when the singer is taken out of the song."""

    def level(stems, rate):
        separator = make_separator("song", 2, random_state=0)
        return vocals_level(separator.predict([_mixed(stems[1:], rate)])[0])

    levels = " ".join(f"{own:.0f}" for own in np.sort(over_songs(level)))
    print_table(["each song, dB of the mix; -90 is silence"], [[levels]])


def solos():
    """What the vocals' stem holds when a real player of `ensembles` takes the singer's place."""

    def level(part, part_rate, band, rate):
        part = librosa.resample(part, orig_sr=part_rate, target_sr=rate)[:, : band.shape[1]]
        band = band[:, : part.shape[1]]
        mix = Recording(band + part * (LEAD_GAIN * band.std() / part.std()), rate)
        return vocals_level(make_separator("song", 2, random_state=0).predict([mix])[0])

    songs = zip(*corpus("pop"), strict=True)
    bands = cycle([(in_order(x, np.asarray(y))[1:].sum(axis=0), x.sample_rate) for x, y in songs])
    jobs = (
        delayed(level)(part, x.sample_rate, *next(bands))
        for x, y in zip(*corpus("ensembles"), strict=True)
        for name, part in zip(x.source_names, np.asarray(y), strict=True)
        if "voice" not in find_instrument(name).timbres
    )
    levels = np.array(Parallel(n_jobs=-1)(jobs))
    row = [len(levels), float(np.median(levels)), (levels > AUDIBLE_DB).sum(), float(levels.max())]
    print_table(["solos", "median, dB of the mix", f"over {AUDIBLE_DB} dB", "highest"], [row])


def drums():
    """The drums and the rest, on the corpus `songs`."""
    cases = {
        "`-i drums,rest`": recipe("auto"),
        "`song`, unsupervised": recipe("song", **UNSUPERVISED),
        "`drums`": recipe("drums"),
    }
    scores = (measure(method, "songs", "instruments").sdr for method in cases.values())
    print_table(["", *cases], [["SDR, dB", *(f"{score:.1f}" for score in scores)]])


def with_chords(instrument):
    """The singer, with the band's harmony on a piano or a guitar that training never heard."""

    def change(stems, rate):
        hop = round(_CHORD_SECONDS * rate)
        chroma = librosa.feature.chroma_stft(
            y=stems[2:].sum(axis=(0, 1)), sr=rate, n_fft=16384, hop_length=hop
        )
        notes = [
            (index * _CHORD_SECONDS + 0.01 * k, (index + 1) * _CHORD_SECONDS, key)
            for index, classes in enumerate(np.argsort(-chroma.T)[:, :3])
            for k, key in enumerate(
                [40 + (classes[0] - 40) % 12, *sorted(55 + (classes - 55) % 12)]
            )
        ]
        chords = played(np.array(notes), instrument, 0.1, rate, stems.shape[2])
        return np.array([stems[0], 0 * stems[0] + chords * stems[0].std() / chords.std()])

    return change


def soloists():
    """A singer with one instrument, both ways."""

    def of_choir(recording, stems, random):
        is_sung = np.isin(recording.source_names, ["soprano", "bass"])
        pair = _mixed(stems, recording.sample_rate), stems[np.argsort(~is_sung)]
        return pair if is_sung.any() else None

    def row(label, tracks):
        voices = recipe("voices", 2, model__instruments=["vocals", "piano"])
        runs = (voices, False), (recipe("song", 2), False), (recipe("auto", 2), True)
        tables = (held_out(method, tracks, permute=permute) for method, permute in runs)
        return [label, *(f"{means(table).sdr:.1f}" for table in tables)]

    cases = {
        "a pop singer with piano": pop(with_chords("piano")),
        "with guitar": pop(with_chords("guitar")),
        "with the song's own `other`": pop(lambda stems, rate: stems[[0, 3]]),
        "a chorister with piano or guitar": tracks_of("accompanied", None, of_choir),
    }
    rows = (row(*case) for case in cases.items())
    print_table(["SDR, dB", "`voices`, in order", "`song`, in order", "`auto`, blind"], rows)


def choice():
    """How many tracks `auto` takes for a song, when it is told only the count."""

    def is_song(stems, rate):
        return AutoSeparator(len(stems)).scene_of(_mixed(stems, rate)).is_song

    found = {
        "pop": over_songs(is_song),
        "pop, produced": over_songs(is_song, produced),
        "pop without its vocals": over_songs(is_song, lambda stems, rate: stems[1:]),
    }
    for name in (*ENSEMBLES, "bands"):
        found[name] = over_tracks(lambda own, stems: is_song(stems, own.sample_rate), name)
    rows = ([name, f"{own.sum()} of {len(own)}"] for name, own in found.items())
    print_table(["corpus", "taken for a song"], rows)


def _mixed(stems, rate):
    return Recording(stems.sum(axis=0), rate)


if __name__ == "__main__":
    run_parts(__doc__, separation, version_4, rests, solos, drums, soloists, choice)
