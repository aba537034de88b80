"""Generated multitracks as `fit` takes them. Each is made from its seed when it is read."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import find_objects, label

from sklearn_tensorsep import Notes, Recording
from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._core.lazy import LazySequence
from sklearn_tensorsep._data.hints import ranges_of_notes
from sklearn_tensorsep._data.instruments import SONG_PARTS
from sklearn_tensorsep._training.made_up import sampler
from sklearn_tensorsep._training.stems import CURVE_STEP, resampled

from .material import free_material, made_up_material
from .songs.material import free_song_material, made_up_song_material
from .songs.stock import SongStock
from .stock import Stock

_NAMES = {"voice": "vocals", "organ": "harmonium", "mallets": "marimba"}
_MODEL_LABELLED = 0.9  # the probability of such a note
# Their default windows are as long as those of 16 kHz, of 44.1 kHz and of 48 kHz.
_RATES = RATE, 22050, 24000


def ensembles(source, *, seconds, drums=0.12, rate_odds=(1, 0, 0), **settings):
    """One to six players with their notes, and in the fraction `drums` of them a kit's pieces."""
    stock = Stock(source.material(), source.random, **settings)

    def track():
        random, parts = stock.random, stock.parts(seconds)
        pieces = stock.drums_now_and_then(seconds, drums)
        if pieces and (len(parts) > 3 or random.random() < 0.5):
            pieces = [np.sum(pieces, axis=0)]
        rows = np.vstack([np.insert(part.notes, 0, k, axis=1) for k, part in enumerate(parts)])
        players = [parts[int(k)] for k in rows[:, 0]]
        notes = Notes(
            rows.tolist(),
            probabilities=[_MODEL_LABELLED if part.is_real else 1 for part in players],
            struck=[part.decays for part in players],
        )
        names = [_NAMES.get(part.timbre, part.timbre) for part in parts]
        names += ["unpitched"] * len(pieces)
        hints = {"source_names": names, "pitch_ranges": ranges_of_notes(notes, len(names))}
        stems = np.array([part.audio for part in parts] + pieces, np.float32)[:, None]
        return _recorded(stems, random.choice(_RATES, p=rate_odds), notes=notes, **hints)

    return source.tracks(track)


def bands(source, *, seconds=4.8):
    """Drums and other stems, among them what is most easily taken for drums."""
    stock = Stock(material := source.material(), source.random, plucking=(0.003, 0.03, 1, 30))

    def track():
        random, n_samples = stock.random, round(seconds * RATE)
        stems = [part.audio for part in stock.parts(seconds)]
        if random.random() < 0.25:  # words have consonants
            song, speed = material.singers[random.integers(len(material.singers))], 0.8
            speed += random.uniform(0, 0.5)
            start = random.uniform(0, len(song) - speed * n_samples)
            stems.append(sampler.resampled(song, start, speed, n_samples) * random.uniform(1, 3))
        if random.random() < 0.1:  # hiss, however loud
            stems.append(random.standard_normal(n_samples) * 10 ** random.uniform(-1, 3))
        kit = stock.drums(seconds).sum(axis=0) * np.sum(stems, axis=0).std()
        instruments = ["drums"] + ["other"] * len(stems)
        return _recorded(
            np.array([kit, *stems], np.float32)[:, None], RATE, instruments=instruments
        )

    return source.tracks(track)


def songs(source, *, rate_odds=(1, 0, 0), **fractions):
    """A singer with their pitch curve, and a band or a finished backing."""
    stock = SongStock(source.song_material(), source.random)

    def track():
        stems, pitches = stock.song(**fractions)
        runs = [run for (run,) in find_objects(label(np.isfinite(pitches))[0])]
        times = [((run.start - 0.5) * CURVE_STEP, (run.stop - 0.5) * CURVE_STEP) for run in runs]
        curves = [pitches[run] for run in runs]
        rows = [(0, *span, curve.mean()) for span, curve in zip(times, curves, strict=True)]
        return _recorded(
            stems.astype(np.float32),
            stock.random.choice(_RATES, p=rate_odds),
            instruments=SONG_PARTS if len(stems) == 4 else ["vocals", "accompaniment"],
            notes=Notes(rows, pitch_curves=curves),
        )

    return source.tracks(track)


class Source:
    """Where `count` tracks come from. Only the real `compositions` that are named are in them."""

    def __init__(self, count, seed, compositions=(), is_made_up=False):
        self.count, self.seed, self.random = count, seed, np.random.default_rng(seed)
        self.compositions, self.is_made_up = compositions, is_made_up

    def material(self):
        return made_up_material() if self.is_made_up else free_material(self.compositions)

    def song_material(self):
        return made_up_song_material() if self.is_made_up else free_song_material()

    def tracks(self, make):
        """Return X and y. `make` draws from `random`, which is seeded anew for each track."""

        @lru_cache(maxsize=1)
        def track(index):
            self.random.bit_generator.state = np.random.PCG64([self.seed, index]).state
            return make()

        X = LazySequence(lambda index: track(index)[0], range(self.count), Recording, "")
        return X, LazySequence(lambda index: track(index)[1], range(self.count), np.ndarray, "")


def _recorded(stems, sample_rate, **hints):
    stems = np.array([resampled(stem, RATE, sample_rate) for stem in stems])
    return Recording(stems.sum(axis=0), int(sample_rate), **hints), stems
