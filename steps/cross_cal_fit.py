"""The ``cross_cal_fit`` calibration."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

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
from gcicorr.algorithms.deblur import remove_wings
from gcicorr.algorithms.ratios import pair_ratio, polar_cells
from gcicorr.errors import MissingReferenceError, collect_warnings
from gcicorr.observation import LYMAN_ALPHA_FILTERS, view_of
from gcicorr.references.cross_cal import CONFIGURATIONS, CrossCal
from gcicorr.references.solar_flux import SolarFlux
from gcicorr.scene import earth_in, noise_of, to_intensity
from gcicorr.schedule import find_pairs, unpaired_channels

_RINGS, _SECTORS = 12, 12

log = logging.getLogger("gcicorr")


class CrossCalFit(Calibration):
    """Measure Lyman-alpha responsivities relative to WFI/LyaN, from pairs of nadir frames.

    A pair is two channels at one time, or two filters in turn, compared over the same sky. The PSF's wings,
    which carry the disk's light ten times farther in WFI, are undone first.
    """

    name = "cross_cal_fit"
    makes = "cross_cal"
    input = "fill_holes"
    summary_references: ClassVar[tuple[str, ...]] = ("psf",)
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

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        return {"all": _candidates(observations)}

    def problems(self, observations: Sequence[Observation]) -> Iterable[tuple[Observation, str]]:
        for seen, hours in unpaired_channels(_candidates(observations), self.max_gap):
            yield (
                seen,
                f"it and its nearest WFI frame are {hours:.1f} hours apart, too far for a pair (see max_gap)",
            )

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, np.ndarray]:
        view, edges = view_of(ccd), np.linspace(self.inner, self.outer, _RINGS + 1)
        image = np.where(ccd.has(DQ.INTERPOLATED), np.nan, self.sharpened(ccd, refs))
        box = view.cutout(self.outer)
        cells = polar_cells(
            image[box], noise_of(ccd)[box], view.radius[box], view.azimuth[box], edges, _SECTORS
        )
        cells[:, edges[1:] > view.whole_radius] = np.nan
        return {"cells": cells * to_intensity(ccd) ** np.array([1, 2])[:, None, None], "edges": edges}

    def sharpened(self, ccd: Frame, refs: References) -> np.ndarray:
        """Return the image to compare."""
        return remove_wings(ccd.data, refs.psf.kernel, earth=earth_in(ccd))

    def combine(self, group: Group, refs: References) -> CrossCal | None:
        pairs, edges = (
            find_pairs(group.observations, self.max_gap),
            np.linspace(self.inner, self.outer, _RINGS + 1),
        )
        parts = []
        for day, members in pairs.items():
            frames = [seen for pair in members for seen in pair]
            parts.append(group.memo(day, frames, None, partial(_measure, group, members, edges)))
        if not parts:
            return None
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        everyone = [pair for members in pairs.values() for pair in members]
        if flux := refs.get("solar_flux"):
            table["ratio"] /= [_brightening(flux, *pair) for pair in everyone]
        good = table["scatter"] <= self.max_scatter
        if not good.any():
            raise InputError("no pair of frames agrees in shape over enough common sky (see max_scatter)")
        result = CrossCal({name: values[good] for name, values in table.items()}, edges, self.window)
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


def _measure(
    group: Group, pairs: Sequence[tuple[Observation, Observation]], edges: np.ndarray
) -> dict[str, list]:
    """Return the columns of some pairs. One that cannot be measured gets an infinite scatter."""
    rows = []
    for first, second in pairs:
        a, b = group.summary(first), group.summary(second)
        alike = np.array_equal(a["edges"], edges) and np.array_equal(b["edges"], edges)
        measured = pair_ratio(a["cells"], b["cells"], edges) if alike else None
        blank = {
            "ratio": 1.0,
            "error": 1.0,
            "scatter": np.inf,
            "by_radius": np.ones(_RINGS),
            "by_azimuth": np.ones(_SECTORS),
        }
        about = {
            "time": first.middle.timestamp(),
            "numerator": first.configuration,
            "denominator": second.configuration,
        }
        rows.append(about | (vars(measured) if measured else blank))
    return {name: [row[name] for row in rows] for name in rows[0]}


def _report(result: CrossCal, pairs: Sequence[tuple[Observation, Observation]], good: np.ndarray) -> None:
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
