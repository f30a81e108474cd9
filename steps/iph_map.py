"""The ``iph_map`` calibration."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from pydantic import field_validator

from gcicorr import (
    DQ,
    Calibration,
    CalibrationWarning,
    Frame,
    Group,
    InputError,
    MissingReferenceError,
    Observation,
    References,
    parameter,
    warn,
)
from gcicorr.algorithms.iph.blocks import Block, make_block
from gcicorr.algorithms.iph.cells import SkyCells, footprint, reduce_frame
from gcicorr.algorithms.iph.fit import Sighting, SkyFit
from gcicorr.algorithms.iph.halo import INNERMOST
from gcicorr.algorithms.iph.maps import add_cells, draw_maps, mean_relative_error
from gcicorr.algorithms.iph.outliers import fit_without_outliers
from gcicorr.algorithms.iph.spline import SkySpline
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.instrument.observation import LYMAN_ALPHA_FILTERS, view_of
from gcicorr.references.cross_cal import Ratio, relative_responsivity
from gcicorr.references.iph_map import FLUX_UNIT, IphMap
from gcicorr.toolkit import ensure_uncertainty, intensity_scale


class IphMapBase(Calibration):
    """What both methods share: which frames show the sky, and how they are normalised."""

    makes = "iph_map"
    input = "fill_holes"
    references = ("solar_flux",)
    optional_references = ("cross_cal", "responsivity")

    resolution: float = parameter(
        0.2, "The side of the map's cells. It must divide 180.", unit="deg", ge=0.05, le=5
    )

    @field_validator("resolution")
    @classmethod
    def _divides_the_sky(cls, resolution: float) -> float:
        return SkyGrid(resolution).resolution

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        passing = [seen for seen in observations if seen.filter in LYMAN_ALPHA_FILTERS]
        return {"all": [seen for seen in passing if seen.channel == "WFI" or not seen.nadir]}

    def blocks(
        self, group: Group, refs: References
    ) -> tuple[list[list[Observation]], dict[Observation, float]]:
        """Return the frames by day, configuration and pointing, and their solar flux over `FLUX_UNIT`."""
        blocks, flux = defaultdict(list), {}
        for seen in group.observations:
            try:
                flux[seen] = refs.solar_flux.at(seen.middle) / FLUX_UNIT
            except MissingReferenceError as error:
                warn(CalibrationWarning(f"frames were left out of the map: {error}"))
                cause = str(error)
            else:
                blocks[seen.start.date(), seen.configuration, seen.nadir].append(seen)
        if not blocks:
            raise InputError(cause)
        return list(blocks.values()), flux

    def ratio(self, seen: Observation, refs: References) -> Ratio:
        """Return a frame's responsivity over that of the map."""
        return relative_responsivity(
            seen.configuration, seen.middle, refs.get("cross_cal"), refs.get("responsivity")
        )

    def cells_of(self, summary: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the flat indices of the map's cells that a frame measured."""
        if summary["resolution"] != self.resolution:
            raise InputError(
                f"stored frames are on a grid of {summary['resolution']} degrees; give all frames again"
            )
        return summary["cells"]


class IphMapFit(IphMapBase):
    """Map interplanetary hydrogen, by fitting it together with the outer exosphere.

    The sky is fixed in the ecliptic frame, and the exosphere's halo moves with Earth and falls to zero.
    It takes WFI nadir frames and off-nadir frames of both channels; the latter pin the level.
    """

    name = "iph_map"

    inner: float = parameter(10.0, "The least tangent radius to fit, in Earth radii.", ge=INNERMOST, le=25)
    knot_spacing: float = parameter(4.0, "The spacing of the sky's spline.", unit="deg", ge=2, le=30)
    flux_error: float = parameter(0.005, "The relative error of a day's solar flux.", gt=0, le=0.5)
    max_error: float = parameter(
        0.02, "IPH counts as separated if its mean relative error is below this.", gt=0
    )

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, np.ndarray]:
        view, scale = view_of(ccd), np.float32(intensity_scale(ccd))
        sky = ~ccd.mask & (view.radius > self.inner)
        image = np.where(sky & ~ccd.has(DQ.INTERPOLATED), ccd.data * scale, np.nan)
        cells = {
            name: values.astype(np.float32)
            for name, values in vars(reduce_frame(image, ensure_uncertainty(ccd) * scale, view)).items()
        }
        return {
            **cells,
            "cells": footprint(sky, view, SkyGrid(self.resolution)),
            "resolution": np.array(self.resolution),
        }

    def combine(self, group: Group, refs: References) -> IphMap:
        blocks, flux = self.blocks(group, refs)
        sight, spline = partial(self._sight, group, refs, flux), SkySpline(self.knot_spacing)
        fit, members, rejected = fit_without_outliers(blocks, sight, spline, flux_error=self.flux_error)
        for seen, cause in rejected.items():
            warn(CalibrationWarning(f"frame {seen.key} was left out of the map: {cause}"))
        pinned = not all(frames[0].nadir for frames in members)
        sky, uncertainty = draw_maps(fit, SkyGrid(self.resolution), pinned=pinned)
        seconds = self._seconds(group, members)
        error = mean_relative_error(sky, uncertainty, seconds)
        if not (separated := pinned and error < self.max_error):
            problem = f"IPH cannot be separated from the outer exosphere (its error is about {error:.1%})"
            warn(CalibrationWarning(f"{problem}; add off-nadir frames of the sky that Earth crosses"))
        return IphMap(sky, seconds, uncertainty, _nadir_scales(fit, members), separated)

    def _sight(
        self, group: Group, refs: References, flux: Mapping[Observation, float], frames: Sequence[Observation]
    ) -> Sighting:
        def compute() -> dict[str, np.ndarray]:
            cells = [SkyCells.from_arrays(group.summary(seen), 1 / flux[seen]) for seen in frames]
            return vars(
                make_block(
                    cells, SkySpline(self.knot_spacing), nadir=frames[0].nadir, flux_error=self.flux_error
                )
            )

        block = Block(
            **group.memo(f"block {_name(frames)}", frames, [flux[seen] for seen in frames], compute)
        )
        day = np.mean([seen.middle.timestamp() for seen in frames]) / 86400
        ratio = self.ratio(frames[0], refs)
        return Sighting(block, float(day), frames[0].configuration, ratio.value, ratio.error)

    def _seconds(self, group: Group, members: Sequence[Sequence[Observation]]) -> np.ndarray:
        def compute(frames: Sequence[Observation]) -> dict[str, np.ndarray]:
            cells = [self.cells_of(group.summary(seen)) for seen in frames]
            return add_cells(cells, [seen.exposure for seen in frames])

        seconds = np.zeros(SkyGrid(self.resolution).shape, np.float32)
        for frames in members:
            exposed = group.memo(f"time {_name(frames)}", frames, None, partial(compute, frames))
            seconds.flat[exposed["cells"]] += exposed["totals"]
        return seconds


def _nadir_scales(fit: SkyFit, members: Sequence[Sequence[Observation]]) -> dict[str, np.ndarray]:
    rows = [
        (seen.middle.timestamp(), scale)
        for frames, sighting in zip(members, fit.sightings, strict=True)
        for seen, scale in zip(frames, fit.frame_scales(sighting), strict=True)
        if seen.nadir
    ]
    return dict(zip(("time", "scale"), np.reshape(sorted(rows), (-1, 2)).T, strict=True))


def _name(frames: Sequence[Observation]) -> str:
    """Name a block. A part of a block, left when outliers are dropped, gets a name of its own."""
    return f"{frames[0].key} {len(frames)}"
