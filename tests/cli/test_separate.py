import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from sklearn_tensorsep import make_separator
from sklearn_tensorsep.datasets import make_mixtures
from sklearn_tensorsep.metrics import snr


def stems_in(folder, names=("source-1", "source-2"), suffix="wav"):
    return np.array([soundfile.read(Path(folder, f"{name}.{suffix}"))[0].T for name in names])


def test_help_loads_no_numerical_library():
    code = (
        "import sys; from sklearn_tensorsep._cli import main; main(['separate', '--help']);"
        "sys.exit(any(name in sys.modules for name in ('numpy', 'scipy', 'sklearn', 'numba')))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "sf-ssntf-noise" in done.stdout


def test_separating_needs_no_pandas(quick, duet, tmp_path):
    # scikit-learn imports it wherever it can, so only its absence shows who else does.
    code = (
        "import sys; sys.modules['pandas'] = None; from sklearn_tensorsep._cli import main;"
        f"sys.exit(main('separate duet.wav --report {quick}'.split()))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True)
    assert (tmp_path / "separated" / "duet" / "report.html").exists()


def test_stems_are_the_recipes_own_as_float_wav(tensorsep, quick, duet):
    status, out, errors = tensorsep(f"separate duet.wav -n 3 -o out --seed 4 {quick}")
    assert (status, errors) == (0, [])
    assert sorted(os.listdir("out/duet")) == [*(f"source-{k}.wav" for k in "123"), "stems.json"]
    assert soundfile.info("out/duet/source-1.wav").subtype == "FLOAT"
    assert "source-3.wav" in out
    recipe = make_separator("nmfd", 3, random_state=4).set_params(model__max_iter=5)
    written = stems_in("out/duet", ["source-1", "source-2", "source-3"])
    np.testing.assert_array_equal(written, recipe.predict(["duet.wav"])[0])


def test_auto_says_what_it_chose_and_passes_settings_on(tensorsep, duet):
    status, out, _ = tensorsep("separate duet.wav --set synthesis__method=binary")
    choice = make_separator("auto", "auto", random_state=0).choose("duet.wav")
    assert status == 0
    assert f"auto chose {choice.method}: {choice.reason}" in out.splitlines()[0]
    expected = choice.pipeline.set_params(synthesis__method="binary").predict(["duet.wav"])[0]
    np.testing.assert_allclose(stems_in("separated/duet"), expected, atol=1e-6)
    status, _, (error,) = tensorsep("separate duet.wav -o other --set model__nonsense=1")
    assert status == 1
    assert "auto has no parameter model__nonsense" in error
    tensorsep(f"separate duet.wav -o own --set {choice.method}__synthesis__method=binary")
    np.testing.assert_allclose(stems_in("own/duet"), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "n_warnings"),
    [("", 0), ("--method voices --align", 0), ("--method ssntf --set model__max_iter=30", 1)],
)
def test_a_score_names_and_orders_the_stems(tensorsep, duet, pieces, options, n_warnings):
    status, _, errors = tensorsep(f"separate duet.wav --score notes.csv {options}")
    assert (status, len(errors)) == (0, n_warnings)
    assert np.min(snr(pieces[1][0], stems_in("separated/duet", duet.source_names))) > 3


@pytest.mark.parametrize("count", ["-n 3", "--ranges C1-C7,C1-C7,drums"])
def test_sources_that_a_score_leaves_out_are_unpitched(tensorsep, duet, pieces, count):
    assert tensorsep(f"separate duet.wav --score notes.csv {count}").status == 0
    stems = stems_in("separated/duet", [*duet.source_names, "unpitched"])
    assert np.min(snr(pieces[1][0], stems[:2])) > 3


@pytest.mark.parametrize("method", ["nmfd", "drums", "song"])
def test_a_method_that_cannot_follow_the_instruments_says_so(tensorsep, duet, method):
    status, _, errors = tensorsep(f"separate duet.wav -i cello,oboe -m {method}")
    assert (status, len(errors)) == (0, 1)
    assert "may not be in their order" in errors[0]


def test_ranges_and_names_order_the_stems(tensorsep, duet, pieces):
    ranges = ",".join(f"{low}-{high}" for low, high in duet.pitch_ranges)
    options = f"--ranges {ranges} --names top,bottom -m ssntf --set model__max_iter=30 -q"
    assert tensorsep(f"separate duet.wav {options}") == (0, "", [])
    assert np.min(snr(pieces[1][0], stems_in("separated/duet", ["top", "bottom"]))) > 3


def test_integer_stems_that_would_clip_get_a_reported_gain(tensorsep, quick, duet):
    soundfile.write("loud.wav", 8 * duet.samples.T, 8000, "FLOAT")
    status, _, (warning,) = tensorsep(f"separate loud.wav --format flac --bits 16 -q {quick}")
    gain = float(warning.split("gain of ")[1].split()[0])
    assert status == 0
    assert soundfile.info("separated/loud/source-1.flac").subtype == "PCM_16"
    total = stems_in("separated/loud", suffix="flac").sum(axis=0)
    np.testing.assert_allclose(total, gain * 8 * duet.samples, atol=2e-3)


def test_nothing_is_replaced_without_force(tensorsep, quick, duet):
    tensorsep(f"separate duet.wav -n 3 --report {quick}")
    status, _, (error,) = tensorsep(f"separate duet.wav {quick}")
    assert (status, len(os.listdir("separated/duet"))) == (1, 5)
    assert "--force" in error
    assert tensorsep(f"separate duet.wav --force {quick}").status == 0
    assert sorted(os.listdir("separated/duet")) == ["source-1.wav", "source-2.wav", "stems.json"]


def test_a_batch_goes_on_after_bad_files(tensorsep, quick, duet):
    Path("empty.wav").touch()
    Path("text.mp3").write_text("no audio here\n" * 50)
    Path("cut.wav").write_bytes(Path("duet.wav").read_bytes()[:50_000])
    Path("live").mkdir()
    shutil.copy("duet.wav", "live")
    files = "empty.wav duet.wav text.mp3 absent.wav cut.wav live/duet.wav"
    status, _, errors = tensorsep(f"separate {files} {quick}")
    assert status == 1
    assert [line.split()[1:3] for line in errors] == [
        ["error:", "empty.wav"],
        ["error:", "text.mp3"],
        ["error:", "absent.wav"],
        ["warning:", "cut.wav"],
    ]
    assert [len(os.listdir(folder)) for folder in Path("separated").iterdir()] == [3, 3, 3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-n 0", "-n must be an integer"),
        ("-n two", "invalid int value"),
        ("--method best", "invalid choice"),
        ("-n 3 --ranges C2-C4,C4-C6", "-n gives 3, --ranges gives 2"),
        ("-n 1 --score notes.csv", "--score gives 2"),
        ("--ranges C2-C4 --score notes.csv", "--score gives 2"),
        ("--ranges C4-C2", "upside down"),
        ("--score absent.mid", "absent.mid does not exist"),
        ("--align", "needs --score"),
        ("--set max_iter", "NAME=VALUE"),
        ("--set max_iter=5", "model__max_iter"),
        ("--set model__zzz=5", "It has model__"),
        ("--set model__max_iter=many", "max_iter must be an integer"),
        ("--format flac --bits 32", "FLAC holds 16 or 24 bits"),
        ("-o duet.wav/out", "cannot be written"),
        ("--jobs 0", "at least 1"),
        ("--jobs 2 --scheduler tcp://127.0.0.1:1", "not allowed with"),
    ],
)
def test_a_wrong_option_gives_one_line(tensorsep, duet, options, cause):
    status, out, (error,) = tensorsep(f"separate duet.wav --method nmfd {options}")
    assert status
    assert cause in error
    assert (out, sorted(os.listdir())) == ("", ["duet.wav", "notes.csv"])


def test_progress_shows_on_a_terminal(tensorsep, quick, duet, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = "".join(tensorsep(f"separate duet.wav {quick}").errors)
    assert "/2 s of audio" in shown
    assert "ConvolutiveNMF" in shown


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(("number", "jobs"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
@pytest.mark.slow
def test_a_signal_leaves_nothing_behind(duet, tmp_path, number, jobs):
    shutil.copy(tmp_path / "duet.wav", tmp_path / "twin.wav")
    endless = "-m nmfd --set model__max_iter=100000000 --set model__tol=0"
    command = f"separate duet.wav twin.wav -o out --jobs {jobs} {endless}"
    with subprocess.Popen(
        [sys.executable, "-m", "sklearn_tensorsep", *command.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background ignores Ctrl-C, and would hand that down.
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not list(tmp_path.glob("out/.*")):
                time.sleep(0.05)
            time.sleep(0.5)
            process.send_signal(number)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert "tensorsep: stopped" in errors
    assert "Traceback" not in errors
    assert os.listdir(tmp_path / "out") == []


@pytest.mark.parametrize("options", ["-i Cello,flutes", "-i vc,fl -n auto"])
def test_instruments_name_and_order_the_stems(tensorsep, duet, pieces, options):
    status, _, errors = tensorsep(f"separate duet.wav {options}")
    assert (status, errors) == (0, [])
    assert np.min(snr(pieces[1][0], stems_in("separated/duet", ["flute", "cello"]))) > 8


def test_instruments_name_the_parts_of_a_score(tensorsep, duet, pieces):
    assert tensorsep("separate duet.wav --score notes.csv -i oboe,bassoon,drums").status == 0
    stems = stems_in("separated/duet", ["oboe", "bassoon", "drums"])
    assert np.min(snr(pieces[1][0], stems[:2])) > 3


def test_names_alone_are_said_to_be_arbitrary(tensorsep, duet):
    status, _, (warning,) = tensorsep("separate duet.wav --names high,low")
    assert status == 0
    assert "arbitrarily" in warning
    assert "-i violin,piano" in warning
    assert tensorsep("separate duet.wav --names high,low -i flute,cello --force").errors == []
    assert sorted(os.listdir("separated/duet")) == ["high.wav", "low.wav", "stems.json"]


def test_the_sources_can_be_counted(tensorsep, tmp_path):
    (trio,), _ = make_mixtures(1, n_sources=3, n_channels=2, sample_rate=8000, random_state=0)
    soundfile.write("trio.wav", trio.samples.T, trio.sample_rate)
    status, out, errors = tensorsep("separate trio.wav -n auto")
    assert (status, errors) == (0, [])
    assert "counted 3 sources" in out
    assert len(list(Path("separated/trio").glob("*.wav"))) == 3


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("-i flute,chello", 1, "nearest names are cello"),
        ("-i flute,cello -n 3", 1, "-n gives 3, -i gives 2"),
        ("-i flute --score notes.csv", 1, "-i gives 1, --score gives 2"),
        ("-n some", 2, "give a count or auto"),
    ],
)
def test_bad_instruments_and_counts_are_refused(tensorsep, duet, options, status, message):
    result = tensorsep(f"separate duet.wav {options}")
    assert (result.status, len(result.errors)) == (status, 1)
    assert message in result.errors[0]
