from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from sklearn_tensorsep import STFT, Recording
from sklearn_tensorsep._analysis.masks import soft_masks
from sklearn_tensorsep._analysis.space.pan_directions import find_directions
from sklearn_tensorsep._synthesis.wiener import across_channels, wiener_images
from sklearn_tensorsep.datasets import make_mixtures

PANNED = [[1, 0.2], [1, -1], [0.3, 1]], np.zeros((3, 2))
ROOM = [[1, 0.9], [1, 1], [0.9, 1]], [[0, 12], [0, 0], [9, 0]]
SURROUND = [[1, 0.2, 0], [1, 1, 1], [0, 0.3, 1]], np.zeros((3, 3))


def images_of(gains, delays):
    stems = make_mixtures(1, n_sources=3, duration=2, random_state=0)[1][0]
    stfts = np.array([STFT().transform([Recording(stem, 22050)])[0].stft for stem in stems])
    turns = np.exp(-1j * np.multiply.outer(delays, np.linspace(0, np.pi, stfts.shape[3])))
    return (stfts * (np.array(gains)[..., None] * turns)[:, None]).astype(np.complex64)


def blurred(images):
    magnitudes = gaussian_filter(np.abs(images), (0, 2, 0, 1))
    return magnitudes + 0.05 * magnitudes.sum(axis=0)


def filtered(images, mixing):
    stft = images.sum(axis=0)
    analysis = SimpleNamespace(directions=lambda like: find_directions(stft, 3))
    spectrogram = replace(STFT().transform([np.zeros(1)])[0], analysis=analysis)
    decomposition = SimpleNamespace(spectrogram=spectrogram, _directions=lambda: None)
    norms = across_channels(blurred(images))
    return wiener_images(decomposition, stft, norms, 2, mixing, None)(slice(None))


def masked(images):
    return soft_masks(blurred(images), 2) * images.sum(axis=0)


@pytest.mark.parametrize(
    ("layout", "mixing"), [(PANNED, "panned"), (ROOM, "room"), (SURROUND, "panned")]
)
def test_the_filter_beats_the_mask_and_knows_the_mixing(layout, mixing):
    images = images_of(*layout)
    found = filtered(images, "auto")
    np.testing.assert_array_equal(found, filtered(images, mixing))
    assert np.linalg.norm(found - images) < 0.8 * np.linalg.norm(masked(images) - images)
    assert np.abs((found - images).sum(axis=0)).max() < 1e-5 * np.abs(images).max()


@pytest.mark.parametrize("n_channels", [1, 2])
def test_channels_that_are_the_same_get_the_mask(n_channels):
    images = images_of(np.ones((3, n_channels)), np.zeros((3, n_channels)))
    masks = soft_masks(across_channels(blurred(images))[:, :, None], 2)
    np.testing.assert_array_equal(filtered(images, "auto"), masks * images.sum(axis=0))
