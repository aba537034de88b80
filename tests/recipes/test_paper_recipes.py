import numpy as np
import pytest

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep._recipes.names import METHODS
from sklearn_tensorsep.datasets import load_stems, make_mixtures

each_recipe = pytest.mark.parametrize(
    "method", ["spiertz", "jaiswal", "snmf", "sntf", "ssntf", "sf-ssntf", "sf-ssntf-noise"]
)
(DUET,), _ = make_mixtures(1, duration=1.5, sample_rate=8000, random_state=0)
MONO = DUET.samples[0]
AWKWARD = [
    Recording(np.ones(1), 44100),
    Recording(MONO[3000:3040], 200),
    Recording(MONO[3000:3900], 192000, n_sources=3),
    Recording(np.zeros((2, 2000)), 8000),
    Recording(np.concatenate([MONO[:3000], np.zeros(5000)]), 8000, n_sources=1),
    Recording(MONO[:4000] * [[1], [0], [-1]], 8000),
]


def quick(method):
    separator = make_separator(method, random_state=0).set_params(model__max_iter=8)
    return separator.set_params(cluster__n_init=1) if len(separator) == 4 else separator


@each_recipe
def test_stems_of_awkward_audio_sum_to_it(method):
    for recording, stems in zip(AWKWARD, quick(method).predict(AWKWARD), strict=True):
        assert stems.shape == (recording.n_sources or 2, *recording.samples.shape)
        np.testing.assert_allclose(stems.sum(axis=0), recording.samples, atol=1e-5)


@each_recipe
def test_the_level_does_not_change_the_stems(method):
    gains = 1, 1, 1e-8, 1e4
    first, again, *others = quick(method).predict([DUET.replace(samples=MONO * g) for g in gains])
    np.testing.assert_array_equal(first, again)
    for stems, gain in zip(others, gains[2:], strict=True):
        np.testing.assert_allclose(stems / gain, first, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "settings", "hints"),
    [
        ("spiertz", {"cluster__features": "spectral"}, None),
        ("jaiswal", {}, None),
        ("sf-ssntf", {}, "ranges"),
    ],
)
def test_real_duets_come_apart(corpora, method, settings, hints):
    X, y = load_stems(corpora / "duets", hints=hints)
    separator = make_separator(method, random_state=0).set_params(**settings)
    assert separator.score(X[::12], y[::12]) > 5  # the mixture itself scores 0


def settings_of(method, **options):
    """Each step's class, and every setting that decides the stems."""
    steps = make_separator(method, **options).named_steps
    return {
        **{name: type(step).__name__ for name, step in steps.items()},
        **{f"{n}.{k}": v for n, step in steps.items() for k, v in step.get_params().items()},
    }


# What the papers state, by step.
STFT = {"spectrogram": "STFT", "spectrogram.window": "hann", "spectrogram.overlap": 0.75}
KL = {
    "model.solver": "mu",
    "spectrogram.power": 1,
    "model.beta_loss": "kullback-leibler",
    "model.n_init": 1,
}
OF_2008 = {
    **STFT,
    **KL,
    "model.max_iter": 300,
    "model.tol": 0,
    "model.n_time_shifts": 5,
    "synthesis.method": "strongest-phase",
}
SINUSOIDAL = {
    **OF_2008,
    "model.n_harmonics": 12,
    "model.init": "random",
    "model.noise_floor": 0,
    "model.equal_ranges": True,
}
FILTERED = {**SINUSOIDAL, "model.n_smooth_iter": 0, "model.n_filter_bands": None}
CHAPTER = {
    **STFT,
    "cluster": "IxegramClustering",
    "cluster.features": "amplitude",
    "synthesis.method": "mixture-phase",
}
PAPERS = {
    "spiertz": {
        **KL,
        "spectrogram": "MelSpectrogram",
        "spectrogram.window": "sqrt_hann",
        "spectrogram.window_duration": 0.08,
        "spectrogram.overlap": 0.5,
        "spectrogram.noise_gate": 60,
        "model": "NTF",
        "model.n_components": 15,
        "model.init": "piano",
        "model.max_iter": 400,
        "model.tol": 0,
        "cluster": "NMFClustering",
        "cluster.features": "tempo-rule",
        "cluster.threshold": 1.6,
        "cluster.filterbank": "auto",
        "cluster.n_filters": 25,
        "cluster.dynamic_range": 50,
        "cluster.n_init": 1,
        "synthesis.method": "soft",
        "synthesis.power": 1,
    },
    "jaiswal": {
        **STFT,
        **KL,
        "model": "NMF",
        "model.n_components": 13,
        "model.init": "random",
        "model.max_iter": 300,
        "model.tol": 0,
        "cluster": "ShiftedNMFClustering",
        "cluster.cost": "linear",
        "cluster.assignment": "mask",
        "cluster.bins_per_octave": 24,
        "cluster.n_frequency_shifts": 12,
        "cluster.max_iter": 50,
        "cluster.init": "random",
        "cluster.n_init": 1,
        "synthesis.method": "soft",
        "synthesis.power": 2,
    },
    "snmf": {
        **KL,
        "spectrogram": "ConstantQ",
        "spectrogram.method": "cqt",
        "spectrogram.bins_per_octave": 12,
        "model": "ShiftedNMF",
        "model.init": "random",
        "model.n_frequency_shifts": 15,
        "model.max_iter": 300,
        "model.tol": 0,
    },
    "sntf": {
        **OF_2008,
        "model": "ShiftedNTF",
        "model.cost": "linear",
        "model.init": "harmonic",
        "model.bins_per_octave": 12,
        "model.n_frequency_shifts": None,
    },
    "ssntf": {**SINUSOIDAL, "model": "HarmonicNTF"},
    "sf-ssntf": {**FILTERED, "model": "SourceFilterNTF"},
    "sf-ssntf-noise": {**FILTERED, "model": "PitchedPercussiveNTF", "model.n_noise_components": 2},
    "nmfd": {**CHAPTER, **KL, "model": "ConvolutiveNMF"},
    "isa": {**CHAPTER, "model": "ISA", "model.independent": "gains"},
}
# Where the recipes depart from that, as docs/explanation/models.md lists it.
FASTER = {"model.solver": "accelerated", "model.max_iter": 80}
SHAPED = {
    "model.init": "shaped",
    "model.noise_floor": 0.5,
    "model.equal_ranges": False,
    "synthesis.method": "wiener",
}
ON_MELS = {
    "spectrogram": "MelSpectrogram",
    "cluster.features": "spectral",
    "model.n_components": 15,
    "synthesis.method": "soft",
}
ADDITIONS = {
    "spiertz": {"cluster.n_init": 10},
    "jaiswal": {"cluster.init": "flat", "cluster.n_init": 6},
    "snmf": {"synthesis.method": "soft", "synthesis.power": 2},
    "sntf": {
        **FASTER,
        "model.bins_per_octave": 24,
        "synthesis.method": "soft",
        "synthesis.power": 2,
    },
    "ssntf": {**SHAPED, **FASTER},
    "sf-ssntf": {**SHAPED, **FASTER, "model.n_smooth_iter": 30},
    "sf-ssntf-noise": {**SHAPED, "model.n_smooth_iter": 100},
    "nmfd": {**ON_MELS, "cluster": "NMFClustering", "model.n_time_shifts": 2},
    "isa": {**ON_MELS, "cluster": "KMeansClustering", "model.independent": "spectra"},
}


@pytest.mark.parametrize("method", PAPERS)
@pytest.mark.parametrize("as_published", [True, False])
def test_the_settings_are_the_papers_but_for_the_listed_additions(method, as_published):
    expected = PAPERS[method] | ({} if as_published else ADDITIONS[method])
    found = settings_of(method, as_published=as_published)
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize("method", PAPERS)
def test_published_settings_keep_the_count_and_the_seed_and_take_awkward_audio(method):
    recipe = make_separator(method, 3, as_published=True, random_state=7)
    assert {v for name, v in recipe.get_params().items() if "random_state" in name} == {7}
    recipe.set_params(model__max_iter=4)
    for recording, stems in zip(AWKWARD, recipe.predict(AWKWARD), strict=True):
        assert stems.shape == (3, *recording.samples.shape)
        assert np.isfinite(stems).all()


@pytest.mark.parametrize("method", sorted(set(METHODS) - {*PAPERS, "fastmnmf", "ilrma"}))
def test_a_recipe_without_a_paper_has_no_published_settings(method):
    with pytest.raises(ValueError, match=f"'{method}' has no paper"):
        make_separator(method, as_published=True)


def test_spiertz_synthesises_by_equations_6_8_and_9():
    recipe = quick("spiertz")
    item = recipe[:-1].fit_transform([DUET])[0]
    model, spectrogram = item.model, item.spectrogram
    B = spectrogram.to_linear(model.components_)
    notes = np.einsum("if,ti,ic->itcf", B, model.activations_, model.gains_)
    whole = notes.sum(axis=0) + 1e-30  # gated frames are empty
    sources = [notes[item.labels == m].sum(axis=0) / whole for m in range(2)]
    expected = [spectrogram.invert(share * spectrogram.stft) for share in sources]
    np.testing.assert_allclose(recipe.predict([DUET])[0], expected, atol=1e-4)


@pytest.mark.parametrize("method", ["snmf", "sntf"])
def test_one_shifted_spectrum_follows_a_whole_melody(method):
    melody, time = [60, 62, 64, 67, 71], np.arange(4096) / 8000
    partials = 440 * 2 ** ((np.array(melody) - 69) / 12)[:, None, None] * [[1], [2], [3]]
    audio = np.sin(2 * np.pi * partials * time).sum(axis=1).ravel()
    recipe = make_separator(method, random_state=0)
    item = recipe[:-1].fit_transform([Recording(audio, 8000, pitch_ranges=[(60, 71)])])[0]
    shifts = item.piano_roll[1][8::16, 0].argmax(axis=1)
    assert np.diff(shifts).tolist() == np.diff(melody).tolist()
