"""Measured ratios of Lyman-alpha responsivity."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.ratios import chain
from gcicorr.errors import MissingReferenceError
from gcicorr.io.keywords import CHANNELS
from gcicorr.observation import LYMAN_ALPHA_FILTERS
from gcicorr.references.fitted import FittedReference, native, table_columns, table_hdu
from gcicorr.references.responsivity import Responsivity

ANCHOR = "WFI/LyaN"
CONFIGURATIONS = (
    ANCHOR,
    *(name for c in CHANNELS for f in LYMAN_ALPHA_FILTERS if (name := f"{c}/{f}") != ANCHOR),
)
TABLE_ERROR = 0.04
"""The relative error of a responsivity from stars, which the paper puts at 3.8% to 4.2%."""


class Ratio(NamedTuple):
    """A configuration's responsivity over that of another, with its relative error."""

    value: float
    error: float
    measured: bool


@dataclass(eq=False)
class CrossCal(FittedReference):
    """The ratio of responsivities in each pair of frames.

    Attributes
    ----------
    pairs
        Columns ``time`` (POSIX seconds), ``numerator`` and ``denominator`` (such as ``NFI/LyaN``),
        ``ratio``, its relative ``error``, and the ratio ``by_radius`` and ``by_azimuth``.
    edges
        The radii, in Earth radii, between which ``by_radius`` is given.
    window
        The days either side of an image whose pairs count for it.
    """

    kind = "cross_cal"
    made_by = "cross_cal_fit"
    hint = "give 'gcicorr process' or 'gcicorr run cross_cal_fit' simultaneous NFI and WFI nadir frames"

    pairs: Mapping[str, np.ndarray]
    edges: np.ndarray
    window: float
    _solved: dict[Any, Any] = field(default_factory=dict, repr=False)

    def solve(self, time: datetime, table: Responsivity | None = None) -> tuple[dict[str, Ratio], np.ndarray]:
        """Return each configuration's ratio to WFI/LyaN, and the indices of the pairs that are outliers.

        A kind of pair that has no member within the window is taken from round its nearest member.
        What no pair decides comes from `table`.
        """
        guess = tuple(_table_value(table, name) for name in CONFIGURATIONS)
        day = time.timestamp() // 86400
        if (day, guess) not in self._solved:
            links = np.stack([_numbers(self.pairs[side]) for side in ("numerator", "denominator")], axis=1)
            distance = np.abs(self.pairs["time"] / 86400 - day - 0.5)
            kinds = links @ [len(CONFIGURATIONS), 1]
            for kind in np.unique(kinds):
                distance[kinds == kind] -= distance[kinds == kind].min()
            near = np.flatnonzero(distance <= self.window)
            logs, errors, kept = chain(
                links[near], np.log(self.pairs["ratio"][near]), self.pairs["error"][near], np.log(guess)
            )
            ratios = [
                Ratio(float(np.exp(log)), min(float(error), TABLE_ERROR), bool(error < 0.1))
                for log, error in zip(logs, errors, strict=True)
            ]
            self._solved[day, guess] = dict(zip(CONFIGURATIONS, ratios, strict=True)), near[~kept]
        return self._solved[day, guess]

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        return cls(
            table_columns(hdus["PAIRS"]), native(hdus["EDGES"].data["radius"]), hdus[0].header["WINDOW"]
        )

    def to_hdus(self) -> Iterable[Any]:
        primary = fits.PrimaryHDU(
            header=fits.Header([("WINDOW", self.window, "[d] Reach of a pair in time")])
        )
        return primary, table_hdu("PAIRS", self.pairs), table_hdu("EDGES", {"radius": self.edges})


def relative_responsivity(
    configuration: str,
    time: datetime,
    measured: CrossCal | None,
    table: Responsivity | None,
    to: str = ANCHOR,
) -> Ratio:
    """Return one configuration's Lyman-alpha responsivity over another's: measured, or else tabulated."""
    if configuration == to:
        return Ratio(1.0, 0.0, True)
    if measured is not None and configuration in CONFIGURATIONS:
        ratios = measured.solve(time, table)[0]
        own, other = ratios[configuration], ratios[to]
        if own.measured and other.measured:
            return Ratio(own.value / other.value, float(np.hypot(own.error, other.error)), True)
    if table is None:
        raise MissingReferenceError(
            f"no pair of frames ties {configuration} to {to}, and no table does: {Responsivity.hint}"
        )
    stated = [table.value(name.partition("/")[0], name.partition("/")[2]) for name in (configuration, to)]
    return Ratio(stated[0] / stated[1], TABLE_ERROR, False)


def _table_value(table: Responsivity | None, configuration: str) -> float:
    channel, filter_name = configuration.split("/")
    return table.value(channel, filter_name) if table and table.has(channel, filter_name) else 1.0


def _numbers(names: np.ndarray) -> np.ndarray:
    return (names[:, None] == np.array(CONFIGURATIONS)).argmax(axis=1)
