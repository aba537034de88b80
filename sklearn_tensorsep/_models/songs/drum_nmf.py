"""Drums and the rest."""

from collections.abc import Sequence

import numpy as np
from sklearn.utils import check_random_state

from ..._analysis.percussion.drum_mask import drum_mask
from ..._core.public import parameters, public, shares_parameters
from ..._core.validation import Array
from ..._data.instruments import INSTRUMENTS, is_drums_and_rest
from ..._engine.segments import Schedule
from ..base import Context
from ..two_stage import TWO_STAGE_PARAMETERS, TwoStageModel, channel_gains


@public()
@shares_parameters(TWO_STAGE_PARAMETERS)
@parameters
class DrumNMF(TwoStageModel):
    """Separate the drums, which come first, from everything else.

    Components that median filters find percussive give a first guess. It is refitted as a few
    hits that recur, beside free spectra, and compared between moments where the drums are alike.
    With more than two sources the rest is split by timbre; a single source is everything.
    The components are the 4 hits and the 20 free spectra of each 12 s.

    A bare array is taken for the default STFT of audio at 44.1 kHz.

    Parameters
    ----------
    instruments : sequence of str, optional
        In place of the recording's hint. `["rest", "drums"]` puts the drums second.
    {shared}
    """

    _kind_of_method = "drums"

    def _follows(self, instruments: Sequence[str] | None) -> bool:
        return is_drums_and_rest(instruments)

    def _fit_parts(self, X: Array, context: Context, schedule: Schedule) -> None:
        if context.n_sources == 1:
            self._keep_parts(X.sum(axis=1)[None], channel_gains(X)[None], [], context)
            return
        magnitude = X.sum(axis=1) ** (1 / context.power)
        hertz, random = context.frequencies(X.shape[-1]), check_random_state(self.random_state)
        mask, segments = drum_mask(magnitude, hertz, context.frame_seconds, random, schedule)
        self._keep_masked(X, np.stack([mask, 1 - mask]), segments, context, n_whole=1)
        instruments = context.hints["instruments"]
        if instruments and is_drums_and_rest(instruments) and INSTRUMENTS[instruments[0]].is_rest:
            self.labels_ = 1 - self.labels_
