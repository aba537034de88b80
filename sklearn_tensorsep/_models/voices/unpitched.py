"""The terms that stand beside the notes: single drums, a whole kit, and noise."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._core.validation import Array
from ..._data.scene import Scene
from ..._engine.starts import at_level_of
from ..._engine.term import Term
from ..._stages.instrumentation import Instrumentation
from ..drum_spectra import banded_term, order_by_brightness
from .guided_term import GuidedTerm

_FREE_SPECTRA = 3  # of a kit or a noise that no masks guide
_LEAST_MUSIC, _NEAR_MUSIC = 0.3, 9  # a probability, and the scene's frames that it reaches over
_DRUMS, _NOISE = 0, 1  # their places in a scene's masks
_STIFFNESS = 2.0, 0.5  # of their priors, beside the data. Noises are too various to be as sure of


class Unpitched(NamedTuple):
    """`free` is the source of each free spectrum, from dark to bright.

    `guided` has a source and the index of its mask in the `scene`, for each guided term.
    """

    free: Array
    guided: list[tuple[int, int]]
    scene: Scene | None
    frame_seconds: float

    @classmethod
    def of(
        cls,
        band: Instrumentation,
        n_spectra: int | None,
        find_scene: Callable[[], Scene] | None,
        frame_seconds: float,
    ) -> "Unpitched":
        """Drums that no source is named for belong to the rest."""
        kinds = [prior.instrument for prior in band.priors]
        noises = [k for k, kind in enumerate(kinds) if kind and kind.is_noise]
        rests = [k for k, kind in enumerate(kinds) if kind and kind.is_rest]
        drums = sorted(set(np.flatnonzero(~band.is_pitched).tolist()) - set(noises))
        drums.sort(key=lambda k: band.priors[k].usual)
        scene = find_scene() if find_scene and (noises or rests or len(drums) == 1) else None
        if not drums and scene and scene.has_drums:
            drums = rests
        is_kit = len(drums) == 1 and (not (kind := kinds[drums[0]]) or kind.is_kit or kind.is_rest)
        guided = [(k, _NOISE) for k in noises] if scene else []
        if is_kit and scene and scene.has_drums and scene.masks is not None and not n_spectra:
            return cls(np.empty(0, int), [(drums[0], _DRUMS), *guided], scene, frame_seconds)
        is_named_kit = is_kit and kinds[drums[0]]
        free = np.repeat(drums, n_spectra or (_FREE_SPECTRA if is_named_kit else 1))
        free = np.append(free, np.repeat([] if scene else noises, _FREE_SPECTRA)).astype(int)
        return cls(free, guided, scene, frame_seconds)

    def are_playing(self, seconds: Array) -> Array:
        """Whether notes may sound at these times. Where there is only noise, none does."""
        music = self.scene.music if self.scene and _NOISE in dict(self.guided).values() else None
        if music is None or not len(music):
            return np.ones(len(seconds), bool)
        frames = np.rint(seconds / Scene.FRAME_SECONDS).astype(int).clip(0, len(music) - 1)
        return np.asarray(maximum_filter1d(music, _NEAR_MUSIC)[frames] > _LEAST_MUSIC)

    def terms(self, X: Array, frequencies: Array, power: float) -> list[Term]:
        free = (
            at_level_of(X, [banded_term(X, frequencies, len(self.free))]) if self.free.size else []
        )
        if not self.guided:
            return list(free)
        assert self.scene is not None
        masks = self.scene.masks_at(np.arange(len(X)) * self.frame_seconds)
        return [
            *free,
            *(
                GuidedTerm(X, frequencies, masks[..., k], power, _STIFFNESS[k])
                for _, k in self.guided
            ),
        ]

    def owners(self, terms: Sequence[Term], frequencies: Array) -> Array:
        """Return the source of each spectrum of the fitted `terms`."""
        owners, guided = [self.free.copy()], terms[len(terms) - len(self.guided) :]
        if self.free.size:
            owners[0][order_by_brightness(terms[0].factors["spectra"][:, 0], frequencies)] = (
                self.free
            )
        for term, (source, _) in zip(guided, self.guided, strict=True):
            owners.append(np.full(term.n_components, source))
        return np.concatenate(owners)
