import numpy as np
import pytest

from sklearn_tensorsep import NMF, STFT
from sklearn_tensorsep.datasets import load_stems, make_mixtures
from sklearn_tensorsep.metrics import best_grouping, bss_eval, ideal_mask, mixture_baseline, snr

X, (STEMS,) = make_mixtures(1, duration=2, sample_rate=8000, random_state=0)


@pytest.mark.parametrize("n_samples", [1, 100, 16000])
def test_ideal_stems_sum_to_the_mixture(n_samples):
    stems = STEMS[..., :n_samples]
    mixture = mixture_baseline(stems)
    assert mixture.shape == stems.shape
    np.testing.assert_allclose(ideal_mask(stems, 8000).sum(axis=0), mixture[1], atol=1e-5)
    assert not ideal_mask(0 * stems, 8000).any()


def test_the_baselines_on_real_songs(corpora):
    songs = [np.asarray(stems) for stems in load_stems(corpora / "songs")[1]]
    ideal = np.mean([bss_eval(stems, ideal_mask(stems, 44100)).sdr for stems in songs])
    nothing = np.mean([bss_eval(stems, mixture_baseline(stems)).sdr for stems in songs])
    assert (nothing, ideal) == pytest.approx((0.0, 12.8), abs=0.06)


def test_no_single_move_improves_the_best_grouping():
    decomposition = NMF(15, random_state=0).transform(STFT().transform(X))[0]

    def quality(grouped):
        powers = np.array([grouped.source_magnitude(source) for source in range(2)]) ** 2 + 1e-20
        spectrogram = grouped.spectrogram
        stems = [spectrogram.invert(mask * spectrogram.stft) for mask in powers / powers.sum(0)]
        return snr(STEMS, stems).mean()

    best = best_grouping(decomposition, STEMS)
    moves = [best.regroup(np.eye(2)[:, best.labels ^ flip]) for flip in np.eye(15, dtype=int)]
    assert quality(best) > max(map(quality, moves)) - 0.01
    assert quality(best) > snr(STEMS, mixture_baseline(STEMS) / 2).mean()
    with pytest.raises(ValueError, match="as many channels and samples"):
        best_grouping(decomposition, STEMS[..., 1:])
