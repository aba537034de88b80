import pickle

import numpy as np
import pytest

from sklearn_tensorsep import Recording
from sklearn_tensorsep._data.instruments import (
    INSTRUMENTS,
    TIMBRES,
    find_instrument,
    find_requested,
)


def recording(**hints):
    return Recording(np.zeros(100), 8000, **hints)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("Violins", "violin"),
        ("1-violin", "violin"),
        ("Violin II", "violin"),
        ("2nd Vln.", "violin"),
        ("guitar-acoustic", "acoustic-guitar"),
        ("French_Horn", "horn"),
        ("Double Basses", "double-bass"),
        ("bass", "bass"),
        ("bass drum", "kick"),
        ("hihat", "hi-hat"),
        ("Célesta", "celesta"),
        ("alto sax", "alto-saxophone"),
        ("alto", "alto"),
        ("Vocal", "vocals"),
        ("Horn in F", "horn"),
        ("Bb Clarinet 2", "clarinet"),
        ("trumpet_in_B-flat", "trumpet"),
        ("saxphone", "saxophone"),
        ("tack piano", "piano"),
        ("electronic organ", "organ"),
        ("lap steel guitar", "electric-guitar"),
        ("high hat", "hi-hat"),
        ("Synth Pad", "keyboard"),
    ],
)
def test_names_are_understood_as_people_write_them(given, name):
    assert recording(instruments=[given]).instruments == (name,)


def test_every_stem_of_the_corpora_has_an_instrument(corpora):
    names = {path.stem for path in corpora.glob("*/*/*.flac")}
    assert len(names) > 40
    assert [name for name in names if not find_instrument(name)] == []


def test_the_table_is_consistent():
    for kind in INSTRUMENTS.values():
        assert find_requested(kind.name) == kind
        assert find_instrument(kind.name) == (None if kind.members else kind)
        assert set(kind.timbres) <= set(TIMBRES)
        assert not kind.is_pitched or kind.lowest < kind.usual < kind.highest
        assert bool(kind.timbres) == (kind.is_pitched and not kind.is_rest)


def test_instruments_set_the_count_and_the_names():
    quartet = recording(instruments=["vn", "vn", "viola", "cello"])
    assert quartet.n_sources == 4
    assert quartet.source_names == ("violin-1", "violin-2", "viola", "cello")
    assert quartet.replace(source_names=list("abcd")).source_names == tuple("abcd")
    assert quartet.replace(instruments=["oboe"] * 4).source_names[0] == "oboe-1"
    assert pickle.loads(pickle.dumps(quartet)).instruments == quartet.instruments


def test_other_may_be_repeated():
    trio = recording(instruments=["other", "oboe", "other"])
    assert trio.source_names == ("other-1", "oboe", "other-2")


def test_auto_gives_way_to_a_list():
    assert recording(n_sources="auto").n_sources == "auto"
    assert recording(n_sources="auto", instruments=["flute", "rest"]).n_sources == 2


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"instruments": ["violn"]}, "'violn' is not known. The nearest names are violin"),
        ({"instruments": [""]}, "'' is not known"),
        ({"instruments": "violin"}, "must be a list"),
        ({"instruments": []}, "must be a list"),
        ({"instruments": [3]}, "must be a list"),
        ({"instruments": ["rest", "other"]}, "only one of"),
        ({"instruments": ["oboe"], "n_sources": 2}, "instruments has 1 entries"),
        ({"instruments": ["oboe"], "notes": [(1, 0, 1, 60)]}, "notes name source 1"),
        ({"n_sources": "many"}, "an integer or 'auto'"),
    ],
)
def test_bad_hints_name_their_cause(hints, message):
    with pytest.raises(ValueError, match=message):
        recording(**hints)
