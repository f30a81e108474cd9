"""The tuned numbers that decide a stated error: priors of the fits, allowances, and limits of the checks.

Each module here holds those of one subject, as a frozen dataclass whose defaults are the built-in values.
A ``priors`` reference overrides any of them by name, such as ``budget.unmeasured_pointing``.
"""

import importlib
import pkgutil
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

Origin = Literal["paper", "physics", "measurement", "estimate"]
"""Where a value comes from. A measurement says in its meaning whether the data were simulated."""


@dataclass(frozen=True)
class Priors:
    """The base of each subject's numbers. A module has one subclass, and its name is the subject."""

    @classmethod
    def subject(cls) -> str:
        """Return the part before the dot in the names of these numbers."""
        return cls.__module__.rpartition(".")[2]


P = TypeVar("P", bound=Priors)


class Prior(NamedTuple):
    """One tuned number, as ``gcicorr priors`` lists it."""

    name: str
    value: float
    unit: str
    origin: Origin
    meaning: str


def prior(default: float, origin: Origin, meaning: str, *, unit: str = "") -> Any:
    """Declare a field of a `Priors` class. Its value is positive, and without a `unit` is a pure number."""
    return field(default=default, metadata={"unit": unit, "origin": origin, "meaning": meaning})


@cache
def default_priors() -> dict[str, Prior]:
    """Return every tuned number with its built-in value, by name."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    found = [
        Prior(f"{cls.subject()}.{each.name}", getattr(cls, each.name), **each.metadata)
        for cls in sorted(Priors.__subclasses__(), key=lambda cls: cls.subject())
        if cls.__module__.startswith(__name__)
        for each in fields(cls)
    ]
    return {each.name: each for each in found}
