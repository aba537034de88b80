import numpy as np
import pytest

from sklearn_tensorsep._analysis.players import assignment
from sklearn_tensorsep._analysis.players.assignment import (
    likely,
    one_player_each,
    part_probabilities,
    without_overtones,
)
from sklearn_tensorsep._analysis.players.network_features import SourcePrior
from sklearn_tensorsep._data.instruments import INSTRUMENTS, TIMBRES
from sklearn_tensorsep._measurements.analysis import analysed
from sklearn_tensorsep._networks.checkpoints import SHIPPED, weights_of
from sklearn_tensorsep.datasets import make_mixtures

WEIGHTS = weights_of(SHIPPED, "players")


@pytest.fixture(scope="module")
def notes():
    (trio,), _ = make_mixtures(1, n_sources=3, duration=10, sample_rate=16000, random_state=0)
    return analysed(trio).analysis.notes(SHIPPED)


def test_small_blocks_agree_with_one(notes, monkeypatch):
    whole = part_probabilities(WEIGHTS, notes, [SourcePrior()] * 3, 9)
    for name, size in (("_BLOCK", 8), ("_NEIGHBOURS", 12), ("_LANDMARKS", 12)):
        monkeypatch.setattr(assignment, name, size)
    blocked = part_probabilities(WEIGHTS, notes, [SourcePrior()] * 3, 9)
    sure = whole.max(axis=1) > 0.8
    assert sure.sum() > 40
    assert not np.array_equal(blocked, whole)
    assert np.mean(blocked[sure].argmax(axis=1) == whole[sure].argmax(axis=1)) > 0.95


def test_no_note_leaves_a_given_range(notes):
    probabilities = part_probabilities(
        WEIGHTS, notes, [SourcePrior(span=(30, 90)), SourcePrior(span=(60, 66))], 6
    )
    held = notes.pitches[probabilities[:, 1] > 0]
    assert 60 <= held.min() < held.max() <= 66


def test_a_lone_part_takes_sure_notes_that_one_player_could_not_play(notes):
    sure = notes.sounds > 0.9
    assert np.mean(part_probabilities(WEIGHTS, notes, [SourcePrior()], 6)[sure, 0] > 0.5) > 0.9


def test_a_few_known_notes_say_which_part_is_whose(notes):
    blind = part_probabilities(WEIGHTS, notes, [SourcePrior()] * 3, 9)
    is_sure, wanted = blind.max(axis=1) > 0.9, blind[:, [2, 0, 1]] > 0.9
    known = wanted & (np.arange(len(blind)) % 7 == 0)[:, None]
    taught = part_probabilities(WEIGHTS, notes, [SourcePrior()] * 3, 9, known)
    assert np.mean(taught[is_sure].argmax(axis=1) == wanted[is_sure].argmax(axis=1)) > 0.95


def test_unlikely_parts_lose_a_note_but_its_likeliest_keeps_it():
    probabilities = np.array([[0.3, 0.45, 0.05], [0.9, 0.8, 0], [0.05, 0.02, 0]])
    assert (likely(probabilities, 0.1) > 0).tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 0]]
    assert (likely(probabilities, 1) > 0.5).tolist() == [[0, 1, 0], [1, 1, 0], [0, 0, 0]]


@pytest.mark.parametrize(("n_alone", "parts"), [(10, [0, 1]), (0, [0, 0])])
def test_two_certain_notes_at_once_go_to_two_players_unless_one_plays_chords(notes, n_alone, parts):
    onsets = np.append([0, 0], 1 + np.arange(n_alone))
    chosen = notes.take([0] * len(onsets))._replace(onsets=onsets, offsets=onsets + 1.0)
    probabilities = np.array([[0.99, 0.01], [0.9, 0.1], *[[0.99, 0.01]] * n_alone])
    shared = one_player_each(chosen, probabilities, np.ones(len(onsets), bool))
    assert shared[:2].argmax(axis=1).tolist() == parts


@pytest.mark.parametrize(("pitch", "left"), [(72, [0, 0.3]), (69, [0.4, 0.3])])
def test_a_doubtful_overtone_is_left_to_the_parts_that_are_free(notes, pitch, left):
    both = notes.take([0, 0])._replace(pitches=np.array([60, pitch]), decays=np.zeros(2))
    probabilities = without_overtones(both, np.array([[0.9, 0.0], [0.4, 0.3]]))
    assert probabilities.tolist() == [[0.9, 0], left]


@pytest.mark.parametrize("names", [["clarinet", "viola"], ["viola", "clarinet"]])
def test_names_follow_the_timbres_where_those_defy_the_usual_registers(notes, names):
    priors = [SourcePrior(INSTRUMENTS[name]) for name in ("flute", *names)]
    blind = part_probabilities(WEIGHTS, notes, [SourcePrior()] * 3, 9)
    owners, is_sure = 2 - blind.argmax(axis=1), blind.max(axis=1) > 0.9
    is_its = np.array([TIMBRES.index(prior.instrument.name) for prior in priors])[owners, None]
    timbres = np.log(np.where(is_its == np.arange(len(TIMBRES)), 0.8, 0.01), dtype=np.float32)
    lineup = weights_of(SHIPPED, "lineup")
    named = part_probabilities(WEIGHTS, notes._replace(timbres=timbres), priors, 9, lineup=lineup)
    assert np.mean(named[is_sure].argmax(axis=1) == owners[is_sure]) > 0.95


def test_names_of_one_timbre_only_put_the_blind_parts_in_order(notes):
    priors = [SourcePrior(INSTRUMENTS[name]) for name in ("tenor", "soprano", "bass")]
    named = part_probabilities(WEIGHTS, notes, priors, 9, lineup=weights_of(SHIPPED, "lineup"))
    blind = part_probabilities(WEIGHTS, notes, [SourcePrior()] * 3, 9)
    np.testing.assert_array_equal(named, blind[:, [1, 2, 0]])
