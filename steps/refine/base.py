"""What the steps and calibrations that refine L1C share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from gcicorr import DQ, Calibration, Finding, Frame, Group, InputError, Observation, References, Step
from gcicorr.algorithms.refine.cells import PolarCells, average_in_cells
from gcicorr.algorithms.refine.centre import REACH, limb_cells
from gcicorr.algorithms.refine.checks import Structure, why_no_exosphere
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH, radiance_factor
from gcicorr.instrument.observation import view_of
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.residual_background import WEEK
from gcicorr.toolkit.deblurred import measured_pixels


class RefineStep(Step):
    """A step that takes L1C, and marks its result so that it cannot pass for the mission's own."""

    input_level = "L1C"

    def process(self, ccd: Frame, refs: References) -> Frame:
        self.refine(ccd, refs)
        ccd.meta["REFINED"] = True, "Refined by gcicorr; not an official product"
        return ccd

    def refine(self, ccd: Frame, refs: References) -> None:
        """Change `ccd` in place."""
        raise NotImplementedError


class CellCalibration(Calibration):
    """A fit to the polar cells of L1C frames that have been cleaned."""

    pipeline = "l1c_refine"
    input = "fill_holes"

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, Any]:
        cells = polar_cells(ccd)
        return {field.name: getattr(cells, field.name) for field in fields(cells)}


def sound_cells(group: Group, frame: Observation, priors: RefinePriors) -> PolarCells | None:
    """Return the cells that a `CellCalibration` kept of an image; None if they show no exosphere."""
    cells = PolarCells.from_arrays(group.summary(frame))
    return None if why_no_exosphere(cells, priors) else cells


def structure_finding(name: str, structure: Structure) -> Finding:
    """Return the finding for cells that depart from the smooth exosphere."""
    size, inner, outer = 100 * structure.size, round(structure.inner, 1), round(structure.outer, 1)
    found = f"a patch between {inner:g} and {outer:g} Earth radii is {size:+.0f}% off the smooth exosphere"
    return Finding(name, "caution", f"{found}; it was kept, as it may be real", size, "%", inner, outer)


def is_deblurred_by_gcicorr(ccd: Frame) -> bool:
    """Say whether the step ``deblur`` made a frame. Its uncertainty is then better than a measured one."""
    return ccd.sigma is not None and ccd.noise.is_from_deblur


def one_rayleigh(ccd: Frame) -> float:
    """Return one Rayleigh in a frame's unit."""
    if not (factor := radiance_factor(ccd.unit)):
        raise InputError(f"the image is in '{ccd.unit}', and L1C must be a radiance")
    return PHOTONS_PER_RAYLEIGH / factor


def polar_cells(ccd: Frame) -> PolarCells:
    """Return a frame's cells. If it has no uncertainty, their scatter about a fit will set their errors."""
    view, scale = view_of(ccd), 1 / one_rayleigh(ccd)
    sigma = np.zeros_like(ccd.data) if ccd.sigma is None else ccd.sigma
    across, up = (
        view.camera.smooth_map(partial(np.dot, b=view.distance * axis)) for axis in (view.dusk, view.north)
    )
    mean, variance, radius, azimuth = average_in_cells(
        measured_pixels(ccd), sigma, across, up, view.pixels_per_radius
    )
    variance *= ccd.noise.area * scale**2
    axes = np.array([view.dusk, view.north, view.nadir])
    return PolarCells(mean * scale, variance, radius, azimuth, axes, view.distance, view.pixels_per_radius)


def cells_above_limb(ccd: Frame) -> np.ndarray:
    """Return a frame's `limb_cells`."""
    view = view_of(ccd)
    box = view.cutout(1 + REACH / view.pixels_per_radius)
    image = np.where(ccd.dq[box] & DQ.INTERPOLATED, np.nan, ccd.data[box])
    return limb_cells(image, view.radius[box], view.azimuth_in(box), view.pixels_per_radius)


def by_week(frames: Sequence[Observation]) -> dict[int, list[Observation]]:
    """Group frames, which are in time order, by the number of their `WEEK`."""
    weeks = groupby(frames, lambda frame: int(frame.middle.timestamp() // WEEK))
    return {week: list(members) for week, members in weeks}


def as_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list]:
    """Turn rows into the columns of a table, as a calibration can store it. No rows give no columns."""
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}


def join_tables(tables: Iterable[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Put the rows of several such tables into one."""
    filled = [table for table in tables if table]
    return {name: np.concatenate(parts) for name, parts in as_columns(filled).items()}
