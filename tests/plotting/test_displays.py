import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from scipy import stats
from sklearn.model_selection import GridSearchCV

from sklearn_tensorsep import NMF, Recording, make_separator, plotting
from sklearn_tensorsep._recipes.running import decompose
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import make_bss_scorer
from sklearn_tensorsep.plotting._style import source_colour
from sklearn_tensorsep.transcription import transcribe

COLOURS = [source_colour(0), source_colour(1)]
X, y = make_mixtures(2, duration=2, sample_rate=8000, n_channels=2, hints="ranges", random_state=0)


def recipe(method):
    return make_separator(method, random_state=0).set_params(model__max_iter=20)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(autouse=True)
def _without_a_screen():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def harmonic():
    return decompose(recipe("sf-ssntf"), X[0])


@pytest.mark.parametrize(
    ("method", "names"), [("ssntf", ["flute", "cello"]), ("nmfd", ["source 1", "source 2"])]
)
def test_stems_are_named_only_where_their_order_is_known(method, names):
    display = plotting.StemsDisplay.from_estimator(recipe(method), X[0])
    assert [ax.get_title("left") for ax in display.ax_] == ["mixture", *names]
    assert display.ax_[0].get_xlim() == (0, 2)


@pytest.mark.parametrize("method", ["voices", "song"])
def test_instruments_name_the_stems(method):
    duet = Recording(X[0].samples, 8000, instruments=["piano", "vocals"])
    display = plotting.StemsDisplay.from_estimator(recipe(method), duet)
    assert list(display.source_names) == ["piano", "vocals"]


def test_components_take_their_sources_colours():
    display = plotting.ComponentsDisplay.from_estimator(recipe("nmfd")[:-1], X[0])
    rows = [int(label.get_text()) for label in display.ax_[0].get_yticklabels()]
    drawn = [to_hex(shape.get_facecolor()[0]) for shape in display.ax_[1].collections]
    assert sorted(rows) == list(range(15))
    assert drawn == [COLOURS[source] for source in display.decomposition.labels[rows]]


def test_positions_are_those_of_the_true_sources(harmonic):
    left, right = np.linalg.norm(y[0], axis=2).T
    drawn = plotting.PositionsDisplay(harmonic).plot().ax_.collections[-1].get_offsets()
    np.testing.assert_allclose(drawn[:, 0], np.degrees(np.arctan2(right, left)) - 45, atol=5)


def test_the_piano_roll_has_a_bar_for_each_note(harmonic):
    ax = plotting.PianoRollDisplay(harmonic, source_names=["_a", r"$\b$"]).plot().ax_
    ax.figure.canvas.draw()
    bars = [(bar.get_x(), bar.get_center()[1]) for bars in ax.containers for bar in bars]
    np.testing.assert_allclose(bars, np.array(transcribe(harmonic))[:, [1, 3]])
    assert "C4" in [label.get_text() for label in ax.get_yticklabels()]
    assert legend(ax)[0] == "_a"


def test_timbre_shows_weights_and_filters_inside_one_axes(harmonic):
    figure, (_, place) = pyplot.subplots(2)
    display = plotting.TimbreDisplay(harmonic).plot(place)
    weights = harmonic.model.harmonic_weights_[0].sum(axis=0)
    expected = np.maximum(20 * np.log10(weights / weights.max()), -60)
    assert display.figure_ is figure
    assert [[line.get_color() for line in ax.lines] for ax in display.ax_] == [COLOURS] * 2
    np.testing.assert_allclose(display.ax_[0].lines[0].get_ydata(), expected, atol=1e-4)


@pytest.mark.parametrize("method", ["voices", "sf-ssntf-noise"])
def test_an_unpitched_source_has_no_timbre(method):
    recording = X[0].replace(pitch_ranges=[None, X[0].pitch_ranges[1]])
    display = plotting.TimbreDisplay.from_estimator(recipe(method), recording)
    assert [[line.get_color() for line in ax.lines] for ax in display.ax_] == [COLOURS[1:]] * 2


def test_losses_share_an_axes():
    model = NMF(2, random_state=0).fit(np.random.default_rng(0).random((9, 6)))
    ax = plotting.LossDisplay.from_estimator(model).ax_
    plotting.LossDisplay.from_estimator(recipe("nmfd"), X[0], name="other", ax=ax)
    assert legend(ax) == ["NMF", "other"]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), model.loss_curve_)


def test_a_search_shows_its_best_candidate_first():
    scoring, grid = make_bss_scorer(["snr", "si_sdr"]), {"model__n_components": [2, 6]}
    search = GridSearchCV(recipe("nmfd"), grid, scoring=scoring, refit="si_sdr", cv=2).fit(X, y)
    ax = plotting.SearchDisplay.from_estimator(search).ax_
    folds, means = (points.get_offsets() for points in ax.collections)
    assert (len(folds), means[0, 0], ax.get_xlabel()) == (4, search.best_score_, "SI-SDR (dB)")
    assert ax.get_yticklabels()[0].get_text().endswith(str(*search.best_params_.values()))
    assert plotting.LossDisplay.from_estimator(search, X[0]).loss_curve.size


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "name", ["Stems", "Components", "Positions", "PianoRoll", "Timbre", "Loss"]
)
def test_a_short_silence_can_be_drawn(name):
    silence = Recording(np.zeros((2, 100)), 8000, pitch_ranges=[(50, 60), (60, 70)])
    display = getattr(plotting, f"{name}Display").from_estimator(recipe("sf-ssntf"), silence)
    display.figure_.canvas.draw()
    assert np.isfinite([ax.get_xlim() + ax.get_ylim() for ax in display.figure_.axes]).all()


def test_errors_name_the_cause(harmonic, monkeypatch):
    mono = decompose(recipe("nmfd"), Recording(X[0].samples[0], 8000))
    for cause, attempt in {
        "need two channels": plotting.PositionsDisplay(mono).plot,
        "has no harmonic weights": plotting.TimbreDisplay(mono).plot,
        "list of 2 names": lambda: plotting.TimbreDisplay(harmonic, source_names=["a"]),
        "or 2 axes": lambda: plotting.ComponentsDisplay(mono).plot(pyplot.subplots(3)[1]),
        "as many samples": lambda: plotting.StemsDisplay(X[0], y[0][..., 1:]),
        "no loss_curve_": lambda: plotting.LossDisplay.from_estimator(NMF()),
    }.items():
        with pytest.raises(ValueError, match=cause):
            attempt()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plotting.ComponentsDisplay(mono).plot()


def test_differences_show_each_track_and_the_summary():
    sdr = [1, 2, 3, 2, 4, 7, 0, np.nan, 1]
    methods, tracks = np.repeat(["base", "$up$", "down"], 3), [0, 1, 2] * 3
    table = pd.DataFrame({"method": methods, "track": tracks, "source": "a", "sdr": sdr})
    with pytest.warns(UserWarning, match="down lacks scores"):
        ax = plotting.DifferencesDisplay.from_table(table, baseline="base").ax_
    dots, means, intervals = ax.collections
    assert list(dots.get_offsets()[:, 0]) == [1, 2, 4, -1, -2]
    np.testing.assert_allclose(means.get_offsets(), [[7 / 3, 0], [-1.5, 1]])
    expected = stats.ttest_1samp([1, 2, 4], 0).confidence_interval()
    np.testing.assert_allclose(intervals.get_segments()[0][:, 0], expected)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["\\$up\\$\np = 0.24", "down\np = 0.24, 1 failed"]
    with pytest.raises(ValueError, match="no method to compare"):
        plotting.DifferencesDisplay(table[:3], baseline="base")
