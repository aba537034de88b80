"""Songs, which no fitted model has heard: `python -m benchmarks.songs [PART]`."""

from itertools import cycle

import librosa
import numpy as np
from joblib import Parallel, delayed

from sklearn_tensorsep import AutoSeparator, Recording, make_separator
from sklearn_tensorsep._bss.scoring import score_stems
from sklearn_tensorsep._bss.windowed import median_sdr
from sklearn_tensorsep._data.instruments import SONG_PARTS, find_instrument
from sklearn_tensorsep.metrics import ideal_mask

from .common import corpus, print_table, run_parts
from .pianos import played
from .players import CORPORA as ENSEMBLES
from .players import over_tracks
from .productions import produced

_CHORD_SECONDS = 0.6
LEAD_GAIN, AUDIBLE_DB = 0.7, -20  # against the band, and against the mix
UNSUPERVISED = {"model__pretrained": False, "refiner": "passthrough"}


def in_order(recording, stems):
    return stems[[recording.source_names.index(part) for part in SONG_PARTS]]


def sdr(stems, estimate):
    return score_stems(stems, estimate, None, ["sdr"], permute=False)["sdr"]


def two_of(stems):
    return np.array([stems[0], stems[1:].sum(axis=0)])


def vocals_level(stems):
    """Return the first stem's level, in decibels of the mix."""
    return 10 * np.log10(np.square(stems[0]).sum() / np.square(stems.sum(axis=0)).sum() + 1e-9)


def five_scores(separated):
    """Score the vocals and the accompaniment as two stems, and the band's parts among four."""

    def scores(stems, rate):
        two, four = (sdr(own, separated(own, rate)) for own in (two_of(stems), stems))
        return [*two, *four[1:]]

    return scores


def song(**settings):
    def separated(stems, rate):
        separator = make_separator("song", len(stems), random_state=0).set_params(**settings)
        return separator.predict([_mixed(stems, rate)])[0]

    return five_scores(separated)


def repet_sim(stems, rate):
    """librosa's example "Vocal separation", with its settings, on each channel."""
    found = []
    for channel in librosa.resample(stems.sum(axis=0), orig_sr=rate, target_sr=22050):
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
    estimate = librosa.util.fix_length(estimate, size=stems.shape[2])
    return [*sdr(two_of(stems), estimate), *[np.nan] * 3]


METHODS = {
    "the mixture": five_scores(lambda stems, rate: stems.sum(axis=0) + 0 * stems),
    "librosa's vocal separation": repet_sim,
    "unsupervised, by masks alone": song(**UNSUPERVISED, synthesis__n_repeats=0),
    "unsupervised": song(**UNSUPERVISED),
    "`song`, by masks alone": song(synthesis__n_repeats=0),
    "`song`": song(),
    "oracle mask": five_scores(ideal_mask),
}


def over_songs(measure, change=None):
    def measured(recording, stems):
        stems, rate = in_order(recording, stems), recording.sample_rate
        return measure(stems if change is None else change(stems, rate), rate)

    return over_tracks(measured, "pop")


def separation():
    for label, change in (("pop", None), ("pop, produced", produced)):
        means = ((name, over_songs(own, change).mean(axis=0)) for name, own in METHODS.items())
        rows = ([name, *(f"{v:.1f}".replace("nan", "") for v in own)] for name, own in means)
        print_table([f"{label}; SDR, dB", "vocals", "accompaniment", *SONG_PARTS[1:]], rows)


def version_4():
    """The measure of papers on MUSDB18: medians over seconds, and then over songs."""

    def scoring(separated):
        def measure(stems, rate):
            four = separated(stems, rate)
            two, four = (median_sdr(f(stems), f(four), rate) for f in (two_of, np.asarray))
            return [*two, *four[1:]]

        return np.median(over_songs(measure), axis=0)

    separator = make_separator("song", 4, random_state=0)
    cases = {
        "`song`": lambda stems, rate: separator.predict([_mixed(stems, rate)])[0],
        "oracle mask": ideal_mask,
    }
    rows = ([name, *(f"{v:.1f}" for v in scoring(own))] for name, own in cases.items())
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

    def scoring(method, **settings):
        separator = make_separator(method, random_state=0).set_params(**settings)
        return lambda recording, stems: sdr(stems, separator.predict([recording])[0]).mean()

    cases = {
        "`-i drums,rest`": scoring("auto"),
        "`song`, unsupervised": scoring("song", **UNSUPERVISED),
        "`drums`": scoring("drums"),
    }
    means = [over_tracks(own, "songs", "instruments").mean() for own in cases.values()]
    print_table(["", *cases], [["SDR, dB", *(f"{mean:.1f}" for mean in means)]])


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

    def both(stems, rate):
        blind = _mixed(stems, rate)
        named = blind.replace(instruments=["vocals", "piano"])
        runs = ("voices", named), ("song", blind), ("auto", blind)
        found = [make_separator(m, 2, random_state=0).predict([own])[0] for m, own in runs]
        best = score_stems(stems, found[2], None, ["sdr"])["sdr"]
        return sdr(stems, found[0]).mean(), sdr(stems, found[1]).mean(), best.mean()

    def of_choir(recording, stems):
        is_sung = np.isin(recording.source_names, ["soprano", "bass"])
        if not is_sung.any():
            return [np.nan] * 3
        return both(stems[np.argsort(~is_sung)], recording.sample_rate)

    cases = {
        "a pop singer with piano": lambda: over_songs(both, with_chords("piano")),
        "with guitar": lambda: over_songs(both, with_chords("guitar")),
        "with the song's own `other`": lambda: over_songs(both, lambda stems, rate: stems[[0, 3]]),
        "a chorister with piano or guitar": lambda: over_tracks(of_choir, "accompanied"),
    }
    rows = ([name, *(f"{v:.1f}" for v in np.nanmean(run(), axis=0))] for name, run in cases.items())
    print_table(["SDR, dB", "`voices`, in order", "`song`, in order", "`auto`, blind"], rows)


def choice():
    """How many tracks `auto` takes for a song, when it is told only the count."""

    def is_song(stems, rate):
        return AutoSeparator(len(stems)).choose(_mixed(stems, rate)).method == "song"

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
