"""The map of interplanetary hydrogen."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.references.fitted import FittedReference, native, table_columns, table_hdu

FLUX_UNIT = 1e11
"""The solar line-centre flux, in photons/s/cm2/A, for which the map gives the signal."""

_SCALE_MEMORY = 0.6 * 86400


@dataclass(eq=False)
class IphMap(FittedReference):
    """IPH on the ecliptic sky, as WFI/LyaN sees it.

    Attributes
    ----------
    sky, uncertainty
        In DN/s/sr for a solar flux of `FLUX_UNIT`; NaN where unknown. The published method states
        no uncertainty.
    seconds
        How long each cell has been measured.
    frames
        For each nadir frame that was fitted: its ``time`` (POSIX seconds, rising), and the ``scale``
        by which it was brighter than the solar flux implies.
    separated
        Whether off-nadir frames told the sky from the outer exosphere.
    """

    kind = "iph_map"
    made_by = "iph_map"
    hint = "give 'gcicorr process' or 'gcicorr run iph_map' WFI nadir frames and off-nadir frames"

    sky: np.ndarray
    seconds: np.ndarray
    uncertainty: np.ndarray | None = None
    frames: Mapping[str, np.ndarray] | None = None
    separated: bool = False

    @property
    def grid(self) -> SkyGrid:
        """The grid of the maps."""
        return SkyGrid(180 / len(self.sky))

    def scale(self, time: datetime) -> tuple[float, float]:
        """Return the fitted correction to the solar flux, and the share of the flux's error that is left.

        It is interpolated between the nearest frames, and fades to 1 away from them.
        """
        if self.frames is None or not len(self.frames["time"]):
            return 1.0, 1.0
        now, times = time.timestamp(), self.frames["time"]
        trust = float(np.exp(-0.5 * (np.abs(times - now).min() / _SCALE_MEMORY) ** 4))
        return 1 + trust * (float(np.interp(now, times, self.frames["scale"])) - 1), (1 - trust**2) ** 0.5

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        sky, seconds = native(hdus[0].data), native(hdus["TIME"].data)
        if sky.shape != seconds.shape or sky.shape != (len(sky), 2 * len(sky)):
            raise InputError("the IPH map and its TIME must both cover the whole sky, in square cells")
        uncertainty = native(hdus["UNCERT"].data) if "UNCERT" in hdus else None
        frames = table_columns(hdus["FRAMES"]) if "FRAMES" in hdus else None
        return cls(sky, seconds, uncertainty, frames, bool(hdus[0].header.get("IPHSEP")))

    def to_hdus(self) -> Iterable[Any]:
        def header(unit: str) -> fits.Header:
            return self.grid.wcs.to_header() + fits.Header({"BUNIT": unit})

        primary = fits.PrimaryHDU(self.sky.astype(np.float32), header("DN / (s sr)"))
        primary.header["SOLFLUX"] = FLUX_UNIT, "[ph/s/cm2/A] Solar flux that the map is for"
        primary.header["IPHSEP"] = self.separated, "IPH was told apart from the outer exosphere"
        yield primary
        yield fits.ImageHDU(self.seconds.astype(np.float32), header("s"), name="TIME")
        if self.uncertainty is not None:
            yield fits.ImageHDU(self.uncertainty.astype(np.float32), header("DN / (s sr)"), name="UNCERT")
        if self.frames is not None:
            yield table_hdu("FRAMES", self.frames)
