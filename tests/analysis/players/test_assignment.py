import numpy as np
import pytest

from sklearn_tensorsep._analysis.players import assignment
from sklearn_tensorsep._analysis.players.assignment import (
    Played,
    part_chances,
    played_notes,
    within_polyphony,
    without_overtones,
)
from sklearn_tensorsep._analysis.players.cues import Role
from sklearn_tensorsep._analysis.players.heard_notes import heard_notes
from sklearn_tensorsep._analysis.players.traits import OTHER_KIND, SOUNDS, STARTS
from sklearn_tensorsep.datasets import make_mixtures


@pytest.fixture(scope="module")
def traits():
    (trio,), _ = make_mixtures(1, n_sources=3, duration=10, sample_rate=16000, random_state=0)
    return heard_notes(trio).traits


def test_small_blocks_agree_with_one(traits, monkeypatch):
    whole = part_chances(traits, [Role()] * 3, 9)
    for name, size in (("_BLOCK", 8), ("_NEIGHBOURS", 12), ("_LANDMARKS", 12)):
        monkeypatch.setattr(assignment, name, size)
    blocked = part_chances(traits, [Role()] * 3, 9)
    sure = whole.max(axis=1) > 0.8
    assert sure.sum() > 40
    assert not np.array_equal(blocked, whole)
    assert np.mean(blocked[sure].argmax(axis=1) == whole[sure].argmax(axis=1)) > 0.95


def test_no_note_leaves_a_given_range(traits):
    chances = part_chances(traits, [Role(span=(30, 90)), Role(span=(60, 66))], 6)
    held = traits.pitches[chances[:, 1] > 0]
    assert 60 <= held.min() < held.max() <= 66


def test_a_lone_part_takes_sure_notes_that_one_player_could_not_play(traits):
    sure = traits.chances[:, SOUNDS] > 0.9
    assert np.mean(part_chances(traits, [Role()], 6)[sure, 0] > 0.5) > 0.9


def test_a_doubtful_note_is_offered_to_both_parts_and_listed_for_one(traits):
    played = played_notes(traits.take([0]), np.array([[0.3, 0.45, 0.05]]), 0.1)
    assert (played.parts.tolist(), played.is_sure.tolist()) == ([0, 1], [False, True])
    assert played_notes(traits.take([0]), np.array([[0.9, 0.8]]), 1).parts.tolist() == [0, 1]
    assert not len(played_notes(traits.take([0]), np.array([[0.05, 0.02]]), 0.1).parts)


@pytest.mark.parametrize(("start", "offsets"), [(0.2, [3]), (0.8, [1, 3])])
def test_touching_pieces_are_one_note_unless_it_starts_again(traits, start, offsets):
    pieces = traits.take([0, 0])._replace(onsets=np.array([0, 1]), offsets=np.array([1, 3]))
    pieces.chances[:, STARTS] = start
    assert played_notes(pieces, np.ones((2, 1)), 0.1).offsets.tolist() == offsets


@pytest.mark.parametrize(("others", "is_struck"), [(0.05, False), (0.95, True)])
def test_a_note_of_doubtful_kind_follows_its_part(traits, others, is_struck):
    onsets = np.arange(4.0)
    notes = traits.take([0] * 4)._replace(onsets=onsets, offsets=onsets + 0.5, decays=np.ones(4))
    notes.chances[:, SOUNDS] = 0.6, others, others, others
    notes.chances[:, OTHER_KIND] = 1 - notes.chances[:, SOUNDS]
    assert played_notes(notes, np.ones((4, 1)), 0.1).decays.tolist() == [is_struck] * 4


@pytest.mark.parametrize(("pitch", "left"), [(72, [0, 0.3]), (69, [0.4, 0.3])])
def test_a_doubtful_overtone_is_left_to_the_parts_that_are_free(traits, pitch, left):
    both = traits.take([0, 0])._replace(pitches=np.array([60, pitch]), decays=np.zeros(2))
    chances = without_overtones(both, np.array([[0.9, 0.0], [0.4, 0.3]]))
    assert chances.tolist() == [[0.9, 0], left]


@pytest.mark.parametrize(
    ("most", "kept"), [(1, [60, 62]), (2, [60, 62, 64]), (3, [60, 62, 64, 67])]
)
def test_polyphony_drops_the_least_likely_and_allows_legato(most, kept):
    rows = [(0, 1.05, 60, 0.9), (1, 2, 62, 0.9), (0.2, 1.8, 64, 0.5), (0.3, 0.9, 67, 0.4)]
    onsets, offsets, pitches, chances = np.transpose(rows)
    zeros = np.zeros(4, int)
    played = Played(zeros, onsets, offsets, pitches, zeros, chances, zeros, zeros)
    assert within_polyphony(played, np.array([most])).pitches.tolist() == kept
