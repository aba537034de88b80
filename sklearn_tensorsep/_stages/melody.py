"""The stage before `SongNMF`'s fit: which pitch the lead voice sings."""

from typing import Any, Self

from .._core.public import parameters, public
from .._core.validation import check_option
from .._data.melody import Melody
from .._training.corpus import Corpus, check_named, needed_stems
from .._training.labels import with_melody
from .._training.trainable import Trainable, documents_training
from .base import Stage


@public()
@documents_training
@parameters
class MelodyTracker(Trainable, Stage):
    """Follow a lead singer's pitch through a band, from D2 to D6.

    It is the `melody` stage of `SongNMF`. It takes the best path through the harmonic salience of
    what wavers, seldom repeats and lies in the centre.

    Parameters
    ----------
    pretrained : bool, optional
        Whether a small network helps, which keeps lead instruments out. By default as in the
        `SongNMF` that it stands in, and else True.
    {training}

    Attributes
    ----------
    {trained}
    """

    _network_names = ("melody",)

    pretrained: bool | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train the network, if `max_iter` is above 0.

        Parameters
        ----------
        X : sequence of Recording
            Songs whose instruments or source names say which source is the singer.
        y : sequence of arrays of shape (n_sources, [n_channels,] n_samples)
            Their true stems. The singer's pitch is tracked in that stem alone, unless the singer's
            `notes` are `Notes` with `pitch_curves`.
        """
        if self._start_fit("pretrained=False"):
            from .._training.tasks.melody import MelodyTask

            corpus = Corpus(self._items(X), needed_stems(self, y), with_melody)
            check_named(self, corpus.X, "vocals")
            self._train((MelodyTask(), corpus))
        return self

    def predict(self, X: Any) -> list[Melody]:
        """Return each recording's (times, hertz), with NaN in a rest, as a `Melody`."""
        recordings, networks = self._recordings(X), self._networks() if self._runs_network else None
        return [recording.analysis.melody(networks) for recording in recordings]

    @property
    def _runs_network(self) -> bool:
        return self.pretrained is None or bool(self.pretrained)

    def _check_parameters(self) -> None:
        check_option("pretrained", self.pretrained, (None, False, True))
        self._check_training()
