import numpy as np
import pytest

from sklearn_tensorsep._analysis.pitch import multipitch
from sklearn_tensorsep._analysis.pitch.note_network import STARTING, UNISON
from sklearn_tensorsep._analysis.pitch.picking import pick_notes
from sklearn_tensorsep._networks.checkpoints import SHIPPED, weights_of
from sklearn_tensorsep.datasets import make_mixtures

WEIGHTS = weights_of(SHIPPED, "notes")


def picked(outputs, threshold=0.3):
    return np.column_stack(pick_notes(outputs, threshold)).tolist()


@pytest.fixture
def outputs():
    probabilities = np.zeros((40, 3, 5))
    probabilities[5:35, 1, 0] = 0.9
    return probabilities


def test_a_run_over_the_threshold_is_a_note_unless_it_is_a_blip(outputs):
    outputs[20, 2, 0] = 1
    assert picked(outputs) == [[5, 35, 1, 0]]
    assert picked(outputs, 0.95) == []


def test_a_note_is_cut_at_a_new_start_and_where_a_unison_begins(outputs):
    outputs[[5, 14, 15, 16], 1, STARTING.start] = 1, 0.4, 0.8, 0.4
    outputs[25:, 1, UNISON] = 1
    assert picked(outputs) == [[5, 15, 1, 0], [15, 25, 1, 0], [25, 35, 1, 0]]


def test_a_held_note_lasts_through_its_faint_ends_which_alone_are_no_note(outputs):
    outputs[2:5, 1, 0] = outputs[35:38, 1, 0] = outputs[10:30, 2, 0] = 0.2
    assert picked(outputs) == [[2, 38, 1, 0]]


def test_both_kinds_may_sound_on_one_pitch(outputs):
    outputs[10:20, 1, 1] = 0.8
    assert picked(outputs) == [[5, 35, 1, 0], [10, 20, 1, 1]]


def test_a_note_of_doubtful_kind_is_kept_once(outputs):
    outputs[5:35, 1, :2] = 0.2, 0.25
    assert picked(outputs) == [[5, 35, 1, 1]]


def test_chunks_leave_no_trace(monkeypatch):
    (duet,), _ = make_mixtures(1, duration=3, sample_rate=16000, random_state=0)
    whole = multipitch.estimate_pitches(WEIGHTS, duet.samples.astype(np.float32)).outputs
    monkeypatch.setattr(multipitch, "_CHUNK", 20)
    chunked = multipitch.estimate_pitches(WEIGHTS, duet.samples.astype(np.float32)).outputs
    sounding = chunked[..., 0] > 0.2
    assert sounding.sum() > 100
    np.testing.assert_allclose(chunked[sounding], whole[sounding], atol=1e-3)


@pytest.mark.parametrize(("tuning", "vibrato"), [(-0.4, 0), (0.3, 0.45), (-0.2, 0.6)])
def test_the_tuning_is_the_middle_of_a_vibrato(tuning, vibrato):
    pitches = np.repeat([57, 64, 69, 72], 8000) + tuning
    pitches += vibrato * np.sin(2 * np.pi * 5.5 * np.arange(len(pitches)) / 16000)
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitches - 69) / 12)) / 16000
    samples = sum(np.sin(h * phase) / h for h in range(1, 7))
    assert multipitch.estimate_pitches(
        WEIGHTS, samples[None].astype(np.float32)
    ).tuning == pytest.approx(tuning, abs=0.06)
