"""Ranges and notes say which source is which. Every method follows them, or says that it cannot."""

import warnings

import numpy as np
import pytest

from sklearn_tensorsep import Recording, make_separator
from sklearn_tensorsep._recipes.names import METHODS
from sklearn_tensorsep._recipes.published import PUBLISHED
from sklearn_tensorsep.datasets import load_stems, make_mixtures

(DUET,), (STEMS,) = make_mixtures(1, duration=3, sample_rate=8000, hints="notes", random_state=1)
WARNS = {"panned", "song", "drums", "spiertz", "jaiswal", "nmfd", "isa", "fastmnmf", "ilrma"}


def quick(method, **options):
    recipe = make_separator(method, random_state=0, **options)
    return recipe.set_params(
        **{
            name: 60
            for name in recipe.get_params()
            if name.endswith(("model__max_iter", "cluster__max_iter"))
        }
    )


def order_of(reference, stems):
    similarity = np.einsum("icn,jcn->ij", reference, stems)
    return [0, 1] if np.trace(similarity) > np.trace(similarity[::-1]) else [1, 0]


@pytest.mark.parametrize(
    ("method", "as_published"), [*((m, False) for m in METHODS), *((m, True) for m in PUBLISHED)]
)
def test_the_stems_follow_the_ranges_or_a_warning_says_so(method, as_published):
    for order in ([0, 1], [1, 0]):
        samples = DUET.samples.repeat(1 + (method in ("fastmnmf", "ilrma")), axis=0)
        recording = Recording(samples, 8000, pitch_ranges=[DUET.pitch_ranges[k] for k in order])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            stems = quick(method, as_published=as_published).predict([recording])[0]
        if method in WARNS:
            assert ["neither notes nor ranges" in str(w.message) for w in caught] == [True]
        else:
            assert (order_of(STEMS, stems), caught) == (order, [])


def test_notes_alone_give_an_order_too():
    swapped = Recording(DUET.samples, 8000, notes=[(1 - k, *rest) for k, *rest in DUET.notes])
    assert order_of(STEMS, quick("snmf").predict([swapped])[0]) == [1, 0]
    with pytest.warns(UserWarning, match="NMFClustering uses neither"):
        quick("nmfd").predict([swapped])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("method", ["nmfd", "drums"])
@pytest.mark.parametrize(
    ("hints", "n_sources"),
    [({}, 2), ({"pitch_ranges": [(50, 80)] * 2}, 2), ({"pitch_ranges": DUET.pitch_ranges}, 1)],
    ids=["no ranges", "equal ranges", "one stem"],
)
def test_there_is_no_warning_where_there_is_no_order_to_lose(method, hints, n_sources):
    recording = Recording(DUET.samples[:, :4000], 8000, **hints)
    assert len(quick(method, n_sources=n_sources).predict([recording])[0]) == n_sources


def test_snmf_names_real_duets_rightly(corpora):
    X, y = load_stems(corpora / "duets", hints="ranges")
    recipe = make_separator("snmf", random_state=0)
    for recording, reference in zip(X[:4], y[:4], strict=True):
        backwards = recording.replace(pitch_ranges=recording.pitch_ranges[::-1])
        assert order_of(np.asarray(reference), recipe.predict([backwards])[0]) == [1, 0]
