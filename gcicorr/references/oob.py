"""Out-of-band emission above Earth's limb."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike
from scipy import ndimage

from gcicorr.geometry.clock import iso
from gcicorr.instrument import keywords
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.base import Footprint
from gcicorr.references.fitted import FittedReference, native, table_columns, table_hdu
from gcicorr.references.solar_flux import DAY

_TABLES = ("O1304", "O1356", "CONTINUUM")


@dataclass(eq=False)
class Oob(FittedReference):
    """Unblurred radiance in Earth-centred coordinates, so that it holds at any distance and roll.

    Attributes
    ----------
    o1304, o1356, continuum
        In photons/cm2/s. Rows are evenly spaced from `inner` to `outer` Earth radii, and columns in
        azimuth from 0. The continuum is given as the radiance at 1356 A that LyaN would take for it.
    drift
        The relative change of the limb from the sequence's first LyaN frame to its last.
    error
        The relative systematic error of the light that LyaN sees, at the time of the sequence.
    residuals
        Column ``radius``, and for each filter the mean misfit there, in units of one pixel's noise.
    is_resolved
        False if a long-pass frame was set aside, so that the ratio of the two lines is partly assumed.
    scattered
        The light that both long-pass frames have above the airglow, over that at their limb.
    """

    kind = "oob"
    made_by = "oob_fit"
    channel = "NFI"
    max_age = 14.0
    hint = (
        "give 'gcicorr process' or 'gcicorr run oob_fit' an NFI sequence of LyaN, Open, CaF2, SrF2 and LyaN, "
        "or leave the step out with --steps.oob_subtract.skip=true"
    )

    o1304: np.ndarray
    o1356: np.ndarray
    continuum: np.ndarray
    inner: float
    outer: float
    drift: float
    error: float
    residuals: Mapping[str, np.ndarray]
    time: datetime | None = None
    is_resolved: bool = True
    scattered: float = 0.0

    def signal(self, response_1304: float, response_1356: float) -> np.ndarray:
        """Return the table of what a filter sees, given its response at both oxygen lines."""
        return response_1304 * self.o1304 + response_1356 * (self.o1356 + self.continuum)

    def age(self, time: datetime) -> float:
        """Return the days between the sequence and a time, in either order."""
        return abs((time - self.time).total_seconds()) / DAY if self.time else 0.0

    def change_error(self, time: datetime, priors: InstrumentPriors | None = None) -> float:
        """Return the fraction by which the airglow may have changed between the sequence and a time."""
        return min(float((priors or InstrumentPriors()).airglow_change * np.sqrt(self.age(time))), 1.0)

    def error_at(self, time: datetime, priors: InstrumentPriors | None = None) -> float:
        """Return `error` and `change_error` in quadrature."""
        return float(np.hypot(self.error, self.change_error(time, priors)))

    def values_for(self, image: Footprint, priors: InstrumentPriors | None = None) -> Mapping[str, ArrayLike]:
        """Return the oxygen light, and its error for the image."""
        light = np.stack([self.o1304, self.o1356 + self.continuum])
        name = "light" if self.is_resolved else "unresolved light"  # Another name counts as a change.
        errors = [1 + self.error_at(image.time, priors), 1 + self.scattered]
        return {name: light, "radii": [self.inner, self.outer], "error": errors}

    def sample(self, table: np.ndarray, radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
        """Interpolate one of its tables, at radii between `inner` and `outer`."""
        rows = (radius - self.inner) * ((len(table) - 1) / (self.outer - self.inner))
        cols = azimuth % (2 * np.pi) * (table.shape[1] / (2 * np.pi))
        return ndimage.map_coordinates(
            np.hstack([table, table[:, :1]]), [rows, cols], order=1, mode="nearest"
        )

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        header = hdus[0].header
        o1304, o1356, continuum = (native(hdus[name].data) for name in _TABLES)
        inner, outer, drift, error = (float(header[key]) for key in ("RINNER", "ROUTER", "DRIFT", "SYSOOB"))
        residuals = table_columns(hdus["RESIDUALS"])
        start = keywords.start_time(header)
        checks = header.get("RESOLVED", True), header.get("SCATTER", 0.0)
        return cls(o1304, o1356, continuum, inner, outer, drift, error, residuals, start, *checks)

    def to_hdus(self) -> Iterable[Any]:
        cards = [
            ("CHANNEL", self.channel),
            ("DATE-OBS", self.time and iso(self.time), "Start of the sequence"),
            ("RINNER", self.inner, "Radius of the first row, in Earth radii"),
            ("ROUTER", self.outer, "Radius of the last row, in Earth radii"),
            ("DRIFT", self.drift, "Last LyaN frame over the first, minus 1"),
            ("SYSOOB", self.error, "Relative systematic error"),
            ("RESOLVED", self.is_resolved, "Both long-pass frames were sound"),
            ("SCATTER", self.scattered, "Long-pass light above the airglow, over limb's"),
        ]
        yield fits.PrimaryHDU(header=fits.Header(cards))
        for name, table in zip(_TABLES, (self.o1304, self.o1356, self.continuum), strict=True):
            yield fits.ImageHDU(table.astype(np.float32), fits.Header({"BUNIT": "ph / (s cm2)"}), name=name)
        yield table_hdu("RESIDUALS", self.residuals)
