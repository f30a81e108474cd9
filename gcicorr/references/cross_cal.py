"""Measured ratios of Lyman-alpha responsivity."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.cross_cal.network import solve_network
from gcicorr.algorithms.flat.ratio import RatioFlat
from gcicorr.core.errors import MissingReferenceError
from gcicorr.instrument.names import CHANNELS, LYMAN_ALPHA_FILTERS
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.base import Footprint
from gcicorr.references.cross_cal_agreement import agreement
from gcicorr.references.cross_cal_pairs import fit_flats
from gcicorr.references.fitted import FittedReference, native, table_columns, table_hdu
from gcicorr.references.responsivity import YEAR, Responsivity
from gcicorr.references.solar_flux import DAY

ANCHOR = "WFI/LyaN"
CONFIGURATIONS = (
    ANCHOR,
    *(name for c in CHANNELS for f in LYMAN_ALPHA_FILTERS if (name := f"{c}/{f}") != ANCHOR),
)
TABLE_ERROR = InstrumentPriors.table_error
"""The built-in relative error of a responsivity from stars, which the paper puts at 3.8% to 4.2%."""

_DEFAULTS = InstrumentPriors()
"""The priors of a file that records none, because its version could not override them."""

_UNDECIDED = 0.1
"""A relative error beyond which no pair has decided a ratio; it is then near 1."""


class Ratio(NamedTuple):
    """A configuration's responsivity over that of another.

    Attributes
    ----------
    error
        Relative, with what the instrument may have aged since it was measured.
    age
        The days to the nearest pairs that measure it.
    """

    value: float
    error: float
    measured: bool
    age: float = 0.0


class _Solution(NamedTuple):
    """All ratios for one day. A *kind* is all pairs of the same two configurations.

    Attributes
    ----------
    logs, covariance
        As in `Network`.
    gain : (configurations, kinds)
        How much each of `logs` moves with each kind's ratio.
    ages, common : (kinds,)
        The days since the kind's nearest pair, and the relative error that all its pairs share.
    outliers
        The rows of `CrossCal.pairs` that were left out.
    """

    logs: np.ndarray
    covariance: np.ndarray
    gain: np.ndarray
    ages: np.ndarray
    common: np.ndarray
    outliers: np.ndarray


@dataclass(eq=False)
class CrossCal(FittedReference):
    """The ratio of responsivities in each pair of frames, or in each day's pairs of one kind.

    Attributes
    ----------
    pairs
        Columns ``time`` (POSIX seconds), ``numerator`` and ``denominator`` (such as ``NFI/LyaN``), those of
        `PairRatio`, the relative ``psf_error`` that no number of pairs lessens, and the ``distance`` to Earth
        and the coarser ``pixel`` in Earth radii. Files of version 0.1 lack these three, the offset,
        ``by_cell`` and ``signal``. Files of 0.2 lack the ``span`` of a row's frames round its time, the
        fraction of its ratio that was ``stray_light``, its ``nonlinearity``, and its own ``misfit`` by ring.
    edges
        The radii, in Earth radii, between which ``by_radius`` is given.
    window
        The days either side of an image whose pairs count for it.
    flats
        A row for each month: its pairs' mean ``time``, and the fields of `RatioFlat`.
    suspects
        The ``time``, ``configuration`` and ``fault`` of each frame that may have spoiled a pair, and
        whether it is ``sure`` to be far off.
    max_excess, filter_ageing, ageing
        The priors ``max_pair_excess``, ``filter_ageing`` and ``ageing``, as they were at the fit.
    """

    kind = "cross_cal"
    made_by = "cross_cal_fit"
    hint = "give 'gcicorr process' or 'gcicorr run cross_cal_fit' simultaneous NFI and WFI nadir frames"

    pairs: Mapping[str, np.ndarray]
    edges: np.ndarray
    window: float
    flats: Mapping[str, np.ndarray] = field(default_factory=dict)
    suspects: Mapping[str, np.ndarray] = field(default_factory=dict)
    max_excess: float = _DEFAULTS.max_pair_excess
    filter_ageing: float = _DEFAULTS.filter_ageing
    ageing: float = _DEFAULTS.ageing

    def __post_init__(self) -> None:
        self._solved: dict[tuple, _Solution] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solved": {}}

    @property
    def last_measured(self) -> datetime:  # type: ignore[override]
        """The time of the latest pair."""
        return datetime.fromtimestamp(float(self.pairs["time"].max()), UTC)

    def ratio(
        self, configuration: str, time: datetime, table: Responsivity | None = None, to: str = ANCHOR
    ) -> Ratio:
        """Return one configuration's responsivity over another's. What no pair decides comes from `table`.

        More than `window` days from its pairs, a ratio follows the ageing that a dated table states.
        """
        solution = self._solve(time, table)
        contrast = np.array([(name == configuration) - (name == to) for name in CONFIGURATIONS])
        value = float(np.exp(contrast @ solution.logs))
        error = float(np.sqrt(max(contrast @ solution.covariance @ contrast, 0)))
        if error >= _UNDECIDED:
            return Ratio(value, TABLE_ERROR, False)
        # Each kind of pair counts in the ratio's age and error by how much the ratio depends on it.
        gains = np.abs(contrast @ solution.gain)
        fractions = gains / (gains.sum() or 1)
        age = fractions @ solution.ages
        if table and abs(age) > self.window:
            span = time.timestamp() - DAY * (age - np.copysign(self.window, age)), time.timestamp()
            value *= table.ageing(*_split(configuration), *span) / table.ageing(*_split(to), *span)
        error = float(np.hypot(error, gains @ solution.common))
        return Ratio(value, min(error, 1.0), True, float(fractions @ np.abs(solution.ages)))

    def outliers(self, time: datetime | None = None) -> np.ndarray:
        """Return the rows of `pairs` that `ratio` leaves out at a time; by default, at about their own."""
        if time:
            return self._solve(time, None).outliers
        times = self.pairs["time"]
        stretches, found = times // (self.window * DAY), []
        for own in (np.flatnonzero(stretches == each) for each in np.unique(stretches)):
            found.append(np.intersect1d(own, self.outliers(datetime.fromtimestamp(times[own].mean(), UTC))))
        return np.concatenate(found)

    def flat(self, time: datetime) -> RatioFlat | None:
        """Return NFI's flat field over WFI's, interpolated between the months; None if no pair shows it."""
        if not self.flats:
            return None
        months = np.arange(len(self.flats["time"]))
        weights = np.maximum(1 - np.abs(months - np.interp(time.timestamp(), self.flats["time"], months)), 0)
        coefficients, covariance, to_axis, misfit = (
            np.tensordot(weights, self.flats[name], 1) for name in RatioFlat._fields
        )
        return RatioFlat(coefficients, covariance, float(to_axis), misfit)

    def values_for(self, image: Footprint) -> Mapping[str, float]:
        """Return the image's measured ratios to each channel's LyaN, and its disagreement with others."""
        found = agreement(self, f"{image.channel}/{image.filter}", image.time)
        sizes = bool(found.fault), found.gain, found.own.max(), found.usual.max(), found.nonlinearity
        values = {"disagreement": 1 + float(np.linalg.norm(sizes))}
        for channel in CHANNELS if (own := f"{image.channel}/{image.filter}") in CONFIGURATIONS else ():
            if (ratio := self.ratio(own, image.time, to=f"{channel}/LyaN")).measured:
                values |= {channel: ratio.value, f"{channel} error": 1 + ratio.error}
        return values

    def _solve(self, time: datetime, table: Responsivity | None) -> _Solution:
        """Solve the pairs near a day. Each kind of pair is taken from round its own nearest member."""
        guess = tuple(_table_value(table, name, time) for name in CONFIGURATIONS)
        day = time.timestamp() // DAY
        if (day, guess) in self._solved:
            return self._solved[day, guess]
        # `members` has a row for each kind and a column for each pair.
        links = np.stack([_numbers(self.pairs[side]) for side in ("numerator", "denominator")], axis=1)
        kinds, kind_of = np.unique(links, axis=0, return_inverse=True)
        members = kind_of.ravel() == np.arange(len(kinds))[:, None]
        ages = day + 0.5 - self.pairs["time"] / DAY
        nearest = ages[np.where(members, np.abs(ages), np.inf).argmin(axis=1)]
        near = np.flatnonzero(np.abs(ages) - np.abs(nearest) @ members <= self.window)
        errors = self.pairs["error"][near]
        network = solve_network(
            links[near], np.log(self.pairs["ratio"][near]), errors, np.log(guess), self.max_excess
        )

        # A steady drift makes a mean of pairs wrong by the days from their mean time.
        weights = members[:, near] / errors**2
        lags = np.maximum(np.abs(weights @ ages[near]) / weights.sum(axis=1), np.abs(nearest))
        channels = np.array([_split(name)[0] for name in CONFIGURATIONS])[kinds]
        drifts = lags / YEAR * np.where(channels[:, 0] == channels[:, 1], self.filter_ageing, self.ageing)
        psf_errors = self.pairs.get("psf_error", np.zeros(len(ages)))[near]
        common = np.hypot(drifts, weights @ psf_errors / weights.sum(axis=1))
        gain = network.gain @ members[:, near].T
        solution = _Solution(network.logs, network.covariance, gain, nearest, common, near[~network.kept])
        return self._solved.setdefault((day, guess), solution)

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        header, edges = hdus[0].header, native(hdus["EDGES"].data["radius"])
        pairs, flats, suspects = (
            table_columns(hdus[name]) if name in hdus else {} for name in ("PAIRS", "FLATS", "SUSPECTS")
        )
        if "signal" in pairs and "misfit" not in pairs:  # Version 0.2 kept the cells, and not the flat field.
            flats, _ = fit_flats(pairs, edges, _DEFAULTS)
        limits = header.get("MAXEXCES", cls.max_excess), header.get("FILTAGE", cls.filter_ageing)
        return cls(pairs, edges, header["WINDOW"], flats, suspects, *limits, header.get("CAMAGE", cls.ageing))

    def to_hdus(self) -> Iterable[Any]:
        cards = [
            ("WINDOW", self.window, "[d] Reach of a pair in time"),
            ("MAXEXCES", self.max_excess, "Minimum excess of an outlying pair"),
            ("FILTAGE", self.filter_ageing, "[1/yr] Assumed drift of a ratio of filters"),
            ("CAMAGE", self.ageing, "[1/yr] Assumed drift of a ratio of cameras"),
        ]
        yield fits.PrimaryHDU(header=fits.Header(cards))
        tables = {
            "PAIRS": self.pairs,
            "EDGES": {"radius": self.edges},
            "FLATS": self.flats,
            "SUSPECTS": self.suspects,
        }
        yield from (table_hdu(name, columns) for name, columns in tables.items() if columns)


def relative_responsivity(
    configuration: str,
    time: datetime,
    measured: CrossCal | None,
    table: Responsivity | None,
    to: str = ANCHOR,
    priors: InstrumentPriors | None = None,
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
    lines = _split(configuration), _split(to)
    top, bottom = (table.value(*line, time=time) for line in lines)
    priors = priors or InstrumentPriors()
    ageing = max(table.at(*line, time=time).ageing_error_under(priors) for line in lines)
    return Ratio(top / bottom, float(np.hypot(priors.table_error, ageing)), False)


def _split(configuration: str) -> tuple[str, str]:
    channel, _, filter_name = configuration.partition("/")
    return channel, filter_name


def _table_value(table: Responsivity | None, configuration: str, time: datetime) -> float:
    line = _split(configuration)
    return table.at(*line, time=time).value if table and table.has(*line) else 1.0


def _numbers(names: np.ndarray) -> np.ndarray:
    return (names[:, None] == np.array(CONFIGURATIONS)).argmax(axis=1)
