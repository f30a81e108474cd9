"""The ``iph_map_published`` calibration."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from gcicorr import Frame, Group, Observation, References, parameter
from gcicorr.algorithms.iph.maps import add_cells
from gcicorr.algorithms.published.iph import project
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.instrument.observation import view_of
from gcicorr.references.iph_map import IphMap
from gcicorr.toolkit import intensity_scale

from ..iph_map import IphMapBase


class PublishedIphMapFit(IphMapBase):
    """Map interplanetary hydrogen as the paper does: a time-weighted mean of everything far from Earth."""

    name = "iph_map_published"
    pipeline = "l1b_to_l1c_published"

    inner: float = parameter(
        25.0, "The tangent radius beyond which all light counts as IPH, in Earth radii.", ge=1
    )

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, np.ndarray]:
        view, grid = view_of(ccd), SkyGrid(self.resolution)
        image = np.where(view.radius > self.inner, ccd.data * np.float32(intensity_scale(ccd)), np.nan)
        rows, cols, values = project(image, view.camera, grid)
        covered = np.isfinite(values)
        return {
            "cells": grid.flat(rows, cols)[covered],
            "values": values[covered],
            "resolution": np.array(self.resolution),
        }

    def combine(self, group: Group, refs: References) -> IphMap:
        blocks, flux = self.blocks(group, refs)
        total, seconds = np.zeros((2, *SkyGrid(self.resolution).shape))
        for frames in blocks:
            fluxes = [flux[frame] for frame in frames]
            day = group.memo(frames[0].key, frames, fluxes, partial(self._add_up, group, frames, fluxes))
            total.flat[day["cells"]] += day["totals"] / self.ratio(frames[0], refs).value
            seconds.flat[day["cells"]] += day["seconds"]
        used = sorted(flux)
        sky, span = total / np.where(seconds > 0, seconds, np.nan), (used[0].start, used[-1].end)
        return IphMap(sky, seconds, span=span, frame_count=len(used))

    def _add_up(
        self, group: Group, frames: Sequence[Observation], fluxes: Sequence[float]
    ) -> dict[str, np.ndarray]:
        summaries = [group.summary(frame) for frame in frames]
        cells = [self.cells_of(summary) for summary in summaries]
        exposures = [frame.exposure for frame in frames]
        signals = [
            summary["values"] * time / flux
            for summary, time, flux in zip(summaries, exposures, fluxes, strict=True)
        ]
        return {**add_cells(cells, signals), "seconds": add_cells(cells, exposures)["totals"]}
