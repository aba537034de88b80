"""Pictures of separations, in the manner of scikit-learn's displays. Drawing needs matplotlib."""

from ._components import ComponentsDisplay, PositionsDisplay
from ._differences import DifferencesDisplay
from ._loss import LossDisplay
from ._pitches import PianoRollDisplay, TimbreDisplay
from ._search import SearchDisplay
from ._stems import StemsDisplay

__all__ = [
    "ComponentsDisplay",
    "DifferencesDisplay",
    "LossDisplay",
    "PianoRollDisplay",
    "PositionsDisplay",
    "SearchDisplay",
    "StemsDisplay",
    "TimbreDisplay",
]
