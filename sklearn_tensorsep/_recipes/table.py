"""The one table of recipes, which the command line and the benchmarks read too."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

import sklearn_tensorsep as api  # lazy, so that a recipe loads only its own steps

from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.items import kind_of
from .._core.steps import known_count
from .._core.validation import Array, Seed, check_n_sources, check_option
from .._data.hints import make_hints, with_instruments
from .._io.audio.reading import as_recording
from .._networks.checkpoints import Checkpoint
from .._training.trainable import trainables_in
from .names import CHOSEN_METHODS, METHODS
from .published import PUBLISHED

CLUSTERED_COMPONENTS = 15  # of `spiertz`, unless there are more sources
Count = int | str | None
# For the recipes that it separates as well as the 300 plain iterations of FitzGerald et al. 2008.
_ACCELERATED: dict[str, Any] = {"solver": "accelerated", "max_iter": 80, "tol": 0}


def _pipeline(spectrogram: Any, model: Any, synthesis: Any, cluster: Any = None) -> Pipeline:
    steps = {"spectrogram": spectrogram, "model": model, "cluster": cluster, "synthesis": synthesis}
    return Pipeline([(name, step) for name, step in steps.items() if step is not None])


def _components(usual: int, n_sources: Count) -> int:
    return max(usual, known_count(n_sources) or 0)


def _spiertz(n: Count) -> Pipeline:
    return _pipeline(
        api.MelSpectrogram(window_duration=0.08, window="sqrt_hann", overlap=0.5, noise_gate=60),
        api.NTF(_components(CLUSTERED_COMPONENTS, n), init="piano", max_iter=400, tol=0),
        api.Resynthesis(power=1),
        api.NMFClustering(n, features="tempo-rule"),
    )


def _jaiswal(n: Count) -> Pipeline:
    model = api.NMF(_components(13, n), init="random", max_iter=300, tol=0)
    return _pipeline(api.STFT(), model, api.Resynthesis(), api.ShiftedNMFClustering(n))


def _snmf(n: Count) -> Pipeline:
    model = api.ShiftedNMF(n, n_frequency_shifts=15, init="random", max_iter=300, tol=0)
    return _pipeline(api.ConstantQ(12, method="cqt"), model, api.Resynthesis())


def _sntf(n: Count) -> Pipeline:
    model = api.ShiftedNTF(n, cost="linear", init="harmonic", **_ACCELERATED)
    return _pipeline(api.STFT(), model, api.Resynthesis())


def _harmonic(name: str, **settings: Any) -> Callable[[Count], Pipeline]:
    def recipe(n: Count) -> Pipeline:
        model = getattr(api, name)(n, n_harmonics=12, n_time_shifts=5, noise_floor=0.5, **settings)
        return _pipeline(api.STFT(), model, api.Resynthesis("wiener"))

    return recipe


def _nmfd(n: Count) -> Pipeline:
    model = api.ConvolutiveNMF(_components(15, n), n_time_shifts=2)
    return _pipeline(api.MelSpectrogram(), model, api.Resynthesis(), api.NMFClustering(n))


def _isa(n: Count) -> Pipeline:
    model = api.ISA(_components(15, n), independent="spectra")
    return _pipeline(api.MelSpectrogram(), model, api.Resynthesis(), api.KMeansClustering(n))


def _voices(n: Count) -> Pipeline:
    model = api.VoiceNTF(n, detector=api.NoteDetector(), assigner=api.PlayerAssigner())
    return _pipeline(api.STFT(), model, api.Resynthesis("jointly-diagonal", refine=True))


def _song(n: Count) -> Pipeline:
    model = api.SongNMF(n, melody=api.MelodyTracker())
    steps = _pipeline(api.STFT(), model, api.Resynthesis(n_repeats=16)).steps
    return Pipeline([*steps[:-1], ("refiner", api.MaskRefiner()), steps[-1]])


def _multichannel(spatial: str) -> Callable[[Count], Pipeline]:
    def recipe(n: Count) -> Pipeline:
        model = api.MultichannelNMF(n, spatial=spatial)
        return _pipeline(
            api.STFT(window_duration=0.256), model, api.Resynthesis("jointly-diagonal")
        )

    return recipe


_RECIPES: dict[str, Callable[[Count], Any]] = {
    "auto": lambda n: api.AutoSeparator(n, **{m: chosen_recipe(m) for m in CHOSEN_METHODS}),
    "voices": _voices,
    "song": _song,
    "panned": lambda n: _pipeline(api.STFT(), api.PannedNTF(n), api.Resynthesis("wiener")),
    "drums": lambda n: _pipeline(api.STFT(), api.DrumNMF(n), api.Resynthesis()),
    "spiertz": _spiertz,
    "jaiswal": _jaiswal,
    "snmf": _snmf,
    "sntf": _sntf,
    "ssntf": _harmonic("HarmonicNTF", **_ACCELERATED),
    "sf-ssntf": _harmonic("SourceFilterNTF", n_smooth_iter=30, **_ACCELERATED),
    "sf-ssntf-noise": _harmonic("PitchedPercussiveNTF", max_iter=300, tol=0),
    "nmfd": _nmfd,
    "isa": _isa,
    "fastmnmf": _multichannel("full-rank"),
    "ilrma": _multichannel("rank-1"),
}


def make_separator(
    method: str,
    n_sources: int | str | None = None,
    *,
    as_published: bool = False,
    checkpoint: Any = None,
    random_state: Seed = None,
) -> Any:
    """Return a recipe as an estimator that predicts stems, with no `fit` needed.

    Parameters
    ----------
    method : str
        `"auto"`, `"voices"`, `"song"`, `"panned"` or `"drums"`; or a paper's method: `"spiertz"`,
        `"jaiswal"`, `"snmf"`, `"sntf"`, `"ssntf"`, `"sf-ssntf"`, `"sf-ssntf-noise"`, `"nmfd"`,
        `"isa"`, or for several microphones `"fastmnmf"` and `"ilrma"`.
    n_sources : int or "auto", optional
        By default each recording's hint, else the count shared in training, else 2. `"auto"`
        counts the sources of each recording.
    as_published : bool, default=False
        Whether to use the paper's settings alone, without the noise floor, smooth filters, chosen
        starts, restarts, solver and Wiener filter that the recipes add. Where the paper plays its
        model's own magnitudes, the stems then do not sum to the mixture. A recipe without a paper
        raises.
    checkpoint : path or Checkpoint, optional
        Weights for the recipe's networks, in place of the shipped ones. Each stage whose network
        it holds gets it. A recipe that runs none of them warns.
    random_state : int or RandomState, optional
        The seed of every step.

    Returns
    -------
    sklearn.pipeline.Pipeline or AutoSeparator
        A pipeline's steps are `spectrogram`, `model`, `cluster` (unless the model yields sources)
        and `synthesis`. `"song"` has a `refiner` before the last. `"auto"` has a parameter for
        each recipe that it may choose.

    Examples
    --------
    >>> list(make_separator("spiertz").named_steps)
    ['spectrogram', 'model', 'cluster', 'synthesis']
    """
    check_option("method", method, METHODS)
    check_n_sources(n_sources)
    check_option("as_published", as_published, (False, True))
    separator = _RECIPES[method](n_sources)
    if as_published:
        if method not in PUBLISHED:
            raise ValueError(
                f"The recipe {method!r} has no paper, so it has no published settings. "
                f"as_published=True needs one of {', '.join(map(repr, PUBLISHED))}."
            )
        separator.set_params(**PUBLISHED[method](known_count(n_sources)))
    if checkpoint is not None:
        _give_weights(separator, checkpoint, method)
    if method == "auto":  # it passes its seed on
        return separator.set_params(random_state=random_state)
    seeds = [name for name in separator.get_params() if name.split("__")[-1] == "random_state"]
    return separator.set_params(**dict.fromkeys(seeds, random_state))


def _give_weights(separator: Any, checkpoint: Any, method: str) -> None:
    given = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint.load(checkpoint)
    stages = [s for s in trainables_in(separator) if given.weights.keys() & set(s._network_names)]
    for stage in stages:
        stage.set_params(checkpoint=given)
    if not stages:
        warnings.warn(
            f"The method {method} runs none of the networks in these weights "
            f"({', '.join(given.weights)}), so they change nothing.",
            stacklevel=3,
        )


def chosen_recipe(method: str, n_sources: Count = None) -> Pipeline:
    """Return a recipe as `auto` runs it."""
    recipe = make_separator(method, n_sources)
    return recipe.set_params(cluster__features="spectral") if method == "spiertz" else recipe


def separate(
    recording_or_path: Any,
    n_sources: int | str | None = None,
    *,
    instruments: Sequence[str] | None = None,
    method: str = "auto",
    random_state: Seed = 0,
) -> Array:
    """Separate one recording in memory. For a long file, see `separate_file`.

    Parameters
    ----------
    recording_or_path : Recording, str or path
        The mixture. A bare array is taken to be at 44.1 kHz.
    n_sources : int or "auto", optional
        By default the recording's hint, else 2. `"auto"` counts them.
    instruments : sequence of str, optional
        What plays each source, such as `["violin", "piano"]`. The stems come in this order.
    method : str, default="auto"
        A recipe of `make_separator`.
    random_state : int or RandomState, default=0
        The seed.

    Returns
    -------
    ndarray of shape (n_sources, n_channels, n_samples)
        Stems that sum to the mixture.
    """
    if isinstance(recording_or_path, list | tuple | np.ndarray) and kind_of(recording_or_path):
        raise TypeError(
            "separate takes one recording. For several, use make_separator(...).predict."
        )
    separator = make_separator(method, n_sources, random_state=random_state)
    recording = recording_or_path
    if instruments is not None:
        make_hints(n_sources, instruments=instruments)
        recording = as_recording(recording, DEFAULT_SAMPLE_RATE)
        recording = recording.replace(**with_instruments(recording._hints, instruments))
    return separator.predict([recording])[0]
