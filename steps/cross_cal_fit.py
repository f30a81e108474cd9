"""The ``cross_cal_fit`` calibration."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from datetime import timedelta
from functools import partial
from itertools import chain, compress, groupby
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from gcicorr import DQ, Calibration, Frame, Group, Observation, References, parameter
from gcicorr.algorithms.cross_cal.ratios import damp_finest_detail, overlap_cells
from gcicorr.algorithms.cross_cal.screening import change_from_neighbours, frames_at_fault
from gcicorr.algorithms.deblur.restore import remove_wings
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import view_of
from gcicorr.instrument.sequences import Pair, find_pairs, unpaired_channels
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references import cross_cal_pairs
from gcicorr.references.cross_cal import ANCHOR, CONFIGURATIONS, CrossCal
from gcicorr.references.cross_cal_pairs import (
    CAUSES,
    DISAGREES,
    NO_OVERLAP,
    OFF_TABLE,
    Columns,
    join_blocks,
    measure_day,
)
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, locate_earth

_RINGS, _SECTORS = 12, 12
"""The cells in which a pair is compared. The smallest holds about 30 WFI pixels."""

_MEMO_FORMAT = 4
"""Raise it when a day's pairs are measured in another way, so that remembered days are measured again."""

_CLEAR_OF_DISK = 3.0
"""The pixels above the limb within which the disk's edge rings. It matters only on small images."""

_NEIGHBOUR_REACH = timedelta(days=6)
"""The longest time to a neighbouring frame with which a suspect frame is compared."""

log = logging.getLogger("gcicorr")


class CrossCalFit(Calibration):
    """Measure Lyman-alpha responsivities relative to WFI/LyaN, from pairs of nadir frames.

    A pair is two channels at one time, or two filters in turn, compared over the same sky. The PSF's wings,
    which carry the disk's light ten times farther in WFI, are undone first if there is a PSF. Stray light
    in one frame of a pair is found by comparing pairs. A pair that contradicts the others or the responsivity
    table is set aside. NFI's flat field is fitted to the pattern of the ratio.
    """

    name = "cross_cal_fit"
    makes = "cross_cal"
    input = "fill_holes"
    optional_summary_references: ClassVar[tuple[str, ...]] = ("psf", "priors")
    optional_references: ClassVar[tuple[str, ...]] = ("solar_flux", "responsivity", "priors")
    robust: ClassVar[bool] = True
    """Whether to allow for correlated noise and for stray light, and to check the frames."""

    inner: float = parameter(2.0, "The smallest tangent radius to compare, in Earth radii.", ge=1)
    outer: float = parameter(8.0, "The largest tangent radius to compare, in Earth radii.", gt=1)
    max_gap: float = parameter(
        1800.0, "The longest time between the two exposures of a pair.", unit="s", ge=0
    )
    window: float = parameter(30.0, "The pairs this near an image in time set its ratio.", unit="day", gt=0)
    max_scatter: float = parameter(
        0.05, "Reject a pair whose ratio varies over the sky by more than this fraction.", gt=0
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
        box, grid = view.cutout(self.outer), PolarGrid(self.edges, _SECTORS)
        filled, azimuth = ccd.has(DQ.INTERPOLATED)[box], view.azimuth_in(box)

        def cells_of(image: np.ndarray) -> np.ndarray:
            measured = np.where(filled, np.nan, image[box])
            cells = overlap_cells(grid, measured, sigma[box], view.radius[box], azimuth)
            cells[0, self.edges[1:] > view.whole_radius] = np.nan
            if self.robust:
                cells[0, (self.edges[:-1] - 1) * view.pixels_per_radius < _CLEAR_OF_DISK] = np.nan
            return cells

        mean, variance = cells_of(ccd.data)
        is_blurred = self.robust and Observation.of(ccd).channel == "WFI"
        priors = refs.priors_of(InstrumentPriors)
        psf_error = is_blurred * priors.unknown_wings
        if psf:
            blurred, sharp = mean, remove_wings(ccd.data, psf.kernel, earth=locate_earth(ccd))
            mean, variance = cells_of(damp_finest_detail(sharp))
            removed = grid.mean_over_area(blurred - mean) / (grid.mean_over_area(mean) or np.nan)
            psf_error = psf.wing_error_under(priors) * removed
        scale = intensity_scale(ccd)
        area = ccd.noise.input_correlation.area if self.robust else 1.0
        return {
            "cells": np.stack([mean * scale, variance * area * scale**2]),
            "edges": self.edges,
            "psf_error": psf_error,
            "geometry": [view.distance, 1 / view.pixels_per_radius],
        }

    def combine(self, group: Group, refs: References) -> CrossCal | None:
        if not (days := find_pairs(group.observations, self.max_gap)):
            return None
        priors, pairs = refs.priors_of(InstrumentPriors), list(chain(*days.values()))
        table = self._measure(group, days, priors)
        rows = table.pop("row")
        if table and (responsivity := refs.get("responsivity")):
            table, rows = cross_cal_pairs.drop_off_table(table, rows, responsivity, self.window, priors)
        if (rows < 0).all():
            _set_aside(group, pairs, rows)
            return None
        if flux := refs.get("solar_flux"):
            cross_cal_pairs.correct_for_sun(table, flux)
        flats: Columns = {}
        if self.robust:
            cross_cal_pairs.correct_for_stray_light(table, self.window, priors)
            flats, table["misfit"] = cross_cal_pairs.fit_flats(table, self.edges, priors)
            _name_stray_light(group, pairs, np.where(rows < 0, 0, table["stray_light"][rows.clip(0)]), priors)
        else:
            del table["by_cell"], table["signal"], table["nonlinearity"]
        limits = priors.max_pair_excess, priors.filter_ageing, priors.ageing
        result = CrossCal(table, self.edges, self.window, flats, {}, *limits)
        _log_ratios(result)
        suspects = _set_aside(group, pairs, np.where(np.isin(rows, result.outliers()), DISAGREES, rows))
        return replace(result, suspects=suspects) if self.robust else result

    def _measure(self, group: Group, days: Mapping[str, list[Pair]], priors: InstrumentPriors) -> Columns:
        """Measure every day. Days are remembered inside months, so that a new one costs little."""
        grid, inputs = PolarGrid(self.edges, _SECTORS), (_MEMO_FORMAT, astuple(priors))

        def frames_of(names: Sequence[str]) -> list[Observation]:
            return [frame for name in names for pair in days[name] for frame in pair]

        def day(name: str) -> Columns:
            summaries = {frame: group.summary(frame) for frame in frames_of([name])}
            return measure_day(days[name], summaries, grid, priors, **self.only("max_scatter", "average"))

        def month(names: Sequence[str]) -> Columns:
            return join_blocks(
                [group.memo(name, frames_of([name]), inputs, partial(day, name)) for name in names]
            )

        months = {name: list(own) for name, own in groupby(days, lambda date: date[:6])}
        return join_blocks(
            [group.memo(name, frames_of(own), inputs, partial(month, own)) for name, own in months.items()]
        )


def _candidates(observations: Sequence[Observation]) -> list[Observation]:
    return [frame for frame in observations if frame.nadir and frame.filter in LYMAN_ALPHA_FILTERS]


def _set_aside(group: Group, pairs: Sequence[Pair], rows: np.ndarray) -> Columns:
    """Name the frames that may have spoiled the pairs that are in no row, and return `CrossCal.suspects`.

    A frame is cleared by another pair that is sound, or by its neighbours in time. Those that are surely at
    fault come first, and clear their partners.
    """
    sound = {frame for pair, row in zip(pairs, rows, strict=True) if row >= 0 for frame in pair}
    cases = []
    for index in np.flatnonzero(rows < 0).tolist():
        blamed = [frame for frame in pairs[index] if frame not in sound] or list(pairs[index])
        if len(blamed) == 2:
            blamed = list(
                compress(blamed, frames_at_fault(np.array([_change(group, each) for each in blamed])))
            )
        cases.append((blamed, int(rows[index])))
    sure = {blamed[0] for blamed, _ in cases if len(blamed) == 1}
    causes = {frame: cause for blamed, cause in cases[::-1] for frame in sure.intersection(blamed) or blamed}
    suspects: dict[str, list[Any]] = defaultdict(list)
    for frame, cause in sorted(causes.items()):
        group.leave_out(frame, CAUSES[cause])
        if cause != NO_OVERLAP:
            suspects["time"].append(frame.middle.timestamp())
            suspects["configuration"].append(frame.configuration)
            suspects["fault"].append(CAUSES[cause])
            suspects["sure"].append(frame in sure and cause == OFF_TABLE)
    return {name: np.array(values) for name, values in suspects.items()}


def _change(group: Group, frame: Observation) -> float:
    """Return how far a frame is from the like frames before and after it; NaN if there are none."""
    like = [each for each in group.observations if each.configuration == frame.configuration]
    place = like.index(frame)
    near = [
        each
        for each in like[max(place - 1, 0) : place + 2]
        if abs(each.start - frame.start) < _NEIGHBOUR_REACH
    ]
    neighbours = [group.summary(each)["cells"][0] for each in near if each != frame]
    return change_from_neighbours(group.summary(frame)["cells"][0], neighbours)


def _name_stray_light(
    group: Group, pairs: Sequence[Pair], fractions: np.ndarray, priors: InstrumentPriors
) -> None:
    """Name the frames with so much stray light that their pairs, though corrected, have almost no weight."""
    for index in np.flatnonzero(np.abs(fractions) > priors.max_disagreement).tolist():
        frame = pairs[index][int(fractions[index] < 0)]
        group.leave_out(frame, f"it has stray light of {abs(fractions[index]):.1%} of its signal")


def _log_ratios(result: CrossCal) -> None:
    latest = result.last_measured
    ratios = {name: result.ratio(name, latest) for name in CONFIGURATIONS if name != ANCHOR}
    measured = (
        f"{name} {each.value:.4f} +- {each.error:.2%}" for name, each in ratios.items() if each.measured
    )
    log.info("responsivity over WFI/LyaN: %s", "; ".join(measured) or "no pair includes WFI/LyaN")
