"""The blind default, which picks a recipe for each recording."""

from dataclasses import field
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_memory

from .._analysis.players.sources import n_sources_for, wants_counting
from .._core.defaults import DEFAULT_SAMPLE_RATE
from .._core.public import parameters, public
from .._core.steps import snapshot
from .._core.threads import own_threads
from .._core.validation import (
    MAX_SAMPLE_RATE,
    Array,
    Seed,
    check_integer,
    check_number,
    check_option,
)
from .._data.hints import make_hints, with_instruments
from .._data.instruments import checked_instruments
from .._data.recording import Recording
from .._io.audio.reading import as_recording
from .._models.voices.voice_ntf import VoiceNTF
from .._spectrogram.stft import sharing_spectrograms
from .._synthesis.resynthesis import Separator
from .chooser import Chooser, Plan, plural
from .rules import VOICE_THRESHOLD, RuleChooser
from .table import make_separator


@public()
class Choice(NamedTuple):
    """What `AutoSeparator` chose for a recording.

    Attributes
    ----------
    method : str
        The recipe's name.
    reason : str
        Why, in one line.
    pipeline : sklearn.pipeline.Pipeline
        The recipe with its settings, which gives the same stems as `AutoSeparator.predict`.
    """

    method: str
    reason: str
    pipeline: Pipeline


@public()
@parameters
class AutoSeparator(Separator):
    """Separate each recording by the method that suits it, judged from its audio and hints alone.

    It takes the song's model for a singer with a band, position where every source has its own,
    notes and their players for ensembles (with position and drums where there are any), the drum
    split for any other dense mix with drums, and clustering where nothing else fits. `choose` says
    which, what was heard, and how surely. It needs no `fit`.

    Parameters
    ----------
    n_sources : int or "auto", optional
        By default the recording's hint, else the count that all training recordings shared,
        else 2. `"auto"` counts them.
    instruments : sequence of str, optional
        What plays each source, in place of the recording's hint. The stems come in this order.
    polyphony : int or sequence of int, optional
        For `VoiceNTF`. By default a source plays as many notes as are heard, and with more
        players than sources the lowest stem takes the others.
    align : bool, default=False
        Whether to warp a recording's `notes` to its audio.
    pretrained : bool, default=True
        Whether to use the small fitted models that ship with the package. Without them the choice
        follows fixed rules, notes are tracked, and a song is known only by its `instruments`.
    voice_threshold : float, optional
        Voices are used only if, when tracked, they explain this share of the spectral peaks. By
        default they are used wherever notes are heard, and without `pretrained` it is 0.5.
    position_threshold : float, default=0.6
        Position alone is used if one direction per source holds this share of the bins that have
        a single source.
    sample_rate : int, default=44100
        The rate of bare arrays.
    random_state : int or RandomState, optional
        The seed.
    memory : str or joblib.Memory, optional
        Where to cache factorisations.
    verbose : bool, default=False
        Whether to show progress.

    Examples
    --------
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> X, y = make_mixtures(1, n_sources=2, random_state=0)
    >>> AutoSeparator().choose(X[0]).method
    'voices'
    """

    _takes = Recording
    _gives = np.ndarray
    _scale = "linear"

    n_sources: int | str | None = field(default=None, kw_only=False)
    instruments: Any = None
    polyphony: Any = None
    align: bool = False
    pretrained: bool = True
    voice_threshold: float | None = None
    position_threshold: float = 0.6
    sample_rate: int = DEFAULT_SAMPLE_RATE
    random_state: Seed = None
    memory: Any = None
    verbose: bool | int = False

    def choose(self, recording: Any) -> Choice:
        """Return the method for one recording, path or array, with the reason for it."""
        self._check_parameters()
        with own_threads():
            (method, reason, settings), count = self._plan(self._recording(recording))
        pipeline = make_separator(method, count, random_state=snapshot(self).random_state)
        pipeline.set_params(
            spectrogram__sample_rate=self.sample_rate,
            model__memory=self.memory,
            model__verbose=self.verbose,
            **settings,
        )
        return Choice(method, reason, pipeline)

    def _check_parameters(self) -> None:
        VoiceNTF(self.n_sources, polyphony=self.polyphony, align=self.align)._check_parameters()
        make_hints(self.n_sources, instruments=self.instruments)
        check_option("pretrained", self.pretrained, (False, True))
        check_number("voice_threshold", self.voice_threshold, 0, 1, optional=True)
        check_number("position_threshold", self.position_threshold, 0, 1)
        check_integer("sample_rate", self.sample_rate, 1, MAX_SAMPLE_RATE)
        check_memory(self.memory)

    def _apply(self, item: Any) -> Array:
        recording = as_recording(item, self.sample_rate)
        with sharing_spectrograms():
            stems: Array = self.choose(recording).pipeline.predict([recording])[0]
        return stems

    def _recording(self, item: Any) -> Recording:
        recording = as_recording(item, self.sample_rate)
        if checked_instruments(self.instruments) in (None, recording.instruments):
            return recording
        return recording.replace(**with_instruments(recording._hints, self.instruments))

    def _plan(self, recording: Recording) -> tuple[Plan, int]:
        counted = wants_counting(self, recording)
        if counted and not self.pretrained:
            raise ValueError("n_sources='auto' uses fitted numbers, so it needs pretrained=True.")
        count = n_sources_for(self, recording)
        threshold = self.voice_threshold
        if threshold is None and not self.pretrained:
            threshold = VOICE_THRESHOLD
        chooser = Chooser if self.pretrained else RuleChooser
        plan = chooser(
            recording, count, self.polyphony, self.align, threshold, self.position_threshold
        ).plan()
        if counted:
            plan = plan._replace(reason=f"counted {plural(count, 'source')}; {plan.reason}")
        if self.instruments is not None and count > 1:
            plan = plan._replace(settings=plan.settings | {"model__instruments": self.instruments})
        return plan, count
