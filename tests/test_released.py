"""What each release promised: its names and arguments, and the estimators saved with it."""

import argparse
import inspect
import json
import pickle
import pkgutil
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

from sklearn_tensorsep import Recording, __version__, make_separator
from sklearn_tensorsep._cli.arguments import make_parser
from sklearn_tensorsep.datasets import make_mixtures

RELEASED = Path(__file__).parents[2] / "shared" / "released"
RELEASES = sorted(path.parent for path in RELEASED.glob("*/api.json"))
KEYWORD = " (keyword)"
# These pipelines hold what they learned. The others are blind, and may improve.
TRAINED = ("supervised", "classifier")

# These arguments never acted. The changelog gives the upgrade step.
REMOVED = {"sklearn_tensorsep.ShiftedNMF": "window", "sklearn_tensorsep.ShiftedNTF": "window"}

# Where the records are absent, pytest skips these for want of parameters.
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_every_release_is_covered():
    if not RELEASED.is_dir():
        pytest.skip("the records of releases are absent")
    assert {"c4d9e9e", "293975a"} <= {path.name for path in RELEASES}


def test_the_version_is_the_same_everywhere():
    checkout = Path(__file__).parents[1]
    for name, line in {
        "pyproject.toml": f'version = "{__version__}"',
        "CITATION.cff": f"version: {__version__}",
        "CHANGELOG.md": f"## {__version__}",
    }.items():
        assert line in (checkout / name).read_text(encoding="utf-8").splitlines()


def test_a_decomposition_of_0_2_gives_back_the_rumble_that_it_set_aside():
    (mixture,), _ = make_mixtures(1, duration=1, sample_rate=8000, random_state=0)
    recipe = make_separator("drums", random_state=0)
    item = recipe[:-1].fit_transform([mixture])[0]
    item.spectrogram.recording._rumble = rumble = 0.2 * np.sin(np.arange(8000) / 100)[None]
    stems = recipe[-1].predict([pickle.loads(pickle.dumps(item))])[0]
    np.testing.assert_allclose(stems.sum(axis=0), mixture.samples + rumble, atol=1e-5)


def promises(release, prefix):
    listed = json.loads((release / "api.json").read_text(encoding="utf-8"))
    return {name: arguments for name, arguments in listed.items() if name.startswith(prefix)}


def breach(function, arguments):
    """Say which released call `function` would no longer take as it did, if any."""
    signature = inspect.signature(function)
    names = [argument.removesuffix(KEYWORD) for argument in arguments]
    positional = [argument for argument in arguments if not argument.endswith(KEYWORD)]
    private = [name for name in signature.parameters if name.startswith("_")]
    try:
        signature.bind(**dict.fromkeys(names + private))
        bound = signature.bind_partial(*positional).arguments
    except TypeError as error:
        return str(error)
    if lost := set(names) - set(signature.parameters):
        return f"{sorted(lost)} are gone"
    if any(bound.get(name) != name for name in positional):
        return f"{positional} have moved"
    return None


@pytest.mark.parametrize(
    ("function", "is_kept"),
    [
        (lambda a, b, new=0, *, c=0: None, True),
        (lambda b, a, *, c=0: None, False),
        (lambda a, *, b, c=0: None, False),
        (lambda a, b, **rest: None, False),
        (lambda a, b, *, c=0, required: None, False),
    ],
)
def test_a_breach_is_noticed(function, is_kept):
    assert (breach(function, ["a", "b", "c" + KEYWORD]) is None) == is_kept


@each_release
def test_functions_classes_and_methods_keep_their_arguments(release):
    promised = promises(release, "sklearn_tensorsep.")
    for name, argument in REMOVED.items():
        promised[name].remove(argument + KEYWORD)
    found = {name: breach(pkgutil.resolve_name(name), own) for name, own in promised.items()}
    assert len(found) > 100
    assert {name: problem for name, problem in found.items() if problem} == {}


@each_release
def test_commands_keep_their_flags(release):
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    promised = promises(release, "tensorsep ")
    assert promised
    for command, flags in promised.items():
        known = commands.choices[command.split()[1]]._option_string_actions
        assert {flag.removesuffix(KEYWORD) for flag in flags} <= set(known), command


@pytest.mark.parametrize(
    "name",
    [
        "_core.lazy.LazySequence",
        "_data.framing.Framing",
        "_data.steps.LazySequence",
        "_io.audio.clips.Clip",
        "datasets._on_disk.StemFiles",
        "datasets._on_disk.Track",
    ],
)
def test_private_classes_in_saved_data_keep_their_paths(name):
    # Spectrograms, lazy sequences and loaded tracks can be saved too.
    assert inspect.isclass(pkgutil.resolve_name(f"sklearn_tensorsep.{name}"))


def saved_names():
    for release in RELEASES:
        with np.load(release / "arrays.npz") as arrays:
            names = [name for name in arrays if name not in ("array", "audio")]
        yield from (pytest.param(release, name, id=f"{release.name}-{name}") for name in names)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(("release", "name"), list(saved_names()))
def test_saved_estimators_load_and_work(release, name):
    estimator = joblib.load(release / "estimators.joblib")[name]
    with np.load(release / "arrays.npz") as arrays:
        array, audio, expected = arrays["array"], arrays["audio"], arrays[name]
    is_model = name[0].isupper()
    if is_model:
        found = estimator.inverse_transform(estimator.transform(array))
    else:
        found = estimator.predict([Recording(audio, 8000)])[0]
    assert found.shape == expected.shape
    assert np.isfinite(found).all()
    if is_model or name in TRAINED:
        assert np.linalg.norm(found - expected) <= 0.05 * np.linalg.norm(expected)
    # A parameter that came later must have a value too, or the estimator could not be refitted.
    assert clone(estimator).get_params().keys() == estimator.get_params().keys()
