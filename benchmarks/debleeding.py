"""`debleed` on close microphones: `python -m benchmarks.debleeding [PART ...]`.

A score is the SDR of each player on their own microphone, by weights that never met the piece.
"""

import tempfile
from pathlib import Path

import librosa
import numpy as np
import soundfile
import soxr
from matplotlib.figure import Figure

from sklearn_tensorsep import debleed

from .common import print_table, run_parts, save_picture
from .long_files import measured
from .material import loaded, names_in, weights_for
from .simulated_rooms import FIRST_UNSEEN, RATE, SECONDS, Session, close_microphones
from .trust import over, sdr

_KINDS = {
    "ensembles": ("ensembles", 16),
    "ensembles that sway 15 cm": ("ensembles", 8, 0, 0, 0.15),
    "ensembles, with a second microphone and a room one": ("ensembles", 16, 1, 1),
    "singers": ("singers", 4),
    "eight singers, two to a part": ("octet", 2),
    "three speakers": ("speech", 4),
    "kick, snare and hi-hat": ("kit", 4),
    "bands": ("pop", 4),
}


def spots(name):
    stems = loaded("spots", name)[1]
    return Session(name, stems, list(range(len(stems))))


def save(folder, samples, rate=RATE):
    paths = [Path(folder, f"{k + 1}.wav") for k in range(len(samples))]
    for path, channel in zip(paths, samples, strict=True):
        soundfile.write(path, channel, rate, "FLOAT")
    return paths


def cleaned(session, samples=None, **options):
    """Return the clean channels, and the players that were found."""
    with tempfile.TemporaryDirectory() as folder:
        paths = save(folder, session.mixture if samples is None else samples)
        weights = weights_for(session.name)
        result = debleed(paths, Path(folder, "clean"), checkpoint=weights, **options)
        return np.array([soundfile.read(path)[0] for path in result.paths]), result.players


def score(session, channels, first=0):
    pairs = [(p, k) for k, p in enumerate(session.players) if p is not None and k >= first]
    return np.mean([sdr(session.images[[p]][:, [k]], channels[None, [k]]) for p, k in pairs])


def _numbered(players):
    numbers = {None: None}
    return tuple(numbers.setdefault(player, len(numbers)) for player in players)


def _quality(label, make, *arguments):
    session = make(*arguments)
    channels, players = cleaned(session)
    row = {"microphone": score(session, session.mixture), "debleed": score(session, channels)}
    return [{"takes": label, "all players right": players == _numbered(session.players)} | row]


def quality():
    cases = [("spots", spots, name) for _, name in names_in("spots")]
    for label, (kind, count, *more) in _KINDS.items():
        cases += [(label, close_microphones, kind, FIRST_UNSEEN + k, *more) for k in range(count)]
    groups = over(_quality, cases).groupby("takes", sort=False)
    rows = (
        (
            label,
            g.microphone.mean(),
            g.debleed.mean(),
            f"{g['all players right'].sum()} of {len(g)}",
        )
        for label, g in groups
    )
    print_table(["takes", "the microphone", "debleed", "all players right"], rows)


def _faults(name):
    session = spots(name)
    samples, random = session.mixture, np.random.default_rng(0)
    limit = np.abs(samples[0]).max() / 4
    takes = {
        "none": samples,
        "a dead channel, with hiss": [*samples, 1e-4 * random.normal(size=samples.shape[1])],
        "a copy of the first": [*samples, 0.5 * samples[0]],
        "the first clipped 12 dB under its peak": [samples[0].clip(-limit, limit), *samples[1:]],
    }
    return [{fault: score(session, cleaned(session, take)[0], 1) for fault, take in takes.items()}]


def faults():
    means = over(_faults, [(name,) for _, name in names_in("spots")]).mean()
    print_table(["fault", "the other players"], means.items())


def _repeated(path, session, rate, seconds):
    samples = soxr.resample(session.mixture.T, RATE, rate)
    with soundfile.SoundFile(path, "w", rate, samples.shape[1], "PCM_24", format="RF64") as file:
        for _ in range(seconds // SECONDS):
            file.write(samples)


def speed():
    def row(rate, seconds):
        _repeated(path, spots("rondeau-100"), rate, seconds)
        ours, _ = measured("debleed", path, "-o", path.parent / "clean")
        theirs, _ = measured("separate", path, "-n", 4, "-o", path.parent / "stems")
        return f"{seconds} s at {rate // 1000} kHz", ours / theirs

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "quartet.wav")
        row(RATE, SECONDS)  # compiling the kernels is not measured
        rows = [row(RATE, SECONDS), row(48000, 8 * SECONDS)]
    print_table(["four microphones", "time over that of separate"], rows)


def memory(minutes=10):
    with tempfile.TemporaryDirectory() as folder:
        _repeated(
            path := Path(folder, "octet.wav"), close_microphones("octet", 0), 48000, 60 * minutes
        )
        _, peak = measured("debleed", path, "-o", path.parent / "clean")
    header = ["minutes of eight microphones at 48 kHz", "peak MB"]
    print_table(header, [(minutes, round(peak))])


def picture():
    session = spots("rondeau-100")
    channels, names = cleaned(session)[0], loaded("spots", session.name)[0].source_names
    rows = {"as recorded": session.mixture, "after debleed": channels}
    figure = Figure(figsize=(11, 5), layout="constrained")
    panels = figure.subplots(len(rows), len(names), sharex=True, sharey=True)
    for axes, (label, audio) in zip(panels, rows.items(), strict=True):
        for axis, name, channel, raw in zip(axes, names, audio, session.mixture, strict=True):
            top = 20 * np.log10(np.abs(librosa.stft(raw, n_fft=1024)).max())
            levels = librosa.amplitude_to_db(np.abs(librosa.stft(channel, n_fft=1024)), top_db=None)
            options = {"vmin": top - 50, "vmax": top, "extent": (0, SECONDS, 0, RATE / 2000)}
            axis.imshow(levels, origin="lower", aspect="auto", cmap="magma", **options)
            axis.set(title=f"{name.partition('-')[2]}, {label}", xlim=(0, 8), ylim=(0, 2.5))
    figure.supxlabel("seconds")
    figure.supylabel("kHz")
    save_picture(figure, "debleed.png", 80)


if __name__ == "__main__":
    # Memory comes first, since a child's peak counts its parent's size at the fork.
    run_parts(__doc__, memory, speed, quality, faults, picture)
