import warnings

import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV

from sklearn_tensorsep import AutoSeparator, Checkpoint, make_separator
from sklearn_tensorsep._core.notices import LeakWarning
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.evaluation import benchmark

X, Y = make_mixtures(2, duration=0.5, sample_rate=8000, random_state=0)


def leak(method, name):
    """Return the warning about a track of this name, which comes before any work."""
    with warnings.catch_warnings(action="error", category=LeakWarning):
        try:
            benchmark({"mine": method}, X, Y, track_names=[name, "waltz"])
        except LeakWarning as warning:
            return str(warning)
    return ""


@pytest.mark.parametrize(
    "name",
    ["rondeau-010", "35_Rondeau_vn_vn_va_db", "urmp/01_Jupiter_vn_vc", "CSD_ER", "choir-005"],
)
def test_the_shipped_weights_know_their_compositions(name):
    message = leak(make_separator("auto"), name)
    assert "1 of these 2 tracks" in message
    assert f"weights of mine learned from: {name.rpartition('/')[2]}." in message


@pytest.mark.parametrize("name", ["02_Sonata_vn_vn", "bach-chorale", "springsteen", "00"])
def test_other_tracks_get_no_warning(name):
    assert not leak(make_separator("voices"), name)


@pytest.mark.parametrize(
    ("method", "is_leak"),
    [
        (AutoSeparator(), True),
        (FrozenEstimator(make_separator("voices")), True),
        (GridSearchCV(make_separator("voices"), {"synthesis__power": [1, 2]}), True),
        (AutoSeparator(pretrained=False), False),
        (make_separator("nmfd"), False),
        (make_separator("song"), False),
        (
            make_separator("voices").set_params(model__detector="tracker", synthesis__refine=False),
            False,
        ),
    ],
)
def test_only_methods_that_run_those_weights_are_warned_of(method, is_leak):
    assert bool(leak(method, "rondeau")) == is_leak


def test_a_checkpoint_knows_its_own_tracks_and_those_of_its_start():
    shipped = Checkpoint.load()
    record = {"tracks": ["mine-1"], "start": {"compositions": ["maria"]}}
    weights = Checkpoint(shipped.weights, dict.fromkeys(shipped.weights, record))
    found = [
        leak(make_separator("voices", checkpoint=weights), n)
        for n in ("mine-1", "maria-2", "mine-2", "rondeau")
    ]
    assert list(map(bool, found)) == [True, True, False, False]
