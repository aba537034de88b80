"""What every recipe promises, whatever the audio."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep._recipes.names import METHODS

pytestmark = [
    pytest.mark.parametrize("method", METHODS),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
RATES = (8000, 11025, 22050, 44100, 48000, 96000, 192000)
KINDS = ("tones", "noise", "silence", "late", "click", "offset", "clipped", "dead", "opposite")


def audio(kind, n_samples, rate, n_channels):
    rng = np.random.default_rng(n_samples)
    time, progress = np.arange(n_samples) / rate, np.linspace(0, 1, n_samples)
    tones = [
        sum(np.cos(2 * np.pi * h * hertz * time) / h for h in (1, 2, 3)) * swell
        for hertz, swell in ((196, 1 - progress), (523, progress))
    ]
    samples = rng.uniform(0.1, 0.5, (n_channels, 2)) @ tones
    return {
        "tones": samples,
        "noise": rng.normal(0, 0.3, samples.shape),
        "silence": 0 * samples,
        "late": samples * (progress > 0.8),
        "click": samples * (np.arange(n_samples) == n_samples // 2),
        "offset": 0 * samples + 0.5,
        "clipped": np.sign(samples),
        "dead": samples * (np.arange(n_channels) != 1)[:, None],
        "opposite": samples[0] * (-1) ** np.arange(n_channels)[:, None],
    }[kind]


def stems_of(method, samples, rate, n_sources):
    recipe = make_separator(method, n_sources, random_state=0)
    fewer = {
        name: 5
        for name in recipe.get_params()
        if name.endswith(("model__max_iter", "cluster__max_iter"))
    }
    return recipe.set_params(**fewer).predict([Recording(samples, rate)])[0]


@settings(max_examples=10)
@given(
    kind=st.sampled_from(KINDS),
    n_samples=st.integers(1, 70) | st.integers(71, 6000),
    rate=st.sampled_from(RATES),
    n_channels=st.sampled_from([1, 2, 3, 6]),
    level=st.integers(-8, 4).map(lambda exponent: 10.0**exponent),
    n_sources=st.integers(1, 4),
    dtype=st.sampled_from([np.float32, np.float64]),
)
@example("tones", 1, 44100, 2, 1.0, 2, np.float32)
@example("noise", 2, 192000, 1, 1e4, 3, np.float32)
@example("silence", 3000, 8000, 2, 1.0, 2, np.float32)
@example("late", 5000, 8000, 1, 1e-8, 2, np.float32)
@example("dead", 3000, 11025, 3, 1e4, 3, np.float64)
@example("opposite", 3000, 22050, 2, 1e-8, 2, np.float32)
def test_stems_are_finite_of_the_inputs_shape_and_sum_to_it(
    method, kind, n_samples, rate, n_channels, level, n_sources, dtype
):
    if method in ("fastmnmf", "ilrma"):  # they refuse fewer microphones
        n_channels = max(n_channels, 2, n_sources * (method == "ilrma"))
    samples = (level * audio(kind, n_samples, rate, n_channels)).astype(dtype)
    stems = stems_of(method, samples, rate, n_sources)
    assert (stems.shape, stems.dtype) == ((n_sources, *samples.shape), dtype)
    assert np.isfinite(stems).all()
    np.testing.assert_allclose(stems.sum(axis=0), samples, rtol=0, atol=1e-4 * abs(samples).max())


def test_a_seed_repeats_and_the_level_only_scales(method):
    samples = audio("tones", 4000, 8000, 2).astype(np.float32)
    stems = stems_of(method, samples, 8000, 2)
    np.testing.assert_array_equal(stems_of(method, samples, 8000, 2), stems)
    for gain in (2.0**-26, 2.0**13):
        np.testing.assert_allclose(
            stems_of(method, gain * samples, 8000, 2) / gain, stems, atol=1e-3
        )
