"""The stage before `SongNMF`'s fit: which pitch the lead voice sings."""

from typing import Any

from .._core.public import parameters, public
from .._core.validation import check_option
from .._data.melody import Melody
from .base import Stage


@public()
@parameters
class MelodyTracker(Stage):
    """Follow a lead singer's pitch through a band, from D2 to D6.

    It is the `melody` stage of `SongNMF`. It takes the best path through the harmonic salience of
    what wavers, seldom repeats and lies in the centre.

    Parameters
    ----------
    pretrained : bool, default=True
        Whether a small pretrained network helps, which keeps lead instruments out.
    """

    pretrained: bool = True

    def predict(self, X: Any) -> list[Melody]:
        """Return each recording's (times, hertz), with NaN in a rest, as a `Melody`."""
        return [recording.analysis.melody(self.pretrained) for recording in self._recordings(X)]

    def _check_parameters(self) -> None:
        check_option("pretrained", self.pretrained, (False, True))
