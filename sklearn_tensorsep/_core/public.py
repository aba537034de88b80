"""Decorators for the classes that users see and save."""

from collections.abc import Callable
from dataclasses import dataclass, field
from inspect import cleandoc
from textwrap import dedent
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


class _Home(str):
    """The name of a class's real module, where `inspect` finds it. It pickles as the public one."""

    public: str

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (self.public,)


def public(module: str = "sklearn_tensorsep") -> Callable[[type[T]], type[T]]:
    """Make pickles name a class by its public path, so that private files can move."""

    def relocate(cls: type[T]) -> type[T]:
        home, line = _Home(cls.__module__), vars(cls).get("__firstlineno__")
        cls.__module__, home.public = home, module
        if line:  # Python 3.13 forgets it when the module is set
            cls.__firstlineno__ = line  # type: ignore[attr-defined]
        return cls

    return relocate


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
def parameters(cls: type[T]) -> type[T]:
    """Write scikit-learn's `__init__` from a class's annotated fields, inherited ones included.

    Fields are keyword-only unless declared with `dataclasses.field(kw_only=False)`. Defaults live
    on the class, so an estimator saved before a parameter existed loads with that default.
    """
    return dataclass(kw_only=True, eq=False, repr=False, match_args=False)(cls)


def shares_parameters(text: str, mark: str = "{shared}") -> Callable[[type[T]], type[T]]:
    """Put the description of inherited parameters where a docstring has the `mark`."""

    def describe(cls: type[T]) -> type[T]:
        if cls.__doc__:  # absent under python -OO
            cls.__doc__ = cleandoc(cls.__doc__).replace(mark, dedent(text).strip())
        return cls

    return describe
