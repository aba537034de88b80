"""Music source separation by non-negative factorisation, as scikit-learn estimators."""

# Names load on first use, from the list in __init__.pyi, so `tensorsep --help` stays instant.
import lazy_loader as _lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
