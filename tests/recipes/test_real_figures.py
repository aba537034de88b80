"""The default's figures on the first seconds of a few tracks of each kind.

They guard against regressions, and are no results: the weights learned from some of these tracks.
"""

import pytest

from sklearn_tensorsep import make_separator
from sklearn_tensorsep.datasets import load_stems
from sklearn_tensorsep.evaluation import benchmark, summarize

SECONDS = 8
# Each kind's tracks, and their mean SDR and SNR in decibels.
FIGURES = {
    "ensembles": ("choir-005 rejouissance-040 spring-000", 11.4, 10.4),
    "halls": ("choir-005 rejouissance-040 spring-000", 9.7, 9.0),
    "seats": ("choir-005 rondeau-040 slavonic-045", 11.5, 11.0),
    "singers": ("nino-002-1 nino-017-3 nino-032-4", 7.4, 7.5),
    "sections": ("nino-002 nino-017 nino-032", 4.0, 4.8),
    "sonatas": ("bwv1002-mov6-005 bwv1002-mov7-030 bwv1002-mov8-060", 13.2, 12.4),
    "accompanied": ("choir-005 rondeau-010 spring-000", 17.3, 16.3),
    "pairs": ("choir-005-13 rejouissance-040-23 spring-000-13", 17.3, 16.0),
    "spots": ("choir-005 rondeau-040 slavonic-045", 15.4, 13.9),
    "arrays": ("choir-005 rejouissance-040 rondeau-100", 16.5, 14.5),
    "pop": ("80srock grunge rockabilly", 8.0, 7.8),
    "songs": ("beatles reggae zeppelin", 10.6, 10.2),
    "duets": ("00 12 24", 17.6, 17.2),
    "chorales": ("00 03 05", 11.8, 11.2),
    "trios": ("00 10 19", 22.9, 22.1),
    "rooms": ("00 05 09", 17.2, 16.0),
    "bands": ("00 03 05", 13.7, 12.3),
}


@pytest.mark.parametrize("kind", FIGURES)
def test_the_default_stays_within_a_decibel_of_its_figures(corpora, kind):
    names, sdr, snr = FIGURES[kind]
    # Blind, a song gives its vocals and not its drums.
    hints = "instruments" if kind == "songs" else None
    tracks = [load_stems(corpora / kind / name, hints, end=SECONDS) for name in names.split()]
    X, y = ([track[side][0] for track in tracks] for side in (0, 1))
    table = benchmark({"auto": make_separator("auto", random_state=0)}, X, y)
    found = summarize(table, metric=["sdr", "snr"]).loc["auto"]
    assert found.n_failed == 0
    # A gain fails too, so that the figure is raised and a later loss cannot hide behind it.
    assert [found.sdr, found.snr] == pytest.approx([sdr, snr], abs=1)
