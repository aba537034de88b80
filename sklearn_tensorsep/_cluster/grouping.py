"""The step that sums separated sources into the stems that are asked for."""

from dataclasses import field, replace
from typing import Any

import numpy as np

from .._analysis.masks import soft_masks
from .._core.filterbanks import along_bins, interpolation
from .._core.public import parameters, public
from .._core.steps import Step
from .._core.tags import Tags
from .._core.validation import MAX_SOURCES, check_integer, check_option
from .._data.decomposition import Decomposition
from .._data.hints import Hints
from .._data.scene import Scene, as_scene
from .._measurements.analysis import analysed
from .._stages.base import check_stage, predicted
from .._stages.scene import SceneDetector


@public()
@parameters
class SourceGrouping(Step):
    """Sum a model's sources into fewer stems. `Resynthesis` still parts them all before it sums.

    Parameters
    ----------
    stems : sequence of int or None
        The stem that each source goes to. With None, all stems share that source equally.
    noise : bool, default=False
        Whether to cut one more source, the noise, out of all the others by the scene's mask. It
        has the last entry of `stems`. This serves models that have no term for noise.
    scene : estimator, optional
        Its `predict` gives each recording's `Scene`. By default a `SceneDetector`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_tensorsep.datasets import make_mixtures
    >>> X, y = make_mixtures(1, n_sources=3, duration=2, random_state=0)
    >>> pipe = make_pipeline(STFT(), VoiceNTF(), SourceGrouping([1, 0, 1]), Resynthesis())
    >>> len(pipe.predict(X)[0])
    2
    """

    _takes = Decomposition
    _gives = Decomposition

    stems: Any = field(default=(0,), kw_only=False)
    noise: bool = False
    scene: Any = None

    def _check_parameters(self) -> None:
        if np.ndim(self.stems) != 1 or all(stem is None for stem in self.stems):
            raise ValueError(f"stems must list the stem of each source, got {self.stems!r}.")
        for stem in self.stems:
            check_integer("stems", stem, 0, MAX_SOURCES - 1, optional=True)
        check_option("noise", self.noise, (False, True))
        check_stage("scene", self.scene)

    @property
    def _count(self) -> int:
        return 1 + int(max(stem for stem in self.stems if stem is not None))

    def _tags(self, hints: Hints, tags: Tags) -> Tags:
        """Stems that hold the same kinds of sources may trade places."""
        kinds = [*tags.kinds[: len(self.stems) - self.noise], *[()] * len(self.stems)]
        kinds[len(self.stems) - 1] = "noise" if self.noise else kinds[len(self.stems) - 1]
        held = [
            tuple(
                sorted(repr(kind) for kind, to in zip(kinds, self.stems, strict=False) if to == k)
            )
            for k in range(self._count)
        ]
        return tags._replace(
            n_sources=self._count,
            n_modelled=len(self.stems),
            kinds=held,
            source_names=None,
            instruments=None,
        )

    def _apply(self, item: Decomposition) -> Decomposition:
        if item.n_sources + self.noise != len(self.stems):
            raise ValueError(
                f"stems has {len(self.stems)} entries, but there are {item.n_sources} sources"
                f"{' and the noise' * self.noise}."
            )
        item = self._with_noise(item) if self.noise else item
        groups = np.full((self._count, len(self.stems)), 1 / self._count)
        for source, stem in enumerate(self.stems):
            if stem is not None:
                groups[:, source] = np.arange(self._count) == stem
        return item._summed(groups)

    def _with_noise(self, item: Decomposition) -> Decomposition:
        spectrogram, masks = item.spectrogram, item.masks
        if masks is None:
            magnitudes = np.array([item.source_magnitude(k) for k in range(item.n_sources)])
            masks = soft_masks(magnitudes.sum(axis=2, keepdims=True), 2)[:, :, 0]
        hertz = np.linspace(0, spectrogram.sample_rate / 2, masks.shape[2])
        times = np.arange(masks.shape[1]) * spectrogram.hop_length / spectrogram.sample_rate
        stage = SceneDetector(find_players=False) if self.scene is None else self.scene
        scene = predicted("scene stage", stage, analysed(spectrogram), as_scene)
        bands = scene.masks_at(times)[..., 1].astype(masks.dtype)
        noise = along_bins(bands, interpolation(Scene.BAND_HZ, hertz)).clip(0, 1)
        shares = np.concatenate([item._shares(), 0 * item._shares()[:1]])
        masks = np.concatenate([masks * (1 - noise), noise[None]])
        return replace(item, shares=shares, masks=masks, apart=None)
