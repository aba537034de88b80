"""Generated multitracks as `fit` takes them. Each is made from its seed when it is read."""

from functools import lru_cache, partial

import numpy as np
from scipy.ndimage import find_objects, label, uniform_filter1d

from sklearn_tensorsep import Notes, Recording
from sklearn_tensorsep._analysis.pitch.log_spectra import RATE
from sklearn_tensorsep._core.lazy import LazySequence
from sklearn_tensorsep._data.hints import ranges_of_notes
from sklearn_tensorsep._data.instruments import SONG_PARTS
from sklearn_tensorsep._training.made_up import sampler
from sklearn_tensorsep._training.made_up.composer import Composer
from sklearn_tensorsep._training.stems import CURVE_STEP, resampled

from .lookalikes import lookalikes, real_soloists
from .material import free_material, made_up_material
from .noises import Noises, in_room
from .songs.material import free_song_material, made_up_song_material
from .songs.stock import SongStock
from .stock import Stock
from .store import hears_all

_NAMES = {"voice": "vocals", "organ": "harmonium", "mallets": "marimba"}
_ENDING = 0.25  # of the noisy tracks, in which the noise follows the music
_MODEL_LABELLED = 0.9  # the probability of such a note
# Their default windows are as long as those of 16 kHz, of 44.1 kHz and of 48 kHz.
_RATES = RATE, 22050, 24000


def ensembles(source, *, seconds, drums=0.12, noise=0.25, rate_odds=(1, 0, 0), **settings):
    """One to six players with their notes, and in these fractions of them drums and noise."""
    stock = Stock(material := source.material(), source.random, **settings)
    noises = Noises(material.noises, source.random)

    def track():
        random, pieces = stock.random, stock.drums_now_and_then(seconds, drums)
        is_combo = random.random() < (0.5 if pieces else 0.04)
        parts, noisy = stock.combo(seconds) if is_combo else stock.parts(seconds), []
        if random.random() < noise:
            level = np.sum([part.audio for part in parts], axis=0).std()
            name, audio = noises.draw(seconds)
            end = random.uniform(0.2, 0.7) * seconds if random.random() < _ENDING else np.inf
            if ended := _ended(parts, end):
                parts, audio = ended, audio * _step(len(audio), end - 0.3)
            decibels = random.uniform(-8, 3) if ended else random.uniform(-28, -10)
            noisy = [audio * level * 10 ** (decibels / 20)]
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
        names += ["unpitched"] * len(pieces) + [name for _ in noisy]
        hints = {"source_names": names, "pitch_ranges": ranges_of_notes(notes, len(names))}
        stems = np.array([part.audio for part in parts] + pieces + noisy, np.float32)[:, None]
        return _recorded(stems, random.choice(_RATES, p=rate_odds), notes=notes, **hints)

    return source.tracks(track)


def _ended(parts, seconds):
    """Return the parts as if the piece ended then, or none if it goes on to the track's end."""
    if seconds == np.inf:
        return []
    cut = (
        part._replace(
            audio=part.audio * (1 - _step(len(part.audio), seconds)),
            notes=np.minimum(part.notes[part.notes[:, 0] < seconds], [np.inf, seconds, np.inf]),
        )
        for part in parts
    )
    return [part for part in cut if len(part.notes)]


def _step(n_samples, seconds, length=0.1):
    return np.clip((np.arange(n_samples, dtype=np.float32) / RATE - seconds) / length, 0, 1)


def scenes(source, *, seconds=4.8):
    """Music, drums and noises, with the music that is most easily taken for either of those."""
    random, n_samples = source.random, round(seconds * RATE)
    stock = Stock(material := source.material(), random, plucking=(0.003, 0.003, 0.03, 1, 30))
    noises = Noises(material.noises, random)
    singers, finished, loops = (material.singers, [], []) if source.is_made_up else lookalikes()
    soloists = [] if source.is_made_up else real_soloists(hears_all(source.compositions))

    passage = partial(_passage, n_samples, random)

    def music():
        kind = random.random()
        if finished and kind < 0.16:
            return {"rest": passage(finished) + (kind < 0.08) * passage(singers)}
        parts = _levelled(np.sum([part.audio for part in stock.parts(seconds)], axis=0))
        if soloists and random.random() < 0.12:
            parts = _levelled(parts * max(random.uniform(-1, 1), 0) + passage(soloists))
        if random.random() < 0.1:  # an overdriven amplifier
            parts = _levelled(np.tanh(parts * random.uniform(1, 6)))
        if random.random() < 0.3:  # bows and breath, which come and go with the notes
            envelope = np.abs(uniform_filter1d(np.abs(parts), RATE // 30)) ** random.uniform(1, 2)
            rustle = _levelled(envelope * noises.draw(seconds, "hiss")[1])
            rough = uniform_filter1d(random.standard_normal(n_samples), random.integers(20, 200))
            parts = parts * (1 + random.uniform(0, 0.3) * _levelled(rough))
            parts = _levelled(parts + rustle * 10 ** random.uniform(-1.5, -0.6)).astype(np.float32)
        if kind > 0.74:  # words have consonants
            parts = _levelled(parts * max(random.uniform(-0.8, 1.2), 0) + passage(singers))
        if random.random() < 0.15:  # a section, whose members differ a little
            copies = zip(random.uniform(0, 800, 4), random.normal(1, 0.008, 4), strict=True)
            parts = _levelled(sum(sampler.resampled(parts, *copy, n_samples) for copy in copies))
        if random.random() < 0.2:
            parts = _levelled(in_room(parts, random, seconds=3, wettest=1)).astype(np.float32)
        if random.random() > 0.3:
            return {"players": parts}
        kit = passage(loops) if loops and random.random() < 0.2 else stock.drums(seconds).sum(0)
        kit = kit * 10 ** (random.uniform(-16, 5) / 20)
        return {"drums": kit} if random.random() < 0.08 else {"players": parts, "drums": kit}

    def track():
        kind = random.random()
        if kind < 0.06 and material.noises:  # it takes many examples to tell speech from song
            return _recorded(
                noises.draw(seconds, "speech")[1][None, None], RATE, source_names=["speech"]
            )
        stems, gain = music(), 10 ** (random.uniform(-26, -5) / 20)
        if kind < 0.22:  # the music begins, ends or is over, and the noise is loud
            length = random.uniform(0.03, 0.6)
            playing = 1 - _step(n_samples, at := random.uniform(-0.5, 0.8) * seconds, length)
            gain = 10 ** random.uniform(-0.7, 0.3) * _step(n_samples, at + random.normal(0, 0.4))
            if random.random() < 0.4:
                playing, gain = playing[::-1], gain[::-1]
            stems = {name: audio * playing for name, audio in stems.items()}
        for _ in range((kind < 0.56) * random.choice([1, 2], p=[0.9, 0.1])):
            name, audio = noises.draw(seconds)
            stems[name] = audio * gain
        audio = np.array(list(stems.values()), np.float32)[:, None]
        return _recorded(audio, RATE, source_names=list(stems))

    return source.tracks(track)


def leads(source, *, seconds=9.6):
    """Half have a lead singer. The same bands, and choirs and soloists, are in the other half."""
    random, n_samples = source.random, round(seconds * RATE)
    stock = Stock(material := source.material(), random, plucking=(0.003, 0.003, 0.03, 1, 30))
    singers, finished, _ = (material.singers, [], []) if source.is_made_up else lookalikes()
    passage = partial(_passage, n_samples, random)

    def track():
        kind, has_singer = random.random(), random.random() < 0.4
        parts = stock.combo(seconds) if random.random() < 0.3 else stock.parts(seconds)
        if kind > 0.6 and (has_singer or random.random() < 0.4):
            parts = [stock.accompanist(Composer(seconds, random).accompaniment(36, 80), seconds)]
        band = _levelled(np.sum([part.audio for part in parts], axis=0))
        if finished and kind < 0.3:
            band = passage(finished)
        elif kind < 0.6:
            band = _levelled(band + stock.drums(seconds).sum(axis=0) * random.uniform(0.3, 1.2))
        if not has_singer and random.random() < 0.3:
            lines = Composer(seconds, random).lines(random.integers(1, 6))
            odds = stock.odds * ((stock.timbres == "voice") + 1e-6)
            choir = _levelled(sum(stock.player(line, odds, seconds).audio for line in lines))
            band = choir + (kind > 0.6 and random.random() < 0.6) * 0.7 * band
        stems = {"accompaniment": band}
        if has_singer:
            stems["vocals"] = passage(singers) * 10 ** random.uniform(-0.35, 0.25)
        audio = np.array(list(stems.values()), np.float32)[:, None]
        return _recorded(audio, RATE, instruments=list(stems))

    return source.tracks(track)


def _passage(n_samples, random, choices):
    """Return some of one of the choices, a little faster or slower."""
    audio, speed = choices[random.integers(len(choices))], random.uniform(0.8, 1.25)
    audio = np.resize(audio, max(len(audio), round(1.3 * n_samples))).astype(np.float32)
    start = random.uniform(0, len(audio) - speed * n_samples)
    return _levelled(sampler.resampled(audio, start, speed, n_samples))


def _levelled(audio):
    return audio / (audio.std() + 1e-9)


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
