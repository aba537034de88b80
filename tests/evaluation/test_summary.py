import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_tensorsep.evaluation import summarize

SCORES = np.random.default_rng(0).normal([[[5]], [[6]], [[7.5]]], 1.5, (3, 8, 2))


def table_of(scores=SCORES, names="abc", groups=None):
    """Lay out scores of shape (n_methods, n_tracks, n_sources)."""
    levels = list(names)[: len(scores)], range(scores.shape[1]), ["low", "high"][: scores.shape[2]]
    index = pd.MultiIndex.from_product(levels, names=["method", "track", "source"])
    table = pd.DataFrame({"sdr": scores.ravel()}, index).reset_index()
    return table if groups is None else table.assign(group=np.array(groups)[table.track])


def test_independent_tracks_get_student_s_intervals_and_paired_tests_after_holm():
    summary, tracks = summarize(table_of(), baseline="a", confidence=0.9), SCORES.mean(axis=2)
    tests = [stats.ttest_rel(row, tracks[0]) for row in tracks[1:]]
    np.testing.assert_allclose(summary.sdr, tracks.mean(axis=1))
    alone = stats.ttest_1samp(tracks, 0, axis=1).confidence_interval(0.9)
    np.testing.assert_allclose(summary[["sdr_low", "sdr_high"]].T, alone)
    paired = [test.confidence_interval(0.9) for test in tests]
    np.testing.assert_allclose(summary[["sdr_diff_low", "sdr_diff_high"]][1:], paired)
    np.testing.assert_allclose(summary.sdr_p, [np.nan, tests[0].pvalue, 2 * tests[1].pvalue])
    both = summarize(table_of().eval("snr = sdr"), metric=["sdr", "snr"], baseline="a")
    assert both.snr_p["c"] == pytest.approx(4 * tests[1].pvalue)


@pytest.mark.parametrize("average", ["mean", "median"])
def test_copies_of_a_track_in_its_group_add_no_certainty(average):
    options = {"baseline": "a", "average": average}
    copies = np.repeat(SCORES, 4, axis=1)
    once, loose = (summarize(table_of(scores), **options) for scores in (SCORES, copies))
    grouped = summarize(table_of(copies, groups=np.arange(32) // 4), **options)
    pd.testing.assert_frame_equal(grouped.drop(columns="n_tracks"), once.drop(columns="n_tracks"))
    assert loose.sdr_p["b"] < once.sdr_p["b"] / 2


def test_equal_methods_are_seldom_told_apart_on_groups_of_unequal_size():
    random, groups = np.random.default_rng(0), np.repeat(range(6), [8, 5, 2, 2, 1, 1])
    scores = random.normal(size=(200, 6, 1))[:, groups] + 0.3 * random.normal(size=(200, 19, 1))
    summary = summarize(table_of(scores, range(200), groups))
    assert 0.9 < ((summary.sdr_low < 0) & (summary.sdr_high > 0)).mean() < 0.99


def test_medians_are_seeded_and_version_4_is_summed_up_as_in_museval():
    table = table_of().eval("sdr_v4 = sdr")
    first, again, other = (summarize(table, average="median", random_state=k) for k in (0, 0, 1))
    np.testing.assert_allclose(first.sdr, np.median(SCORES.mean(axis=2), axis=1))
    assert first.equals(again)
    assert not first.equals(other)
    version_4 = summarize(table[table.method == "a"], metric="sdr_v4").sdr_v4
    np.testing.assert_allclose(version_4, np.median(SCORES[0], axis=0).mean())


def test_rows_by_source_and_a_table_that_was_saved_and_shuffled():
    saved = pd.read_csv(io.StringIO(table_of().to_csv())).sample(frac=1, random_state=0)
    row = summarize(saved, baseline="a", by="source").loc[("c", "high")]
    assert row.sdr_diff == pytest.approx((SCORES[2] - SCORES[0])[:, 1].mean())


@pytest.mark.parametrize("is_dropped", [False, True])
def test_failing_on_the_hardest_track_wins_no_comparison(is_dropped):
    scores = np.array([SCORES[0]] * 2)
    scores[:, 0] = [[-20], [np.nan]]
    table = table_of(scores).dropna() if is_dropped else table_of(scores)
    with pytest.warns(UserWarning, match="b lacks scores on 1 of 8 tracks"):
        summary = summarize(table, baseline="a")
    assert list(summary.loc["b", ["sdr_diff", "sdr_p", "n_tracks", "n_failed"]]) == [0, 1, 7, 1]


def test_a_method_that_always_fails_keeps_its_row():
    table = table_of(SCORES[:1] * np.nan).assign(error="diverged")
    with pytest.warns(UserWarning, match="8 of 8"):
        assert list(summarize(table).loc["a", ["n_tracks", "n_failed"]]) == [0, 8]


@pytest.mark.filterwarnings("error")
def test_a_silent_source_is_no_failure_and_one_group_has_no_interval():
    scores = SCORES.copy()
    scores[:, 0, 0] = np.nan
    summary = summarize(table_of(scores, groups=["one"] * 8), baseline="a")
    np.testing.assert_allclose(summary.sdr, np.nanmean(scores, axis=2).mean(axis=1))
    assert not summary.n_failed.any()
    assert summary[["sdr_low", "sdr_diff_high", "sdr_p"]].isna().all(axis=None)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_infinite_score_is_neither_dropped_nor_passed_in_silence(sign):
    scores = np.zeros((1, 4, 1))
    scores[0, 0] = sign * np.inf
    with pytest.warns(UserWarning, match="a has 1 scores of sdr that are infinite"):
        assert summarize(table_of(scores)).sdr["a"] == sign * 30


def test_sources_that_the_baseline_lacks_are_not_paired():
    table = table_of(SCORES[:2])
    table.loc[(table.method == "b") & (table.source == "low"), "source"] = "rest"
    with pytest.warns(UserWarning, match="b has sources that a lacks"):
        difference = summarize(table, baseline="a").sdr_diff["b"]
    assert difference == pytest.approx((SCORES[1] - SCORES[0])[:, 1].mean())


def test_names_stay_text_in_markdown_and_latex():
    summary = summarize(table_of(names=["a_b|c", "[*x*] <b>\n50% & $", "1e3"]))
    chosen = summary[["sdr", "n_tracks"]].round(2)
    cells = [line[2:].split(" | ")[0].strip() for line in chosen.to_markdown().splitlines()[2:]]
    assert cells == [r"a_b\|c", r"\[\*x\*\] \<b\> 50% \& \$", "1e3"]
    assert "| 1e3 " in chosen[2:].to_markdown()
    latex = chosen.to_latex(columns=["n_tracks"])
    assert r"a\_b\textbar{}c & 8 \\" in latex
    assert r"{[}{*}x{*}] \textless{}b\textgreater{} 50\% \& \$ & 8" in latex
    assert r"n\_tracks" in latex
    assert "a_b|c" in chosen.to_latex(escape=False)
    assert summary.index[0] == "a_b|c"
    assert type(pickle.loads(pickle.dumps(summary))) is pd.DataFrame
    assert "| low " in summarize(table_of(), by="source").to_markdown()


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ([], {}, "must be the DataFrame"),
        (table_of()[:0], {}, "empty"),
        (table_of(), {"metric": "loudness"}, "no column 'loudness'"),
        (table_of(), {"metric": "source"}, "holds no numbers"),
        (table_of(), {"baseline": "z"}, "one of 'a', 'b', 'c'"),
        (table_of(), {"average": "mode"}, "average must be"),
        (table_of(), {"confidence": 95}, "confidence must be"),
        (pd.concat([table_of()] * 2), {}, "two rows for a"),
        (table_of().eval("group = method"), {}, "more than one group"),
        (table_of().assign(group=None), {}, "no group"),
    ],
)
def test_bad_input_is_refused(table, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        summarize(table, **options)
