import numpy as np
import pytest

from sklearn_tensorsep._analysis.players.assignment import Played
from sklearn_tensorsep._analysis.players.listing import listed_notes


@pytest.mark.parametrize(
    ("second", "decays", "start", "spans"),
    [
        ((0.9, 2, 62), False, 1, [(0.02, 0.96), (0.96, 2)]),  # a slur
        ((0.9, 2, 62), True, 1, [(0.02, 1), (0.92, 2)]),  # a string that rings on
        ((0.5, 2, 62), False, 1, [(0.02, 1), (0.52, 2)]),  # a double stop
        ((1, 2, 60), False, 0.6, [(0.02, 2)]),
        ((1, 2, 60), False, 0.9, [(0.02, 1), (1.02, 2)]),
        ((1, 2, 60), True, 0.6, [(0.02, 1), (1.02, 2)]),
        ((3, 3.04, 62), False, 1, [(0.02, 1)]),
    ],
)
def test_what_is_written_down(second, decays, start, spans):
    columns = [np.full(2, value) for value in (decays, 1.0, True, start)]
    played = Played(np.zeros(2), *np.transpose([(0, 1, 60), second]), *columns)
    np.testing.assert_allclose(listed_notes(played)[:, 1:3], spans)
