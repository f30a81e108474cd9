"""The ``cross_cal_fit`` calibration."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, groupby
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from gcicorr import DQ, Calibration, Frame, Group, InputError, Observation, References, parameter
from gcicorr.algorithms.cross_cal.ratios import damp_finest_detail, mean_over_cells, polar_cells
from gcicorr.algorithms.deblur.restore import remove_wings
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import view_of
from gcicorr.instrument.sequences import Pair, find_pairs, unpaired_channels
from gcicorr.references import cross_cal_pairs
from gcicorr.references.cross_cal import ANCHOR, CONFIGURATIONS, CrossCal
from gcicorr.references.cross_cal_pairs import CAUSES, DISAGREES, Columns, join_blocks, measure_day
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, locate_earth, noise_correlation

_RINGS, _SECTORS = 12, 12
"""The cells in which a pair is compared. The smallest holds about 30 WFI pixels."""

_MEMO_FORMAT = 3
"""Raise it when a day's pairs are measured in another way, so that remembered days are measured again."""

_CLEAR_OF_DISK = 3.0
"""The pixels above the limb within which the disk's edge rings. It matters only on small rasters."""

_NO_PSF_ERROR = 0.02
"""The share of WFI's signal that may be the disk's light, if there is no PSF by which to take it out."""

log = logging.getLogger("gcicorr")


class CrossCalFit(Calibration):
    """Measure Lyman-alpha responsivities relative to WFI/LyaN, from pairs of nadir frames.

    A pair is two channels at one time, or two filters in turn, compared over the same sky. The PSF's wings,
    which carry the disk's light ten times farther in WFI, are undone first if there is a PSF. Stray light
    in one frame of a pair is found by comparing pairs.
    """

    name = "cross_cal_fit"
    makes = "cross_cal"
    input = "fill_holes"
    optional_summary_references: ClassVar[tuple[str, ...]] = ("psf",)
    optional_references: ClassVar[tuple[str, ...]] = ("solar_flux",)
    robust: ClassVar[bool] = True
    """Whether to allow for correlated noise and for stray light."""

    inner: float = parameter(2.0, "The least tangent radius to compare, in Earth radii.", ge=1)
    outer: float = parameter(8.0, "The greatest tangent radius to compare, in Earth radii.", gt=1)
    max_gap: float = parameter(
        1800.0, "The longest time between the two exposures of a pair.", unit="s", ge=0
    )
    window: float = parameter(30.0, "The pairs this near an image in time set its ratio.", unit="day", gt=0)
    max_scatter: float = parameter(
        0.05, "Reject a pair whose ratio varies over the sky by more than this share.", gt=0
    )
    average: bool = parameter(True, "Keep one mean of each day's pairs of a kind, instead of every pair.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.inner >= self.outer:
            raise ValueError("inner must be less than outer")
        return self

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        return {"all": _candidates(observations)}

    def problems(self, observations: Sequence[Observation]) -> Iterable[tuple[Observation, str]]:
        for frame, hours in unpaired_channels(_candidates(observations), self.max_gap):
            apart = f"it and its nearest WFI frame are {hours:.1f} hours apart"
            yield frame, f"{apart}, too far for a pair (see max_gap)"

    @property
    def edges(self) -> np.ndarray:
        """The radii between the rings of cells."""
        return np.linspace(self.inner, self.outer, _RINGS + 1)

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, ArrayLike]:
        view, psf, sigma = view_of(ccd), refs.get("psf"), ensure_uncertainty(ccd, measure=self.robust)
        box, filled = view.cutout(self.outer), ccd.has(DQ.INTERPOLATED)

        def cells_of(image: np.ndarray) -> np.ndarray:
            planes = (np.where(filled, np.nan, image), sigma, view.radius, view.azimuth)
            cells = polar_cells(*(plane[box] for plane in planes), edges=self.edges, sectors=_SECTORS)
            cells[0, self.edges[1:] > view.whole_radius] = np.nan
            if self.robust:
                cells[0, (self.edges[:-1] - 1) * view.pixels_per_radius < _CLEAR_OF_DISK] = np.nan
            return cells

        mean, variance = cells_of(ccd.data)
        psf_error = _NO_PSF_ERROR if self.robust and Observation.of(ccd).channel == "WFI" else 0.0
        if psf:
            blurred, sharp = mean, remove_wings(ccd.data, psf.kernel, earth=locate_earth(ccd))
            mean, variance = cells_of(damp_finest_detail(sharp))
            removed = mean_over_cells(blurred - mean, self.edges) / mean_over_cells(mean, self.edges)
            psf_error = psf.wing_error * removed
        scale = intensity_scale(ccd)
        area = noise_correlation(ccd).area if self.robust else 1.0
        return {
            "cells": np.stack([mean * scale, variance * area * scale**2]),
            "edges": self.edges,
            "psf_error": psf_error,
            "geometry": [view.distance, 1 / view.pixels_per_radius],
        }

    def combine(self, group: Group, refs: References) -> CrossCal | None:
        if not (days := find_pairs(group.observations, self.max_gap)):
            return None
        table = self._measure(group, days)
        rows = table.pop("row")
        if not table:
            raise InputError("no pair of frames agrees in shape over enough common sky (see max_scatter)")
        if flux := refs.get("solar_flux"):
            cross_cal_pairs.correct_for_sun(table, flux)
        if self.robust:
            cross_cal_pairs.correct_for_stray_light(table, self.window)
        else:
            del table["by_cell"], table["signal"]
        result = CrossCal(table, self.edges, self.window)
        _report(group, result, list(chain(*days.values())), rows)
        return result

    def _measure(self, group: Group, days: Mapping[str, list[Pair]]) -> Columns:
        """Measure every day. Days are remembered inside months, so that a new one costs little."""

        def frames_of(names: Sequence[str]) -> list[Observation]:
            return [frame for name in names for pair in days[name] for frame in pair]

        def day(name: str) -> Columns:
            summaries = {frame: group.summary(frame) for frame in frames_of([name])}
            return measure_day(days[name], summaries, edges=self.edges, **self.only("max_scatter", "average"))

        def month(names: Sequence[str]) -> Columns:
            return join_blocks(
                [group.memo(name, frames_of([name]), _MEMO_FORMAT, partial(day, name)) for name in names]
            )

        months = {name: list(own) for name, own in groupby(days, lambda date: date[:6])}
        return join_blocks(
            [
                group.memo(name, frames_of(own), _MEMO_FORMAT, partial(month, own))
                for name, own in months.items()
            ]
        )


def _candidates(observations: Sequence[Observation]) -> list[Observation]:
    return [frame for frame in observations if frame.nadir and frame.filter in LYMAN_ALPHA_FILTERS]


def _report(group: Group, result: CrossCal, pairs: Sequence[Pair], rows: np.ndarray) -> None:
    """Log the latest ratios, and record the frames of the pairs that were left out."""
    latest = pairs[-1][0].middle
    rows = np.where(np.isin(rows, result.outliers(latest)), DISAGREES, rows)
    used = {frame for pair, row in zip(pairs, rows, strict=True) if row >= 0 for frame in pair}
    for index in np.flatnonzero(rows < 0).tolist():
        for frame in [frame for frame in pairs[index] if frame not in used] or pairs[index][:1]:
            group.leave_out(frame, CAUSES[rows[index]])
    ratios = {name: result.ratio(name, latest) for name in CONFIGURATIONS if name != ANCHOR}
    measured = (
        f"{name} {each.value:.4f} +- {each.error:.2%}" for name, each in ratios.items() if each.measured
    )
    log.info("responsivity over WFI/LyaN: %s", "; ".join(measured) or "no pair includes WFI/LyaN")
