"""One geomagnetic or solar index against time, and the indices that are known by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gcicorr.core.errors import InputError

HOUR = 3600.0
DAY = 24 * HOUR


class Known(NamedTuple):
    """An index's label and unit, the range of its real values, and a pattern for its name in a heading."""

    label: str
    unit: str
    limits: tuple[float, float]
    pattern: str


KNOWN = {
    "dst": Known("Dst", "nT", (-2000, 500), "dst"),
    "sym_h": Known("SYM-H", "nT", (-2000, 500), "symh"),
    "kp": Known("Kp", "", (0, 9), "kp"),
    "ap": Known("ap", "nT", (0, 400), "ap"),
    "ae": Known("AE", "nT", (0, 9000), "ae"),
    "al": Known("AL", "nT", (-9000, 1000), "al"),
    "au": Known("AU", "nT", (-2000, 9000), "au"),
    "asy_h": Known("ASY-H", "nT", (0, 3000), "asyh"),
    "bz": Known("Bz, GSM", "nT", (-200, 200), "bz(nt)?gsm"),
    "speed": Known("Wind speed", "km/s", (100, 3000), "(sw|flow|bulk)?(plasma)?speed"),
    "pressure": Known("Wind pressure", "nPa", (0, 99), "(flow)?pressure"),
    "f107": Known("F10.7", "sfu", (30, 990), "f107(adj)?"),
    "sunspots": Known("Sunspots", "", (0, 900), "(r|ssn|isn|r?sunspot(s|no|number)?)"),
    "lyman_alpha": Known("Lyman-alpha", "W/m2", (0.003, 0.03), "(solar)?lymanalpha"),
}
"""In the order in which they are chosen as a storm's driver."""


def index_name(heading: str) -> str:
    """Return the name of the index that a heading such as ``Dst-index, nT`` stands for."""
    plain = re.sub(r"[^a-z0-9]", "", heading.lower())
    for name, known in KNOWN.items():
        if re.fullmatch(f"{known.pattern}(index)?(nt|sfu|kms|npa)?", plain):
            return name
    return plain


def is_fill(name: str, value: float) -> bool:
    """Say whether a value marks a gap: it is huge or all nines, and the index of this name is never that."""
    low, high = KNOWN[name].limits if name in KNOWN else (-998, 998)
    return not low <= value <= high and (abs(value) >= 1e30 or not f"{value:.10g}".strip("-0").strip("9."))


@dataclass(frozen=True, eq=False)
class Index:
    """A series of values, each of which is the mean over an interval.

    Attributes
    ----------
    name, unit
        A key of `KNOWN`, or the letters and digits of a column's heading; and the unit as text.
    starts, ends, values : (n,) array
        The intervals, in rising POSIX seconds, and their values. Missing values are left out.
    """

    name: str
    unit: str
    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, name: str, starts: ArrayLike, length: ArrayLike, values: ArrayLike, unit: str = "") -> Self:
        """Return the index of intervals in any order. Of two with the same start, the later one counts."""
        starts, length, values = (each.ravel() for each in np.broadcast_arrays(starts, length, values))
        known = np.flatnonzero(np.isfinite(values))[::-1]
        kept = known[np.unique(starts[known], return_index=True)[1]]
        starts = starts[kept].astype(float)
        ends = np.minimum(starts + length[kept], np.append(starts[1:], np.inf))
        return cls(
            name, KNOWN[name].unit if name in KNOWN else unit, starts, ends, values[kept].astype(float)
        )

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """Return one index from several files. Where they overlap, the later file counts."""
        if len({part.unit for part in parts}) > 1:
            raise InputError(f"the files give the index {parts[0].name} in different units")
        whole = parts[0]
        for part in parts[1:]:
            overlapping = np.searchsorted(part.starts, whole.ends) - np.searchsorted(
                part.ends, whole.starts, "right"
            )
            both = [whole.select(overlapping == 0), part]
            starts, ends, values = np.hstack([(each.starts, each.ends, each.values) for each in both])
            whole = cls.of(part.name, starts, ends - starts, values, part.unit)
        return whole

    @property
    def label(self) -> str:
        """Its name for people."""
        return KNOWN[self.name].label if self.name in KNOWN else self.name

    @property
    def resolution(self) -> float:
        """The usual length of an interval, in seconds."""
        return float(np.median(self.ends - self.starts))

    def select(self, intervals: np.ndarray) -> Self:
        """Return the index in some of its intervals, which a boolean mask (n,) chooses."""
        return replace(
            self, starts=self.starts[intervals], ends=self.ends[intervals], values=self.values[intervals]
        )

    def mean_over(self, start: float, end: float) -> float:
        """Return the mean between two POSIX times; NaN if the index covers less than half of that span."""
        near = slice(np.searchsorted(self.ends, start, "right"), np.searchsorted(self.starts, end))
        overlaps = np.minimum(self.ends[near], end) - np.maximum(self.starts[near], start)
        if overlaps.sum() < (end - start) / 2 or not overlaps.size:
            return np.nan
        return float(self.values[near] @ (overlaps / overlaps.sum()))

    def interpolated(self, times: ArrayLike) -> np.ndarray:
        """Return it at POSIX seconds, linearly between the intervals' middles. The end values are held."""
        return np.interp(np.asarray(times, float), (self.starts + self.ends) / 2, self.values)
