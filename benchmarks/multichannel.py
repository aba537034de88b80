"""Arrays and stereo pairs in rooms: `python -m benchmarks.multichannel [PART ...]`."""

import time
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyroomacoustics as pra

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep._engine.diagonal.data import bin_powers
from sklearn_tensorsep._measurements.analysis import analysed
from sklearn_tensorsep._recipes.running import decompose

from .common import print_table, run_parts
from .material import loaded, names_in
from .simulated_rooms import FIRST_UNSEEN, RATE, array
from .trust import over, sdr, separator


def _peer(method, recipe, recording):
    """Return the images at every microphone. The peer draws its start, so it is dealt ours."""
    spectrogram, model = recipe[0].transform([recording])[0], recipe[1]
    stft, count = spectrogram.stft, recording.n_sources
    spectra, activations, _ = model._start(count, np.empty(stft.shape))
    scales = np.sqrt(bin_powers(stft))
    # It fails on singular matrices in single precision.
    X = (stft / scales).swapaxes(1, 2).astype(complex)
    sizes = {"n_src": count, "n_iter": model.max_iter, "n_components": model.n_components}
    if method == "fastmnmf":
        with patch("numpy.random.rand", side_effect=[activations, spectra.swapaxes(1, 2).copy()]):
            images = pra.bss.fastmnmf2(X, mic_index="all", **sizes).transpose(3, 1, 0, 2)
    else:
        draws = [(factor.swapaxes(1, 2) - 0.1) / 0.9 for factor in (spectra, activations)]
        with patch("numpy.random.rand", side_effect=[draw.copy() for draw in draws]):
            Y, W = pra.bss.ilrma(X, proj_back=False, return_filters=True, **sizes)
        images = np.einsum("fcj,tfj->jtcf", np.linalg.inv(W), Y)
    return np.array([spectrogram.invert(image * scales) for image in images])


def _timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


@patch("sklearn_tensorsep._models.multichannel._FOREIGN", 0.05)  # the peer's first gains are fixed
def peers():
    """Both get the same STFT, start, sizes and iterations. Times run from audio to audio."""
    rows = []
    for method, seed in product(("fastmnmf", "ilrma"), range(3)):
        recipe = make_separator(method, random_state=seed)
        for corpus, name in names_in("spots") * (not seed) + names_in("arrays"):  # which are few
            track, stems = loaded(corpus, name)
            if method == "ilrma" and len(stems) != track.n_channels:
                continue  # which the peer does not take
            samples = track.samples.astype(np.float32)
            recording = Recording(samples, track.sample_rate, n_sources=len(stems))
            recipe.predict([recording.replace(samples=samples[:, :20000])])  # it loads the kernels
            (ours,), our_time = _timed(recipe.predict, [recording])
            theirs, their_time = _timed(_peer, method, recipe, recording)
            scores = sdr(stems, ours), sdr(stems, theirs)
            rows.append((method, corpus, *scores, scores[0] - scores[1], their_time / our_time))
    columns = ["ours", "pyroomacoustics", "least difference", "times as fast"]
    table = pd.DataFrame(rows, columns=["method", "corpus", *columns])
    how = dict.fromkeys(columns, "mean") | {"least difference": "min"}
    table = table.groupby(["method", "corpus"], sort=False).agg(how).reset_index()
    print_table(list(table), table.itertuples(index=False))


def _of_corpus(corpus, name):
    return name, *loaded(corpus, name)


def _of_array(*arguments):
    session = array("ensembles", *arguments)
    recording = Recording(session.mixture, RATE, n_sources=len(session.images))
    return session.name, recording, session.images


def _filters(label, make, *arguments):
    (name, recording, stems), row = make(*arguments), {"recordings": label}
    pipeline = separator(name).choose(recording := analysed(recording)).pipeline
    decomposition = decompose(pipeline, recording)
    for method in ("wiener", "jointly-diagonal"):
        row[method] = sdr(stems, pipeline[-1].set_params(method=method).predict([decomposition])[0])
    return [row | {"least gain": row["jointly-diagonal"] - row["wiener"]}]


def filters():
    """The default, told the count, with and without the jointly diagonal filter."""
    corpora = names_in("arrays", "spots", "halls", "seats", "rooms")
    cases = [(corpus, _of_corpus, corpus, name) for corpus, name in corpora]
    for count, sway in product((4, 2), (0.0, 0.15)):
        label = f"{count} microphones" + ", players who sway" * bool(sway)
        cases += [(label, _of_array, FIRST_UNSEEN + 2 * k, count, sway) for k in range(8)]
    how = {"wiener": "mean", "jointly-diagonal": "mean", "least gain": "min"}
    table = over(_filters, cases).groupby("recordings", sort=False).agg(how).reset_index()
    print_table(list(table), table.itertuples(index=False))


if __name__ == "__main__":
    run_parts(__doc__, filters, peers)
