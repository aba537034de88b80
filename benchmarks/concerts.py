"""Real rooms, real pianos and whole choirs: `python -m benchmarks.concerts [PART ...]`.

Each track is separated by weights that never met its composition.
"""

import librosa
import numpy as np
from mir_eval.transcription import precision_recall_f1_overlap

from sklearn_tensorsep import NoteDetector, Recording, make_separator
from sklearn_tensorsep._analysis.pitch.contours import coverage
from sklearn_tensorsep._core.arrays import unit_rows
from sklearn_tensorsep._recipes.running import decompose, plan_for
from sklearn_tensorsep.transcription import transcribe

from .common import cell, means, print_table, recipe, run_parts, tracks_of
from .material import loaded, names_in
from .players import each_track, held_out
from .trust import over, separator
from .unseen import unseen_tracks

REAL = "ensembles", "halls", "seats", "sonatas", "singers", "sections"
UNSEEN = "quartets", "quartets in halls", "songs", "guitars"
_WITHOUT_NOTES = "singers", "sections", "guitars"
_HINTS = {
    "the count given": None,
    "the instruments given, in order": "instruments",
    "the notes given": "notes",
}


def _print_scores(names, opened):
    def figure(method, name, hints):
        if hints == "notes" and name in _WITHOUT_NOTES:
            return ""
        return cell(means(held_out(method, opened(name, hints))))

    cases = [(label, recipe("auto"), hints) for label, hints in _HINTS.items()]
    cases.append(("oracle mask", "ideal mask", None))
    rows = ([label, *(figure(m, name, hints) for name in names)] for label, m, hints in cases)
    print_table(["SDR (SNR), dB", *names], rows)


def real():
    _print_scores(REAL, tracks_of)


def unseen():
    _print_scores(UNSEEN, unseen_tracks)


def note_f_measure(recording, stems, method="auto"):
    """With the count given: sources pooled, onsets within 0.1 s, and offsets ignored."""

    def events(rows):
        rows = np.reshape(rows, (-1, 4))
        return rows[:, 1:3], 440 * 2 ** ((rows[:, 3] - 69) / 12)

    blind = Recording(recording.samples, recording.sample_rate, n_sources=len(stems))
    pipeline = plan_for(make_separator(method, random_state=0), blind).separator
    sides = events(recording.notes), events(transcribe(decompose(pipeline, blind)))
    options = {"onset_tolerance": 0.1, "offset_ratio": None}
    return precision_recall_f1_overlap(*sides[0], *sides[1], **options)[2]


def _missed(recording, stems):
    """Return the fraction of the stems' energy in true notes that are not detected, by kind."""
    notes, rate = np.array(recording.notes), recording.sample_rate
    found = np.array(NoteDetector().predict([recording])[0]) * [0, 1, 1, 1]
    sources, missed = notes[:, 0].astype(int), 1 - coverage(notes, found, 1)[:, 0]
    # A chord's energy is shared equally among its notes.
    spans = [slice(max(round(a * rate), 0), round(b * rate)) for a, b in notes[:, 1:3]]
    counts = np.zeros((len(stems), stems.shape[2]))
    for source, span in zip(sources, spans, strict=True):
        counts[source, span] += 1
    powers = np.square(stems).sum(axis=1) / np.maximum(counts, 1)
    energies = np.array([powers[k, span].sum() for k, span in zip(sources, spans, strict=True)])
    energies /= np.bincount(sources, energies)[sources] * len(stems)

    middles = notes[:, 1:3].mean(axis=1, keepdims=True)
    is_beside = (notes[:, 1] < middles) & (notes[:, 2] > middles)
    steps = np.where(is_beside, notes[:, 3:] - notes[:, 3], np.nan)
    is_octave = np.isin(steps, (12, 19, 24)).any(axis=1)
    is_inner = (steps > 0).any(axis=1) & (steps < 0).any(axis=1)
    is_lost = missed > 0.5
    kinds = is_lost & is_octave, is_lost & ~is_octave & is_inner, is_lost & ~is_octave & ~is_inner
    return [(energies * missed) @ kind for kind in (*kinds, ~is_lost)]


def missed():
    opened = {name: tracks_of(name, "notes") for name in (*REAL[:4], "pianos")}
    opened |= {name: unseen_tracks(name, "notes") for name in UNSEEN[:3]}
    fractions = (np.mean(each_track(_missed, tracks), axis=0) for tracks in opened.values())
    header = "on a lower note's partial", "inner voices", "outer voices", "starts and ends"
    rows = ([name, *map("{:.1%}".format, row)] for name, row in zip(opened, fractions, strict=True))
    print_table(["energy missed", *header], rows)


def _dryness(corpus, name):
    """Return the SNR of the stems' magnitudes against the dry players', at the best gain."""
    track, (close, stems) = loaded(corpus, name)[0], loaded("ensembles", name)
    stems = stems[[close.source_names.index(part) for part in track.source_names], 0]
    stems = librosa.resample(stems, orig_sr=close.sample_rate, target_sr=track.sample_rate)
    dry, row = unit_rows(np.abs(librosa.stft(stems)).reshape(len(stems), -1)), {}
    for label, switch in ("with the tail", False), ("`dereverberate=True`", True):
        voices = separator(name, "voices").set_params(synthesis__dereverberate=switch)
        found = voices.predict([loaded(corpus, name, "notes")[0]])[0].sum(axis=1)
        found = unit_rows(np.abs(librosa.stft(found)).reshape(len(stems), -1))
        row[label] = np.mean(-10 * np.log10(1 - np.vecdot(dry, found) ** 2))
    return [{"corpus": corpus} | row]


def dry():
    table = over(_dryness, names_in("ensembles", "halls", "seats")).groupby("corpus").mean()
    print_table(["SNR of magnitudes, dB", *table.columns], table.itertuples())


def pianos():
    score = np.mean(each_track(note_f_measure, tracks_of("pianos", "notes")))
    print_table(["", "F-measure"], [["`transcribe`, pianos", f"{score:.3f}"]])


if __name__ == "__main__":
    run_parts(__doc__, real, unseen, missed, dry, pianos)
