"""The ``iph_map`` calibration."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import chain
from typing import ClassVar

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
from gcicorr.algorithms.flat.response import optical_axis
from gcicorr.algorithms.iph.cells import footprint, reduce_frame
from gcicorr.algorithms.iph.maps import draw_maps
from gcicorr.algorithms.iph.model import SkyModel
from gcicorr.algorithms.iph.sky_image import SkyImage
from gcicorr.algorithms.scene.exosphere import INNERMOST
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import view_of
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.priors.iph import IphPriors
from gcicorr.references.cross_cal import Ratio, relative_responsivity
from gcicorr.references.iph_map import FLUX_UNIT, IphMap
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, locate_earth

from .iph_mission import SUMMARY_VERSION, Block, Mission, day_of


class IphMapBase(Calibration):
    """What both methods share: which frames show the sky, and how they are normalised."""

    makes = "iph_map"
    input = "fill_holes"
    references = ("solar_flux",)
    optional_references: ClassVar[tuple[str, ...]] = ("cross_cal", "responsivity")

    resolution: float = parameter(
        0.2, "The side of the map's cells. It must divide 180.", unit="deg", ge=0.05, le=5
    )

    @field_validator("resolution")
    @classmethod
    def _divides_the_sky(cls, resolution: float) -> float:
        return SkyGrid(resolution).resolution

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        passing = [frame for frame in observations if frame.filter in LYMAN_ALPHA_FILTERS]
        return {"all": [frame for frame in passing if frame.channel == "WFI" or not frame.nadir]}

    def blocks(self, group: Group, refs: References) -> tuple[list[Block], dict[Observation, float]]:
        """Return the frames that have a solar flux in blocks, and each one's flux over `FLUX_UNIT`."""
        blocks, flux, causes = defaultdict(list), {}, {}
        for frame in group.observations:
            try:
                flux[frame] = refs.solar_flux.at(frame.middle) / FLUX_UNIT
            except MissingReferenceError as error:
                causes[frame] = str(error)
            else:
                blocks[frame.start.date(), frame.configuration, frame.nadir].append(frame)
        if not blocks:
            raise InputError(causes[group.observations[-1]])
        for frame, cause in causes.items():
            group.leave_out(frame, cause)
        return list(blocks.values()), flux

    def ratio(
        self,
        seen: Observation | None = None,
        refs: References | None = None,
        time: datetime | None = None,
        *,
        frame: Observation | None = None,
    ) -> Ratio:
        """Return the responsivity of the exposure `seen` over that of the map.

        The ratio is for the middle of the exposure, unless a `time` is given. `frame` is an alias of `seen`.
        """
        if (seen := seen or frame) is None or refs is None:
            raise TypeError("ratio() needs an exposure and the references")
        sources = refs.get("cross_cal"), refs.get("responsivity")
        priors = refs.priors_of(InstrumentPriors)
        return relative_responsivity(seen.configuration, time or seen.middle, *sources, priors=priors)

    def cells_of(self, summary: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the flat indices of the map's cells that a frame measured."""
        if summary["resolution"] != self.resolution:
            raise InputError(
                f"stored frames are on a grid of {summary['resolution']} degrees; give all frames again"
            )
        return summary["cells"]


class IphMapFit(IphMapBase):
    """Map interplanetary hydrogen, by fitting it together with the outer exosphere and WFI's flat field.

    The sky drifts slowly and follows a delayed, damped solar flux. The exosphere moves with Earth and falls
    to zero. It takes WFI nadir frames and off-nadir frames of both channels; the latter pin the level.
    Frames with stray light or a wrong scale are left out, and named.
    """

    name = "iph_map"
    optional_references = ("cross_cal", "responsivity", "priors")
    optional_summary_references = ("psf",)

    inner: float = parameter(10.0, "The smallest tangent radius to fit, in Earth radii.", ge=INNERMOST, le=25)
    knot_spacing: float = parameter(4.0, "The spacing of the sky's spline.", unit="deg", ge=2, le=30)
    flux_error: float = parameter(0.005, "The relative error of a day's solar flux.", gt=0, le=0.5)
    max_error: float = parameter(
        0.02, "IPH counts as separated if the relative error of its level is below this.", gt=0
    )
    moving: bool = parameter(True, "Let the sky drift and lag. If false it is fixed, as the paper assumes.")

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, np.ndarray]:
        image = sky_image(ccd, Observation.of(ccd).channel, refs)
        cells, view = reduce_frame(image, self.inner), image.view
        return {
            **{name: values.astype(np.float32) for name, values in vars(cells).items()},
            "inner_ring": np.array(image.inner_ring),
            "pattern": image.pattern[0],
            "axis": np.array(optical_axis(view.camera)),
            "cells": footprint(~ccd.mask & (view.radius > self.inner), view, SkyGrid(self.resolution)),
            "resolution": np.array(self.resolution),
            "version": np.array(SUMMARY_VERSION),
        }

    def combine(self, group: Group, refs: References) -> IphMap:
        blocks, _ = self.blocks(group, refs)
        mission = Mission(self, group, refs)
        models, causes = mission.fit(blocks)
        for frame, cause in sorted(causes.items()):
            group.leave_out(frame, cause)
        kept = [[frame for frame in block if frame not in causes] for block in blocks]
        used = sorted(chain(*kept))
        if not models[-1].separated:
            warn(_not_separated(models[-1], self.max_error))
        sky, uncertainty = draw_maps(
            models, SkyGrid(self.resolution), day_of(used[-1]), refs.priors_of(IphPriors)
        )
        return IphMap(
            sky,
            mission.measurement_time([block for block in kept if block]),
            uncertainty,
            separated=models[-1].separated,
            models=models,
            span=(used[0].start, used[-1].end),
            frame_count=len(used),
            date=used[-1].middle,
        )


def sky_image(ccd: Frame, channel: str, refs: References) -> SkyImage:
    """Return what the fit of the sky reads of a frame. It sets the noise, which follows the whole signal."""
    sigma, noise = ensure_uncertainty(ccd), ccd.noise
    # NFI's PSF is a twentieth of an Earth radius wide, which does nothing at the radii that are read.
    psf = refs.get("psf") if channel == "WFI" and not noise.is_from_deblur else None
    unmeasured = ccd.mask | ccd.has(DQ.INTERPOLATED)
    area, kernel = noise.input_correlation.area, psf and psf.kernel
    return SkyImage(
        ccd.data, sigma, unmeasured, view_of(ccd), intensity_scale(ccd), area, kernel, locate_earth(ccd)
    )


def _not_separated(model: SkyModel, max_error: float) -> CalibrationWarning:
    error = model.level_error / abs(np.median(model.sky))
    # Without any off-nadir frame, even a small error rests on the profile's prior alone.
    cause = f"its error is about {error:.1%}" if error > max_error else "too few frames fix its level"
    problem = f"IPH cannot be separated from the outer exosphere ({cause})"
    return CalibrationWarning(f"{problem}; add off-nadir frames of the sky that Earth crosses")
