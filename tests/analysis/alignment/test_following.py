import numpy as np
import pytest

from sklearn_tensorsep._analysis.alignment import paths
from sklearn_tensorsep._analysis.alignment.findings import summary, warn_of_misfits
from sklearn_tensorsep._analysis.alignment.following import follow_score

NAMES = ("cello", "clarinet", "flute")


def piece(seed=0, n_parts=3, seconds=24):
    """Rows of (source, onset, offset, pitch), all in one key."""
    random, rows = np.random.default_rng(seed), []
    for source in range(n_parts):
        edges = np.cumsum([0, *random.choice([0.25, 0.5, 0.75], 4 * seconds)])
        edges = np.append(edges[edges < seconds], seconds)
        keys = 36 + 12 * source + random.choice([0, 2, 4, 5, 7, 9, 11, 12, 14], len(edges) - 1)
        rows += [(source, *own) for own in zip(edges, edges[1:], keys, strict=False)]
    return np.array(rows)


def played(rows, *segments):
    parts, now = [], 0
    for start, stop in segments:
        own = rows[(rows[:, 2] > start) & (rows[:, 1] < stop)]
        own[:, 1:3] = own[:, 1:3].clip(start, stop) + now - start
        parts.append(own)
        now += stop - start
    return np.vstack(parts)


def detected(rows):
    """A detector that misses every tenth note."""
    return np.insert(np.delete(rows, np.s_[::10], axis=0)[:, 1:], 0, 0.99, axis=1), rows[:, 2].max()


def written(rows, shifts=(0, 0, 0)):
    score = rows.copy()
    score[:, 1:3] = 0.7 * rows[:, 1:3] + 0.3 * np.sin(rows[:, 1:3] / 3)
    score[:, 3] -= np.take(shifts, rows[:, 0].astype(int))
    return score


def recall(true, found):
    is_same = (true[:, None, [0, 3]] == found[:, [0, 3]]).all(axis=2)
    return (is_same & (np.abs(true[:, 1, None] - found[:, 1]) < 0.1)).any(axis=1).mean()


@pytest.mark.parametrize(
    ("segments", "words"),
    [
        ([(0, 24)], "0:00 to 0:24 of the recording is 0:00 to 0:17 of the score, at 7"),
        ([(10, 20)], "0:00 to 0:10 of the recording is 0:07 to 0:14"),
        ([(0, 20), (10, 24)], "goes back from 0:14 to 0:07"),
        ([(0, 10), (20, 24)], "skips from 0:07 to 0:14"),
    ],
)
def test_excerpts_and_repeats(segments, words):
    true = played(piece(), *segments)
    found = follow_score(written(piece()), *detected(true))
    assert min(recall(true, found.notes), recall(found.notes, true)) > 0.9
    assert not found.misfits
    assert not found.has_unwritten
    assert words in summary(found, NAMES, 99)


@pytest.mark.parametrize(
    ("shifts", "words"),
    [
        ((-1, -1, -1), r"it sounds 1 semitone lower than written (or at A = 415 Hz)"),
        (
            (3, -6, 3),
            "it sounds 3 semitones higher than written; clarinet sounds 6 semitones lower",
        ),
        ((0, -14), "it sounds as written; clarinet sounds 14 semitones lower"),
    ],
)
def test_other_keys_and_transposed_parts(shifts, words):
    true = piece(n_parts=len(shifts))
    found = follow_score(written(true, shifts), *detected(true))
    assert recall(true, found.notes) > 0.9
    assert words in summary(found, NAMES, 24)


def test_a_score_that_is_an_excerpt_leaves_the_rest_to_the_ear_without_a_warning():
    found = follow_score(written(played(piece(), (6, 18))), *detected(piece()))
    assert not found.misfits
    np.testing.assert_allclose(found.unscored[:2], [(0, 0, 6), (0, 18, 24)], atol=0.5)


def test_a_score_that_ends_early_warns_unless_it_is_followed():
    found = follow_score(played(piece(), (0, 12)), *detected(piece()), align=False)
    assert not found.has_unwritten
    np.testing.assert_allclose(found.misfits[0], (0, 12, 24), atol=0.2)


def test_a_part_that_is_wrong_for_a_while_is_named_and_dropped_there():
    true, other = piece(), piece(1)
    score = np.vstack(
        [own[((own[:, 0] == 1) & (own[:, 1] >= 12)) == (own is other)] for own in (true, other)]
    )
    for found in (
        follow_score(score, *detected(true), align=False),
        follow_score(written(score), *detected(true)),
    ):
        with pytest.warns(
            UserWarning, match=r"fit the recording for clarinet at 0:1[1-3] to 0:2\d\. "
        ):
            warn_of_misfits(found, NAMES, True)
    assert found.unscored == found.misfits
    assert found.notes[found.notes[:, 0] == 1, 1].max() < 14


@pytest.mark.parametrize("n_parts", [1, 3])
def test_a_wrong_piece_in_the_same_key_is_not_used(n_parts):
    found = follow_score(piece(1, n_parts), *detected(piece()))
    assert not len(found.notes)
    with pytest.warns(UserWarning, match="the same piece"):
        warn_of_misfits(found, NAMES, True)


def test_one_part_is_followed_and_the_others_are_noticed():
    own = (true := piece())[true[:, 0] == 2]
    found = follow_score(written(own), *detected(true))
    assert recall(own, found.notes) > 0.9
    assert found.has_unwritten
    assert follow_score(own, *detected(true), align=False).has_unwritten


def test_a_long_score_is_searched_nearby_until_it_is_lost(monkeypatch):
    for name, seconds in (("_BLOCK_SECONDS", 4), ("_AHEAD_SECONDS", 4), ("_NEAR_SECONDS", 12)):
        monkeypatch.setattr(paths, name, seconds)
    widths, solved = [], paths._solved
    monkeypatch.setattr(
        paths, "_solved", lambda *a: widths.append((a[3] - a[2], a[4])) or solved(*a)
    )
    score = piece(seconds=80)
    true = played(score, (0, 30), (65, 80))
    assert recall(true, follow_score(written(score), *detected(true)).notes) > 0.9
    assert 0 < np.mean([width > 300 for width, before in widths if before is not None]) < 0.5


def test_a_stray_time_costs_nothing():
    score = np.vstack([piece(), [0, 1e12, 2e12, 60]])
    assert recall(piece(), follow_score(score, *detected(piece())).notes) > 0.9
