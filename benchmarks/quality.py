"""Mean SDR of the recipes on the corpora: `python -m benchmarks.quality [PART ...]`."""

from sklearn_tensorsep import Recording
from sklearn_tensorsep._recipes.names import METHODS

from .common import cell, means, print_table, recipe, run_parts, scored, tracks_of
from .variants import VARIANTS, wandering

CORPORA = ("duets", "chorales", "trios", "rooms", "bands", "songs")
_ELSEWHERE = "song", "fastmnmf", "ilrma"  # in `songs.py` and `multichannel.py`
BASELINES = {"the mixture": "mixture", "oracle mask": "ideal mask"}


def measure(method, name, hints=None, change=None):
    """Return the mean `sdr` and `snr` over a corpus, each track perhaps changed first."""
    return means(scored(method, tracks_of(name, hints, change)))


def blind(methods=METHODS):
    """Every recipe on every corpus, given only the source count."""

    def figure(label, name):
        is_song = (label, name) == ("`auto`", "songs")
        return "" if is_song else cell(measure(estimators[label], name))

    estimators = BASELINES | {f"`{m}`": recipe(m) for m in methods if m not in _ELSEWHERE}
    estimators["`spiertz`, spectral features"] = recipe("spiertz", cluster__features="spectral")
    rows = ([label, *(figure(label, name) for name in CORPORA)] for label in estimators)
    print_table(["SDR (SNR), dB", *CORPORA], rows)


def informed():
    """With pitch ranges, true notes, or a score whose tempo wanders by 15 %."""

    def unaligned(recording, stems, random):
        return recording.replace(notes=wandering(recording.notes, random)), stems

    pitched = CORPORA[:4]
    cases = [
        ("`sf-ssntf`, ranges", recipe("sf-ssntf"), "ranges", None, pitched),
        ("`sf-ssntf-noise`, ranges", recipe("sf-ssntf-noise"), "ranges", None, ["bands"]),
        ("`voices`, ranges", recipe("voices"), "ranges", None, CORPORA),
        ("`voices`, true notes", recipe("voices"), "notes", None, CORPORA),
        (
            "the same, by a mask alone",
            recipe("voices", synthesis__method="soft"),
            "notes",
            None,
            CORPORA,
        ),
        (
            "`voices`, wandering score, aligned",
            recipe("voices", model__align=True),
            "notes",
            unaligned,
            CORPORA,
        ),
    ]
    rows = (
        [
            label,
            *(
                cell(measure(e, name, hints, change)) if name in names else ""
                for name in CORPORA[:5]
            ),
        ]
        for label, e, hints, change, names in cases
    )
    print_table(["SDR (SNR), dB", *CORPORA[:5]], rows)


def harder():
    """What each variant of the duets costs `auto`, beside what it costs the oracle mask."""

    def changed(variant):
        def change(recording, stems, random):
            track = variant(stems, recording.sample_rate, random)
            return Recording(track.mixture, track.sample_rate, n_sources=len(stems)), track.stems

        return change

    estimators = recipe("auto"), BASELINES["oracle mask"]
    scores = {
        label: [measure(estimator, "duets", None, changed(variant)).sdr for estimator in estimators]
        for label, variant in VARIANTS.items()
    }
    gap = scores["plain"][1] - scores["plain"][0]
    rows = (
        [label, *(f"{v:.1f}" for v in (auto, oracle, oracle - auto - gap))]
        for label, (auto, oracle) in scores.items()
    )
    print_table(["duets, SDR in dB", "`auto`", "oracle mask", "extra cost to `auto`"], rows)


if __name__ == "__main__":
    run_parts(__doc__, blind, informed, harder)
