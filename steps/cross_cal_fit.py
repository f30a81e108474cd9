"""The ``cross_cal_fit`` calibration."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from gcicorr import (
    DQ,
    Calibration,
    CalibrationWarning,
    Frame,
    Group,
    InputError,
    Observation,
    References,
    parameter,
    warn,
)
from gcicorr.algorithms.cross_cal.ratios import PairRatio, pair_ratio, polar_cells
from gcicorr.algorithms.deblur.restore import remove_wings
from gcicorr.core.errors import MissingReferenceError, collect_warnings
from gcicorr.instrument.observation import LYMAN_ALPHA_FILTERS, view_of
from gcicorr.instrument.sequences import Pair, find_pairs, unpaired_channels
from gcicorr.references.cross_cal import CONFIGURATIONS, CrossCal
from gcicorr.references.solar_flux import SolarFlux
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, locate_earth

_RINGS, _SECTORS = 12, 12
_UNMEASURED = PairRatio(1.0, 1.0, np.inf, np.ones(_RINGS), np.ones(_SECTORS))

log = logging.getLogger("gcicorr")


class CrossCalFit(Calibration):
    """Measure Lyman-alpha responsivities relative to WFI/LyaN, from pairs of nadir frames.

    A pair is two channels at one time, or two filters in turn, compared over the same sky. The PSF's wings,
    which carry the disk's light ten times farther in WFI, are undone first if there is a PSF.
    """

    name = "cross_cal_fit"
    makes = "cross_cal"
    input = "fill_holes"
    optional_summary_references: ClassVar[tuple[str, ...]] = ("psf",)
    optional_references: ClassVar[tuple[str, ...]] = ("solar_flux",)

    inner: float = parameter(2.0, "The least tangent radius to compare, in Earth radii.", ge=1)
    outer: float = parameter(8.0, "The greatest tangent radius to compare, in Earth radii.", gt=1)
    max_gap: float = parameter(
        1800.0, "The longest time between the two exposures of a pair.", unit="s", ge=0
    )
    window: float = parameter(30.0, "The pairs this near an image in time set its ratio.", unit="day", gt=0)
    max_scatter: float = parameter(
        0.05, "Reject a pair whose ratio varies over the sky by more than this share.", gt=0
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.inner >= self.outer:
            raise ValueError("inner must be less than outer")
        return self

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        return {"all": _candidates(observations)}

    def problems(self, observations: Sequence[Observation]) -> Iterable[tuple[Observation, str]]:
        for seen, hours in unpaired_channels(_candidates(observations), self.max_gap):
            apart = f"it and its nearest WFI frame are {hours:.1f} hours apart"
            yield seen, f"{apart}, too far for a pair (see max_gap)"

    @property
    def edges(self) -> np.ndarray:
        """The radii between the rings of cells."""
        return np.linspace(self.inner, self.outer, _RINGS + 1)

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, np.ndarray]:
        view, psf, image = view_of(ccd), refs.get("psf"), ccd.data
        if psf:
            image = remove_wings(image, psf.kernel, earth=locate_earth(ccd))
        planes = (
            np.where(ccd.has(DQ.INTERPOLATED), np.nan, image),
            ensure_uncertainty(ccd),
            view.radius,
            view.azimuth,
        )
        box = view.cutout(self.outer)
        mean, variance = polar_cells(*(plane[box] for plane in planes), edges=self.edges, sectors=_SECTORS)
        mean[self.edges[1:] > view.whole_radius] = np.nan
        scale = intensity_scale(ccd)
        return {"cells": np.stack([mean * scale, variance * scale**2]), "edges": self.edges}

    def combine(self, group: Group, refs: References) -> CrossCal | None:
        days = find_pairs(group.observations, self.max_gap)
        if not days:
            return None
        parts = [
            group.memo(day, list(chain(*pairs)), None, partial(_measure, group, pairs, self.edges))
            for day, pairs in days.items()
        ]
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        everyone = list(chain(*days.values()))
        if flux := refs.get("solar_flux"):
            table["ratio"] /= [_brightening(flux, *pair) for pair in everyone]
        good = table["scatter"] <= self.max_scatter
        if not good.any():
            raise InputError("no pair of frames agrees in shape over enough common sky (see max_scatter)")
        result = CrossCal({name: values[good] for name, values in table.items()}, self.edges, self.window)
        _report(result, everyone, good)
        return result


def _candidates(observations: Sequence[Observation]) -> list[Observation]:
    return [seen for seen in observations if seen.nadir and seen.filter in LYMAN_ALPHA_FILTERS]


def _brightening(flux: SolarFlux, first: Observation, second: Observation) -> float:
    """Return the Sun's flux in one frame over that in the other; 1 where the series does not tell."""
    try:
        with collect_warnings():
            return flux.at(first.middle) / flux.at(second.middle)
    except MissingReferenceError:
        return 1.0


def _measure(group: Group, pairs: Sequence[Pair], edges: np.ndarray) -> dict[str, list]:
    """Return the columns of some pairs. One that cannot be measured gets an infinite scatter."""
    rows = []
    for first, second in pairs:
        a, b = group.summary(first), group.summary(second)
        alike = np.array_equal(a["edges"], edges) and np.array_equal(b["edges"], edges)
        measured = pair_ratio(a["cells"], b["cells"], edges) if alike else None
        sides = {"numerator": first.configuration, "denominator": second.configuration}
        rows.append({"time": first.middle.timestamp(), **sides, **vars(measured or _UNMEASURED)})
    return {name: [row[name] for row in rows] for name in rows[0]}


def _report(result: CrossCal, pairs: Sequence[Pair], good: np.ndarray) -> None:
    """Log the latest ratios, and name the pairs that were left out."""
    latest = pairs[-1][0].middle
    ratios, outliers = {name: result.ratio(name, latest) for name in CONFIGURATIONS}, result.outliers(latest)
    for index in sorted([*np.flatnonzero(~good), *np.flatnonzero(good)[outliers]])[-10:]:
        first, second = pairs[index]
        warn(CalibrationWarning(f"the pair {first.key} and {second.key} is an outlier, and was left out"))
    measured = (
        f"{name} {ratio.value:.4f} +- {ratio.error:.2%}"
        for name, ratio in ratios.items()
        if ratio.measured and ratio.error
    )
    log.info("responsivity over WFI/LyaN: %s", "; ".join(measured) or "no pair includes WFI/LyaN")
