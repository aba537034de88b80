import numpy as np
import pytest

from sklearn_tensorsep import Notes
from sklearn_tensorsep._analysis.players.played import (
    Played,
    listed_notes,
    played_notes,
    within_polyphony,
)


@pytest.mark.parametrize(
    ("second", "decays", "start", "spans"),
    [
        ((0.9, 2, 62), False, 0.99, [(0.02, 0.96), (0.96, 2)]),  # a slur
        ((0.9, 2, 62), True, 0.99, [(0.02, 1), (0.92, 2)]),  # a string that rings on
        ((0.5, 2, 62), False, 0.99, [(0.02, 1), (0.52, 2)]),  # a double stop
        ((1, 2, 60), False, 0.6, [(0.02, 2)]),
        ((1, 2, 60), False, 0.9, [(0.02, 1), (1.02, 2)]),
        ((1, 2, 60), True, 0.6, [(0.02, 1), (1.02, 2)]),
        ((3, 3.04, 62), False, 0.99, [(0.02, 1)]),
        ((0.9, 2, 62), False, 1, [(0, 1), (0.9, 2)]),  # certain notes stay as they are
    ],
)
def test_what_is_written_down(second, decays, start, spans):
    columns = [np.full(2, value) for value in (decays, 1.0, True, start)]
    played = Played(np.zeros(2), *np.transpose([(0, 1, 60), second]), *columns, np.arange(2))
    np.testing.assert_allclose(listed_notes(played)[:, 1:3], spans)


def test_a_doubtful_note_is_offered_to_both_parts_and_listed_for_one():
    played = played_notes(Notes([(-1, 0, 1, 60)]), np.array([[0.3, 0.45, 0]]))
    assert (played.parts.tolist(), played.is_sure.tolist()) == ([0, 1], [False, True])


@pytest.mark.parametrize(("start", "offsets"), [(0.2, [3]), (0.8, [1, 3])])
def test_touching_pieces_are_one_note_unless_it_starts_again(start, offsets):
    pieces = Notes([(-1, 0, 1, 60), (-1, 1, 3, 60)], onset_probabilities=start)
    assert played_notes(pieces, np.ones((2, 1))).offsets.tolist() == offsets


@pytest.mark.parametrize(("others", "is_struck"), [(0.05, False), (0.95, True)])
def test_a_note_of_doubtful_kind_follows_its_part(others, is_struck):
    notes = Notes([(-1, k, k + 0.5, 60) for k in range(4)], struck=[0.6, others, others, others])
    assert played_notes(notes, np.ones((4, 1))).decays.tolist() == [is_struck] * 4


@pytest.mark.parametrize(
    ("most", "kept"), [(1, [60, 62]), (2, [60, 62, 64]), (3, [60, 62, 64, 67])]
)
def test_polyphony_drops_the_least_likely_and_allows_legato(most, kept):
    notes = Notes([(0, 0, 1.05, 60), (0, 1, 2, 62), (0, 0.2, 1.8, 64), (0, 0.3, 0.9, 67)])
    played = played_notes(notes, np.array([[0.9], [0.9], [0.55], [0.51]]))
    assert within_polyphony(played, np.array([most])).pitches.tolist() == kept
