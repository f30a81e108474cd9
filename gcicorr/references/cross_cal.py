"""Measured ratios of Lyman-alpha responsivity."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.cross_cal.ratios import chain
from gcicorr.core.errors import MissingReferenceError
from gcicorr.instrument.observation import LYMAN_ALPHA_FILTERS
from gcicorr.io.keywords import CHANNELS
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

    def __post_init__(self) -> None:
        self._solved: dict[tuple, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solved": {}}

    def ratio(
        self, configuration: str, time: datetime, table: Responsivity | None = None, to: str = ANCHOR
    ) -> Ratio:
        """Return one configuration's responsivity over another's. What no pair decides comes from `table`."""
        logs, covariance, _ = self._solve(time, table)
        contrast = np.array([(name == configuration) - (name == to) for name in CONFIGURATIONS])
        error = float(np.sqrt(max(contrast @ covariance @ contrast, 0)))
        return Ratio(float(np.exp(contrast @ logs)), min(error, TABLE_ERROR), error < 0.1)

    def outliers(self, time: datetime) -> np.ndarray:
        """Return the indices of the pairs that `ratio` leaves out for this time."""
        return self._solve(time, None)[2]

    def _solve(self, time: datetime, table: Responsivity | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Chain the pairs near a day. Each kind of pair is taken from round its own nearest member."""
        guess = tuple(_table_value(table, name) for name in CONFIGURATIONS)
        day = time.timestamp() // 86400
        if (day, guess) not in self._solved:
            links = np.stack([_numbers(self.pairs[side]) for side in ("numerator", "denominator")], axis=1)
            distance = np.abs(self.pairs["time"] / 86400 - day - 0.5)
            kinds = links @ [len(CONFIGURATIONS), 1]
            for kind in np.unique(kinds):
                distance[kinds == kind] -= distance[kinds == kind].min()
            near = np.flatnonzero(distance <= self.window)
            measured = np.log(self.pairs["ratio"][near]), self.pairs["error"][near]
            logs, covariance, kept = chain(links[near], *measured, np.log(guess))
            self._solved[day, guess] = logs, covariance, near[~kept]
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
    if measured and configuration in CONFIGURATIONS:
        ratio = measured.ratio(configuration, time, table, to)
        if ratio.measured:
            return ratio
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
