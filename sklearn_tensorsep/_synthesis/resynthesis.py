"""The step that returns stems."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, Self

import numpy as np

from .._analysis.masks import binary_masks, soft_masks
from .._bss.scoring import mean_score
from .._core.public import parameters, public
from .._core.steps import Step
from .._core.tags import Tags
from .._core.threads import in_turns
from .._core.validation import Array, check_integer, check_memory_need, check_number, check_option
from .._data.decomposition import Decomposition
from .._data.offsets import shared_offset
from .._measurements.analysis import analysis_of
from .._networks.checkpoints import weights_of
from .._refining.filter_features import Estimates
from .._stages.assigner import note_labels
from .._training.corpus import needed_stems
from .._training.trainable import Trainable, documents_training
from .._training.upstream import Upstream
from .dereverberation import without_tail
from .filter_chain import FilterChain
from .joint_filter import model_images, refilter
from .phase import additive, griffin_lim, with_phase_of, with_strongest_phase
from .recurrence import correct_by_repeats
from .wiener import Images, by_position, on_positions

_FILTERS = "wiener", "jointly-diagonal"
_SUMMING = ("soft", "binary", *_FILTERS)
_METHODS = (*_SUMMING, "mixture-phase", "strongest-phase", "griffin-lim", "additive")
_GRIFFIN_LIM_ITERATIONS = 32


class Separator(Step):
    """A step that ends in stems: it is eager, predicts, and has a score."""

    def transform(self, X: Any) -> Array:
        """Return the stems, as `predict` does."""
        lazy = super().transform(X)
        # cross_val_predict cannot join lists of arrays that differ in shape.
        stems = np.empty(len(lazy), object)
        for index, item in enumerate(lazy):
            stems[index] = item
        return stems

    def predict(self, X: Any) -> Array:
        """Return each recording's stems.

        Returns
        -------
        ndarray of shape (n_recordings,) and dtype object
            Each item has shape (n_sources, n_channels, n_samples).
        """
        return self.transform(X)

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Return the mean SDR in decibels against the true stems `y`, best matched."""
        if sample_weight is not None:
            raise ValueError("Recordings cannot be weighted: sample_weight must be None.")
        estimates = super().transform(X)
        if len(y) != len(estimates):
            raise ValueError(f"X holds {len(estimates)} recordings, but y holds {len(y)}.")
        return mean_score(y, estimates, None, "sdr")


@public()
@documents_training
@parameters
class Resynthesis(Trainable, Separator):
    """Turn decompositions into stems of the input's length, rate and channels.

    Without a cluster step, each component of a plain model becomes a stem.

    Parameters
    ----------
    method : str, default="soft"
        With the first four, the stems sum to the mixture.

        - `"soft"`: each source's mask is its fraction of the model, with magnitudes to `power`.
        - `"binary"`: each bin goes to its loudest source.
        - `"wiener"`: that soft mask, then the multichannel Wiener filter.
        - `"jointly-diagonal"`: for several microphones in a room. The stems of `"wiener"` guide a
          second filter, whose window is long enough to undo much of the room's mixing. On mono or
          panned audio it is `"wiener"`. Behind `MultichannelNMF` it is that model's own filter.
          What is said of `"wiener"` below holds for it too.
        - `"mixture-phase"`: the model's magnitude with the mixture's phase.
        - `"strongest-phase"`: the same, with the phase of the source's strongest channel.
        - `"griffin-lim"`: the model's magnitude, with a phase made to fit it.
        - `"additive"`: a harmonic model's partials, played on oscillators.
    power : float, default=2
        The exponent on magnitudes in a soft mask. 1 is the papers' refiltering, 2 a Wiener mask.
    mixing : {"auto", "panned", "room"}, default="auto"
        For `"wiener"`: whether a source has one position, or one for each frequency.
    n_iter : int, optional
        Passes of the Wiener filter, of the jointly diagonal one (7 by default), or of Griffin-Lim
        (32 by default).
    coherence : float, default=2
        For `"wiener"` behind a model that knows its notes' contours, such as `VoiceNTF`: the
        seconds over which a fundamental is taken to keep its phase. The filter then also works
        across frames, and parts overlapping partials, as far as each source does keep its phases.
        0 turns this off.
    refine : bool, default=False
        Where the filter works across frames: whether a small pretrained network then corrects each
        bin under 5 kHz for attacks, noise and reverberation, which the model of notes misses.
    n_repeats : int, default=0
        If above 0, each moment of each stem is compared with this many like it within 24 s, and
        what they do not share goes to the other stems. It parts a kick drum from a bass, and works
        under about 1 kHz. The stems keep their sum.
    dereverberate : bool, default=False
        Whether to take each source's reverberant tail out of its stem, behind a model that fits
        one, such as `VoiceNTF`. The stems then no longer sum to the mixture.
    {training}

    Attributes
    ----------
    {trained}
    """

    _takes = Decomposition
    _gives = np.ndarray
    _network_names = ("refiner",)

    method: str = field(default="soft", kw_only=False)
    power: float = 2.0
    mixing: str = "auto"
    n_iter: int | None = None
    coherence: float = 2.0
    refine: bool = False
    n_repeats: int = 0
    dereverberate: bool = False

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and train the network of `refine` if `max_iter` is above 0.

        Parameters
        ----------
        X : sequence of Decomposition
            As the steps before give them. Training runs those steps on new mixtures.
        y : sequence of arrays of shape (n_sources, [n_channels,] n_samples), optional
            The true stems, which training needs.
        """
        super().fit(X, y)
        if self._start_fit("refine=False, coherence=0 or a method without a Wiener filter"):
            from .._refining.filter_task import FilterTask

            before = Upstream(X)
            labels = note_labels(before.networks(), needs_players=True)
            corpus = before.corpus(needed_stems(self, y), labels)
            self._train((FilterTask(before.decompose, self._first_estimates), corpus))
        return self

    @property
    def _runs_network(self) -> bool:
        return bool(self.refine and self.coherence and self.method in _FILTERS)

    def _check_parameters(self) -> None:
        check_option("method", self.method, _METHODS)
        check_number("power", self.power, above=True)
        check_option("mixing", self.mixing, ("auto", "panned", "room"))
        check_number("coherence", self.coherence)
        check_option("refine", self.refine, (False, True))
        check_option("dereverberate", self.dereverberate, (False, True))
        check_integer("n_iter", self.n_iter, optional=True)
        check_integer("n_repeats", self.n_repeats, 0, 1000)
        self._check_training()

    def _tags(self, hints: Any, tags: Tags) -> Tags:
        is_whole = self.method in _SUMMING and not self.dereverberate
        return tags._replace(centres=True, sums_to_mixture=is_whole)

    def _apply(self, item: Decomposition) -> Array:
        if item.apart is not None:
            return np.tensordot(item.apart[1], self._apply(item.apart[0]), 1)
        spectrogram = item.spectrogram
        stft = spectrogram.stft
        check_memory_need(
            3 * item.n_sources * stft.nbytes,
            f"Resynthesis of {item.n_sources} sources",
            "Group the components with a cluster step, or stream the file with separate_file.",
        )
        context = analysis_of(spectrogram).n_context_samples
        if self.method == "jointly-diagonal" and (covariances := item._covariances()) is not None:
            image_of = model_images(stft, covariances, item._shares())
            stems = _each_stem(item, lambda source: spectrogram.invert(image_of(source)))
        else:
            stems = self._stems(item)
            if self._filters_again(item):
                refilter(stems[..., context:], spectrogram, self.n_iter)
        if self.n_repeats and item.n_sources > 1:
            correct_by_repeats(stems[..., context:], spectrogram.sample_rate, self.n_repeats)
        if self.dereverberate:
            stems = _each_stem(item, lambda source: without_tail(stems[source], item, source))
        if spectrogram._offset is not None and self.method in _SUMMING:
            stems += shared_offset(stems, spectrogram._offset)
        return stems

    def _filters_again(self, item: Decomposition) -> bool:
        """Whether the jointly diagonal filter follows. It would blur what panning keeps apart."""
        spectrogram = item.spectrogram
        if self.method != "jointly-diagonal" or spectrogram.recording.n_channels == 1:
            return False
        if self.mixing != "auto":
            return self.mixing == "room"
        return not analysis_of(spectrogram).directions(spectrogram).is_panned

    def _stems(self, item: Decomposition) -> Array:
        if self.method not in _SUMMING:
            return _each_stem(item, self._with_made_phase(item))
        if self.method in _FILTERS and self.mixing != "room" and (parted := by_position(item)):
            finer, owners = parted
            pieces = self._stems(finer)
            return _each_stem(item, lambda source: pieces[owners == source].sum(axis=0))
        spectrogram, samples = item.spectrogram, item.spectrogram.recording.samples
        images = self._filtered(item) if self.method in _FILTERS else self._masked(item)
        shape = item.n_sources, *spectrogram.stft.shape
        return spectrogram._framing.invert_images(images, shape, samples.shape[1], samples.dtype)

    def _with_made_phase(self, item: Decomposition) -> Callable[[int], Array]:
        """Return a function from a source's index to its audio."""
        spectrogram, magnitude = item.spectrogram, item.source_magnitude
        if self.method == "additive":
            return lambda source: additive(item, source)
        if self.method == "griffin-lim":
            n_iter = self.n_iter or _GRIFFIN_LIM_ITERATIONS
            return lambda source: griffin_lim(magnitude(source), spectrogram, n_iter)
        phased = with_phase_of if self.method == "mixture-phase" else with_strongest_phase
        return lambda source: spectrogram.invert(phased(magnitude(source), spectrogram.stft))

    def _masked(self, item: Decomposition) -> Images:
        # Where a step has set masks, the mixture's magnitude would only cancel again.
        magnitudes = _magnitudes(item) if item.masks is None else np.sqrt(item.masks[:, :, None])
        binary = self.method == "binary"
        masks = binary_masks(magnitudes) if binary else soft_masks(magnitudes, self.power)
        return lambda frames: masks[:, frames] * item.spectrogram.stft[frames]

    def _filtered(self, item: Decomposition) -> Images:
        refiner = weights_of(self._networks(), "refiner") if self.refine else None
        images = self._chain(item).images(refiner)
        if self.mixing == "room" or (positions := item._positions()) is None:
            return images
        found = analysis_of(item.spectrogram).directions(item.spectrogram)
        return on_positions(images, positions, found.tightness)

    def _chain(self, item: Decomposition) -> FilterChain:
        return FilterChain(item, self.power, self.mixing, self.n_iter, self.coherence)

    def _first_estimates(self, item: Decomposition) -> Estimates:
        """Return what the refiner reads of the first channel."""
        if item.shares is None or (tones := item._tones()) is None:
            raise ValueError(
                "The network of refine works behind a model that knows its notes' contours, such "
                f"as VoiceNTF, so it cannot be trained behind {type(item.model).__name__}."
            )
        return self._chain(item).estimates(tones)[1][0]


def _each_stem(item: Decomposition, stem_of: Callable[[int], Array]) -> Array:
    samples = item.spectrogram.recording.samples
    return _filled(np.empty((item.n_sources, *samples.shape), samples.dtype), stem_of)


def _magnitudes(item: Decomposition) -> Array:
    stft = item.spectrogram.stft
    return _filled(np.empty((item.n_sources, *stft.shape), stft.real.dtype), item.source_magnitude)


def _filled(rows: Array, row_of: Callable[[int], Array]) -> Array:
    def run(start: int, stop: int) -> None:
        for index in range(start, stop):
            rows[index] = row_of(index)

    in_turns(run, len(rows), 20 * rows.size)
    return rows
