"""Every parameter of every public estimator changes what the estimator does.

A new parameter fails here until `CHANGES` has another value for it.
"""

import inspect
from functools import cache

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.cluster import DBSCAN, KMeans
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

import sklearn_tensorsep as api
from sklearn_tensorsep._cluster.base import Clustering
from sklearn_tensorsep._models.decomposer import Decomposer
from sklearn_tensorsep._spectrogram.stft import SpectrogramStep
from sklearn_tensorsep._training.trainable import Trainable
from sklearn_tensorsep.datasets import make_mixtures

pytestmark = pytest.mark.filterwarnings("ignore")
RATE, RANGES = 8000, [(48, 55), (70, 79)]


@cache
def inputs(kind):
    """Return a recording with at most the hints that its kind says, and its stems."""
    options = {
        "panned": {"n_sources": 3, "n_channels": 2},
        "quartet": {"n_sources": 4},
    }.get(kind, {})
    (mixture,), (stems,) = make_mixtures(
        1, duration=1.5, sample_rate=RATE, hints="notes", random_state=0, **options
    )
    notes = [(k, on + 0.2, off + 0.2, key) for k, on, off, key in mixture.notes]
    notes = notes if kind == "late score" else None
    return api.Recording(stems.sum(axis=0), RATE, n_sources=len(stems), notes=notes), stems


class Constant:
    """A stage that gives one result for any recording."""

    def __init__(self, result):
        self.result = result

    def predict(self, X):
        return [self.result for _ in X]


class DeafToTheBass:
    """A detector that misses the low notes of the mixture, and of nothing else."""

    def predict(self, X):
        (notes,) = api.NoteDetector().predict(X)
        is_mixture = np.array_equal(X[0].samples, inputs("duet")[0].samples)
        return [[note for note in notes if note[3] > 60 or not is_mixture]]


def halves(recording):
    return np.array([recording.samples, np.roll(recording.samples, 1)]) / 2


def thirds(recording):
    samples = recording.samples
    return [samples * (np.arange(samples.shape[1]) * 3 // samples.shape[1] == k) for k in range(3)]


def binary(method):
    return api.make_separator(method).set_params(synthesis__method="binary")


def change(value, on="duet", **beside):
    """Another value, what to try it on, and the settings under which it is meant to act."""
    return value, on, beside


SHIFTED = "ShiftedNMF", "ShiftedNTF"
HARMONIC = "HarmonicNTF", "SourceFilterNTF", "PitchedPercussiveNTF"
SMALL = {"max_iter": 3, "random_state": 0}
BASES = {
    "Cascade": {"first": halves, "second": thirds},
    "ComponentClassifier": {},
    "ISA": {"n_components": 3, "max_iter": 20, "random_state": 0},
    "MaskRefiner": {"estimator": Ridge(), "n_samples": 500, "random_state": 0},
    "MultichannelNMF": {"n_sources": 2, **SMALL},
    "ShiftedNMFClustering": {"max_iter": 3, "n_init": 1, "random_state": 0},
    "SourceGrouping": {"stems": [0, 1]},
    "StemModel": {"separator": thirds},
    "SupervisedNMF": {"n_components": 3, **SMALL},
    "VoiceNTF": {"max_iter": 2, "random_state": 0},
    **{name: {"n_components": 3, **SMALL} for name in ("NMF", "NTF", "ConvolutiveNMF")},
    **{name: {"cost": "linear", "n_frequency_shifts": 3, **SMALL} for name in SHIFTED},
    **{name: {"pitch_ranges": RANGES, **SMALL} for name in HARMONIC},
    **{name: {"max_iter": 20, "random_state": 0} for name in ("SongNMF", "DrumNMF", "PannedNTF")},
}
KNEE = {"sparsity": 0.5, "sparsity_penalty": "abdallah-plumbley"}
COMBS = {"dictionaries": "combs", "pitch_ranges": RANGES}
# By a parameter's name, or by "Class.name" where one class needs another.
CHANGES = {
    # Spectrograms
    "n_fft": change(2048),
    "win_length": change(200),
    "window_duration": change(0.03),
    "hop_length": change(100),
    "overlap": change(0.5),
    "window": change("blackman", "array"),
    "power": change(1.5),
    "noise_gate": change(1),
    "sample_rate": change(16000, "array"),
    "dtype": change("float64"),
    "n_mels": change(40),
    "bins_per_octave": change(12),
    "fmin": change(100),
    "fmax": change(1000),
    "ConstantQ.method": change("cqt", fmin=220),
    # Models
    "n_sources": change(3),
    "n_components": change(2),
    "random_state": change(1),
    "memory": change("cache"),
    "verbose": change(True),
    "beta_loss": change(2),
    "solver": change("accelerated", max_iter=40),
    "max_iter": change(1),
    "tol": change(1, max_iter=12),
    "n_init": change(20, n_init=1),
    **{f"{name}Clustering.n_init": change(20, n_init=1, n_sources=4) for name in ("NMF", "KMeans")},
    "sparsity": change(0.5),
    "sparsity_penalty": change("l2", sparsity=0.5),
    "sparsity_knee": change(1, **KNEE),
    "sparsity_slope": change(2, **KNEE),
    "continuity": change(0.5),
    "weights": change("loudness"),
    "init": change("random"),
    "NTF.init": change("piano"),
    "n_time_shifts": change(2),
    "n_frequency_shifts": change(5),
    "shift_step": change(1),
    "cost": change("log"),
    "pitch_ranges": change([(50, 60), (66, 72)]),
    "equal_ranges": change(True),
    "n_harmonics": change(3),
    "pitches_per_semitone": change(2),
    "tuning": change(430),
    "inharmonicity": change(0.001),
    "noise_floor": change(1),
    "n_filter_bands": change(5),
    "n_smooth_iter": change(0),
    "n_noise_components": change(1),
    "n_noise_shifts": change(2),
    "stems": change("pitched-percussive"),
    "independent": change("spectra"),
    "learner": change("frames"),
    "training_sparsity": change(1),
    "transpositions": change([0]),
    "sources": change([1, 0]),
    "n_free_components": change(1),
    "adapt_iter": change(2),
    "dictionaries": change("combs", pitch_ranges=RANGES),
    "comb_slope": change(-12, **COMBS),
    "comb_spacing": change(0.5, **COMBS),
    "instruments": change(["flute", "cello"]),
    "detector": change(Constant([(0, 0, 1, 50), (0, 0, 1, 70)])),
    "assigner": change(api.PlayerAssigner(least_chance=1e-4)),
    "polyphony": change(1, "quartet", n_sources=2),
    "n_unpitched": change(1),
    "n_drum_spectra": change(2, n_unpitched=1),
    "align": change(True, "late score"),
    "noise": change(True),
    "scene": change(Constant(api.Scene(noises=[("noise", 0, 1)])), noise=True),
    "n_rounds": change(0),
    "tail": change(False),
    "listen_twice": change(True, detector=DeafToTheBass()),
    "timbre_stiffness": change(10),
    "melody": change(Constant(([0, 1.5], [300, 300]))),
    "pretrained": change(False),
    "n_spectra": change(2),
    "separator": change(halves),
    "DrumNMF.instruments": change(["rest", "drums"]),
    "SongNMF.instruments": change(["rest", "vocals"]),
    "StemModel.instruments": change(
        ["vocals", "drums", "bass"], "refined", instruments=["drums", "bass", "vocals"]
    ),
    "SongNMF.n_filter_bands": change(5, pretrained=False),
    "NMF.init": change("nndsvd"),
    "NTF.sample_rate": change(16000, "array", init="piano"),
    "NTF.window": change("blackman", "array", init="piano"),
    "ShiftedNMF.pitch_ranges": change(RANGES, n_frequency_shifts=None),
    "SupervisedNMF.n_init": change(8, n_free_components=2, random_state=1),
    "SupervisedNMF.pitch_ranges": change([(50, 60), (66, 72)], **COMBS),
    "SupervisedNMF.sample_rate": change(16000, "array", **COMBS),
    "SupervisedNMF.window": change("blackman", "array", **COMBS),
    "VoiceNTF.n_init": change(4, "quartet", detector="tracker"),
    "VoiceNTF.random_state": change(1, "quartet", detector="tracker", n_init=3, n_sources=3),
    **{f"{name}.init": change("harmonic") for name in SHIFTED},
    **{f"{name}.n_sources": change(3, pitch_ranges=None) for name in HARMONIC},
    **{f"{name}.tol": change(1, max_iter=12, n_smooth_iter=0) for name in HARMONIC[1:]},
    **{f"{name}.tol": change(1, max_iter=100) for name in ("SongNMF", "DrumNMF")},
    # Stages
    "PlayerAssigner.n_sources": change(3, "unassigned"),
    "PlayerAssigner.polyphony": change(3, "unassigned", least_chance=1e-6),
    "PlayerAssigner.n_rounds": change(0, "unassigned", least_chance=1e-6),
    "NoteDetector.threshold": change(0.9),
    "find_players": change(False),
    "least_chance": change(1, "unassigned", least_chance=1e-6),
    # Clustering, refining and synthesis
    "features": change("envelope"),
    "threshold": change(1e-6, features="tempo-rule"),
    "filterbank": change("none", n_sources=5),
    "n_filters": change(3),
    "dynamic_range": change(1),
    "assignment": change("one-to-one"),
    "IxegramClustering.random_state": change(
        1, clusterer=KMeans(init="random", n_init=1, max_iter=1), n_sources=5
    ),
    "n_bands": change(2),
    "clusterer": change(DBSCAN(1e-6, min_samples=1)),
    "ComponentClassifier.estimator": change(DecisionTreeClassifier(random_state=0)),
    "ComponentClassifier.features": change(["percussiveness"]),
    "SourceGrouping.stems": change([1, 0]),
    "SourceGrouping.noise": change(True),
    "SourceGrouping.scene": change(Constant(api.Scene()), noise=True, stems=[0, 1, 2]),
    "softness": change(0),
    "MaskRefiner.estimator": change(Ridge(1e4)),
    "MaskRefiner.random_state": change(1),
    "n_samples": change(100),
    **{
        f"MultichannelNMF.{name}": change(value, "panned")
        for name, value in {
            "n_sources": 3,
            "spatial": "rank-1",
            "n_components": 2,
            "init": lambda recording: thirds(recording)[1:],
            "max_iter": 2,
            "random_state": 1,
            "memory": "cache",
            "verbose": True,
        }.items()
    },
    "Resynthesis.method": change("binary"),
    "mixing": change("room", "panned", method="wiener"),
    "n_iter": change(2, method="griffin-lim"),
    "coherence": change(0, method="wiener"),
    "refine": change(True, method="wiener"),
    "n_repeats": change(2),
    "dereverberate": change(True),
    # Whole separators
    "AutoSeparator.random_state": change(1, instruments=["tambourine", "rest"]),
    "AutoSeparator.scene": change(Constant(api.Scene(players=["flute"], drums=1))),
    "AutoSeparator.verbose": change(True),
    "Cascade.sample_rate": change(16000, "array", second=api.make_separator("voices")),
    "voice_threshold": change(1),
    "position_threshold": change(1, "panned"),
    "voices": change(binary("voices")),
    "song": change(binary("song"), instruments=["vocals", "rest"]),
    "panned": change(binary("panned"), "panned"),
    "drums": change(binary("drums"), instruments=["tambourine", "rest"]),
    "spiertz": change(binary("spiertz"), voice_threshold=1),
    "first": change(thirds),
    "second": change(halves),
    "stem": change(0),
}


def parameters():
    """Those that all classes with a network share are tried in `tests/training` and `networks`."""
    for kind in (getattr(api, name) for name in api.__all__):
        if isinstance(kind, type) and issubclass(kind, BaseEstimator):
            shared = inspect.signature(Trainable).parameters if issubclass(kind, Trainable) else ()
            for name in inspect.signature(kind).parameters:
                if name not in shared or f"{kind.__name__}.{name}" in CHANGES:
                    yield kind, name


@cache
def decomposition(on):
    model = api.NMF(12, init="random", max_iter=20, random_state=0)
    return make_pipeline(api.STFT(256), model).fit_transform([inputs(on)[0]])[0]


@cache
def voices(on):
    return make_pipeline(api.STFT(), api.VoiceNTF()).fit_transform([inputs(on)[0]])[0]


def result_of(estimator, on):
    """Return what a user would get from this estimator, as one flat array."""
    recording, stems = inputs("duet" if on in ("array", "unassigned", "refined") else on)
    if isinstance(estimator, SpectrogramStep):
        found = estimator.transform([recording.samples if on == "array" else recording])[0]
        return np.append(found.magnitude, found.frequencies)
    if isinstance(estimator, Decomposer):
        is_log = estimator.get_params().get("cost") == "log"
        step = api.ConstantQ() if is_log else api.STFT(512)
        refiner = api.MaskRefiner() if on == "refined" else "passthrough"
        if on == "array":
            return estimator.fit(step.transform([recording])[0].magnitude).components_
        return (
            make_pipeline(step, estimator, refiner, api.Resynthesis())
            .fit([recording], [stems])
            .predict([recording])[0]
        )
    if isinstance(estimator, Clustering | api.ComponentClassifier):
        return estimator.fit_transform([decomposition(on)], [stems])[0].shares
    if isinstance(estimator, api.SourceGrouping):
        estimator.stems = [*estimator.stems, None][: 2 + estimator.noise]
        return api.Resynthesis().predict(estimator.transform([voices(on)]))[0]
    if isinstance(estimator, api.SceneDetector):
        return np.array(estimator.predict([recording])[0].player_registers)
    if isinstance(estimator, api.MaskRefiner):
        return estimator.fit_transform([voices(on)], [stems])[0].masks
    if isinstance(estimator, api.Resynthesis):
        return estimator.predict([voices(on)])[0]
    if on == "unassigned":
        recording = recording.replace(notes=[(-1, 0, 1, 50), (-1, 0.5, 1, 70)])
        return estimator.predict([recording])[0].source_probabilities
    return np.array(estimator.predict([recording.samples if on == "array" else recording])[0])


@pytest.mark.parametrize(
    ("kind", "name"),
    list(parameters()),
    ids=lambda value: getattr(value, "__name__", value),
)
def test_it_acts(kind, name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    value, on, beside = CHANGES.get(f"{kind.__name__}.{name}") or CHANGES[name]
    seed = {"random_state": 0} if "random_state" in inspect.signature(kind).parameters else {}
    settings = seed | BASES.get(kind.__name__, {}) | beside

    def outcome(settings):
        result = result_of(kind(**settings), on)
        progress = "%|" in capsys.readouterr().err
        return result, (progress, any(tmp_path.iterdir()))

    (usual, effects), (other, other_effects) = outcome(settings), outcome(settings | {name: value})
    if name in ("verbose", "memory"):
        assert effects != other_effects
    else:
        assert not np.array_equal(usual, other, equal_nan=True)
