"""The ``priors`` reference: a user's values for the tuned numbers of `gcicorr.priors`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from gcicorr.core.errors import InputError, did_you_mean, naming
from gcicorr.io.tables.reader import Layout, Table, holds_table, read_table, to_table, write_csv
from gcicorr.priors import P, Prior, default_priors
from gcicorr.references.base import Footprint, Reference

_LAYOUT = Layout(
    "priors", {"prior": ("prior", "name"), "value": ("value",)}, lambda found: found == {"prior", "value"}
)


class PriorTable(Reference):
    """A table with the columns ``prior`` and ``value``. A number that it does not name keeps its default.

    A script can pass a mapping in its place: ``override_priors={"budget.unmeasured_pointing": 0.2}``.

    Attributes
    ----------
    values
        The numbers that it sets, by name.
    """

    kind = "priors"
    hint = "write one with 'gcicorr priors --output-file priors.csv', edit it, and add it"
    suffix = ".csv"

    def __init__(self, values: Mapping[str, float] | None = None) -> None:
        self.values = {name: _checked(name, value) for name, value in (values or {}).items()}

    def of(self, subject: type[P]) -> P:
        """Return the numbers of one subject, with this table's in place of the defaults."""
        prefix = f"{subject.subject()}."
        own = {name: value for name, value in self.values.items() if name.startswith(prefix)}
        return subject(**{name.removeprefix(prefix): value for name, value in own.items()})

    def in_effect(self) -> list[Prior]:
        """Return every tuned number, with this table's value where it has one."""
        return [
            each._replace(value=self.values.get(name, each.value)) for name, each in default_priors().items()
        ]

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return holds_table(path, _LAYOUT)

    @classmethod
    def read(cls, path: Path) -> Self:
        table = read_table(path, _LAYOUT)
        with naming(path):
            return cls._from_table(table)

    @classmethod
    def from_object(cls, value: Any) -> Self:
        if hasattr(value, "colnames"):
            return cls._from_table(to_table(value, _LAYOUT))
        return cls(value) if isinstance(value, Mapping) else super().from_object(value)

    def write(self, path: Path) -> None:
        """Write every tuned number as CSV, with its value here, its unit, its origin and its meaning."""
        write_csv(path, [("prior", "value", "unit", "origin", "meaning"), *self.in_effect()])

    def change_since(self, earlier: Self, image: Footprint) -> float:
        """Return 0 if no number differs. Otherwise it is infinite: any of them may decide a verdict."""
        return 0.0 if self.in_effect() == earlier.in_effect() else math.inf

    @classmethod
    def _from_table(cls, table: Table) -> Self:
        table.require("prior", "value")
        names = table.convert("prior", lambda cell: str(cell).strip().lower())
        values: dict[str, float] = {}
        for place, name, value in zip(table.places, names, table.convert("value", table.number), strict=True):
            try:
                if values.setdefault(name, _checked(name, value)) != value:
                    raise InputError(f"{name} is given twice, with different values")
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        return cls(values)


def _checked(name: str, value: float) -> float:
    """Return a value if it can stand for the prior of this name."""
    if name not in default_priors():
        raise InputError(f"there is no prior '{name}'. {did_you_mean(name, list(default_priors()))}")
    if not (isinstance(value, int | float) and math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)
