"""The point-spread function of a channel."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData, NDData
from numpy.typing import ArrayLike

from gcicorr.algorithms.psf.grid import centre_kernel, rebin
from gcicorr.algorithms.psf.model import assumed_errors
from gcicorr.algorithms.psf.shape import MIN_WINGS, effect_of_change, measure_shape, wing_fraction
from gcicorr.algorithms.psf.varying import KernelGrid
from gcicorr.core.errors import CalibrationWarning, InputError, warn
from gcicorr.core.frame import as_header
from gcicorr.geometry import dates
from gcicorr.instrument import keywords
from gcicorr.instrument.sampling import Sampling, image_pixel_scale
from gcicorr.io.atomic import atomic_path
from gcicorr.io.fits.file import is_image, merged_header, open_fits, pixels, reference_type, stated_type
from gcicorr.io.product import FORMAT_KEY, FORMAT_VERSION, check_format
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.base import Footprint, Reference
from gcicorr.references.fitted import native, table_columns, table_hdu, use_after

FINDINGS = {
    "PSFFWHM": "[pix] Full width of the PSF's core",
    "PSFELLIP": "1 - minor axis / major axis of its core",
    "PSFANGLE": "[deg] Its major axis, from +x towards +y",
    "PSFWINGS": "Fraction of its light beyond 5 pixels",
    "PSFFIT": "The PSF was fitted to flight images",
    "PSFSTARS": "Stars from which the PSF was measured",
    "PSFFWERR": "Relative error of the measured width",
    "PSFWGERR": "Relative error of the measured wings",
    "PSFDFWHM": "Measured width over the supplied one, minus 1",
    "PSFDWING": "Measured wings minus the supplied ones",
    "PSFEDGE": "[pix] The width by Earth's edge alone",
    "PSFLIMBR": "[Earth radii] Usual radius of the limb",
    "PSFVAR": "Relative rms of the width over the field",
    "PSFVARR": "Its relative growth from centre to edge",
    "PSFVARX": "Its relative slope from centre to +x edge",
    "PSFVARY": "Its relative slope from centre to +y edge",
    "PSFVARER": "Error of PSFVARR",
}
"""The keywords that describe a PSF, in its own file and in products."""

_FITTED_LIFE = 200.0
"""In days: a little more than the longest period that ``psf_fit`` allows."""

_MIDDLE = np.zeros((1, 2))

_RESAMPLED_BETWEEN = (1 / 4.5, 32.0)
"""The image's pixel over the PSF's. Outside this range the stated scale is taken for a mistake."""


@dataclass(frozen=True)
class PsfMeasurement:
    """What ``psf_fit`` found.

    Attributes
    ----------
    findings
        Values of `FINDINGS`.
    errors : (modes, rows, cols)
        Independent 1-sigma errors of the kernel.
    stars
        Columns ``x`` and ``y`` (in half sides of the image from its centre), and each star's ``width``
        with its ``error``, in pixels.
    """

    findings: Mapping[str, float]
    errors: np.ndarray
    stars: Mapping[str, np.ndarray]


class Psf(Reference):
    """A PSF on the detector's pixel grid: the image of a star that lies on a pixel's centre.

    Attributes
    ----------
    kernel
        Read-only float64 with unit sum and an odd number of rows and columns, centred on its middle pixel.
        If the PSF varies over the field, it is the kernel in the middle of the field.
    grid
        The kernels of a PSF that varies; else None. Give them as an array (ny, nx, rows, cols) that tiles the
        image evenly, or as (n, rows, cols) with the pixel (x, y) of each in `places`.
    sampling
        What its file says of its grid.
    pinned
        Whether ``psf_fit`` must leave it as it is. ``PINNED = T`` in its file says so, and one that varies
        always is.
    measurement
        What ``psf_fit`` found; None for a supplied PSF.
    """

    kind = "psf"
    made_by = "psf_fit"
    refinable = True
    hint = (
        "let 'gcicorr process' measure it from frames with stars, add a FITS image of it, with "
        "REFTYPE = 'psf' and CHANNEL, by 'gcicorr caldb add --caldb DIR FILE', or pass --override_psf=FILE"
    )

    def __init__(
        self,
        kernel: ArrayLike,
        *,
        channel: str | None = None,
        time: datetime | None = None,
        standin: bool = False,
        sampling: Sampling | None = None,
        pinned: bool = False,
        measurement: PsfMeasurement | None = None,
        places: ArrayLike | None = None,
    ) -> None:
        self.sampling = sampling or Sampling()
        values, oversampling = _checked(kernel, has_places=places is not None), self.sampling.oversampling
        self.grid = KernelGrid.centred(values, places, oversampling) if values.ndim > 2 else None
        self.kernel = native(self.grid.mean_at(_MIDDLE) if self.grid else centre_kernel(values, oversampling))
        self.channel, self.time, self.standin = channel, time, standin
        self.pinned, self.measurement = pinned or self.grid is not None, measurement

    @property
    def max_age(self) -> float | None:  # type: ignore[override]
        """The days for which a fitted PSF serves without a warning. A supplied one has no limit."""
        return _FITTED_LIFE if self.measurement else None

    @property
    def wing_error(self) -> float:
        """The relative error of the light in its wings: measured, or else assumed."""
        return self.wing_error_under(InstrumentPriors())

    @property
    def errors(self) -> np.ndarray:
        """Independent 1-sigma errors of the kernel, as (modes, rows, cols): measured, or else assumed."""
        return self.errors_under(InstrumentPriors())

    def errors_under(self, priors: InstrumentPriors) -> np.ndarray:
        """Return `errors`, with these priors for a PSF that was not measured."""
        if self.measurement:
            return self.measurement.errors
        return assumed_errors(self.kernel, priors.unchecked_width_error, priors.unchecked_wing_error)

    def wing_error_under(self, priors: InstrumentPriors) -> float:
        """Return `wing_error`, with these priors for a PSF that was not measured."""
        wings = max(float(wing_fraction(self.kernel)), MIN_WINGS)
        return float(np.linalg.norm(wing_fraction(self.errors_under(priors)))) / wings

    def cards(self) -> list[tuple[str, float, str]]:
        """Return the header cards that describe the kernel, and what ``psf_fit`` found: see `FINDINGS`."""
        shape = dict(zip(FINDINGS, measure_shape(self.kernel), strict=False))
        found = {**shape, "PSFFIT": False, **(self.measurement.findings if self.measurement else {})}
        return [
            (key, round(value, 4) if isinstance(value, float) else value, FINDINGS[key])
            for key, value in found.items()
        ]

    def matched_to(self, ccd: CCDData) -> Self:
        """Return the PSF on an image's pixels, if both state their size; else as it is."""
        matched = self.on_grid(image_pixel_scale(ccd))
        if (grid := matched.grid) and grid.nodes:
            matched = copy.copy(matched)
            matched.kernel = native(grid.mean_at(_MIDDLE, ccd.shape))
        return matched

    def change_since(self, earlier: Self, image: Footprint) -> float:
        """Return about how much deblurring with this PSF instead of an earlier one changes an image."""
        same_grid = self.sampling.factor_to(earlier.sampling.pixel_scale) == 1
        if self.grid or earlier.grid:
            same_grid &= bool(self.grid and earlier.grid and self.grid.same_as(earlier.grid))
        return effect_of_change(self.kernel, earlier.kernel) if same_grid else np.inf

    def on_grid(self, pixel_scale: float | None) -> Self:
        """Return the PSF on pixels of this side, in arcseconds."""
        if (factor := self.sampling.factor_to(pixel_scale)) == 1:
            return self
        grids = f"the PSF's pixel scale ({self.sampling.source}) is {1 / factor:.3g} times the image's"
        if not _RESAMPLED_BETWEEN[0] < factor < _RESAMPLED_BETWEEN[1]:
            raise InputError(f"{grids}: it is for another grid, or its unit is wrong")
        if factor < 1:
            warn(CalibrationWarning(f"{grids}, so it was interpolated and its core may be too wide"))
        matched = copy.copy(self)
        matched.kernel, matched.sampling = native(rebin(self.kernel, factor)), Sampling(1, pixel_scale)
        matched.grid = self.grid and self.grid.rebinned(factor)
        if measured := self.measurement:
            matched.measurement = PsfMeasurement(
                measured.findings, rebin(measured.errors, factor), measured.stars
            )
        return matched

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Say whether the file is FITS with ``REFTYPE = 'psf'``."""
        return stated_type(path) == cls.kind

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a FITS image. CHANNEL is required once the file calls itself a PSF."""
        with open_fits(path) as hdus:
            if (kind := reference_type(hdus)) not in (None, cls.kind):
                raise InputError(f"it is a {kind} reference, not a PSF")
            if (hdu := next(filter(is_image, hdus), None)) is None:
                raise InputError("the file holds no image")
            header = merged_header(hdus, hdu)
            check_format(header.get(FORMAT_KEY))
            if kind is None and "EXPTIME" in header and "FILTER" in header:
                raise InputError("it is an exposure, not a PSF: it has no REFTYPE = 'psf'")
            if kind and FORMAT_KEY not in header:
                keywords.channel(header)
            values, places = pixels(hdu), _places(hdus, header)
            # Axes of length 1 have gone, and a grid of one row needs its first.
            is_one_row = values.ndim == 3 and len(hdu.shape) > 3
            psf = cls._described(values[None] if is_one_row else values, header, places)
            if "PSFFIT" in header and "ERRORS" in hdus and "STARS" in hdus:
                findings = {key: header[key] for key in list(FINDINGS)[4:] if key in header}
                psf.measurement = PsfMeasurement(
                    findings, native(hdus["ERRORS"].data), table_columns(hdus["STARS"])
                )
            return psf

    @classmethod
    def from_object(cls, value: Any) -> Self:
        """Make a PSF from an array, an astropy kernel, a CCDData, an image HDU or a photutils model."""
        if hasattr(value, "grid_xypos") and np.ptp(value.oversampling) == 0:
            return cls(
                value.data, sampling=Sampling(float(np.max(value.oversampling))), places=value.grid_xypos
            )
        if isinstance(value, NDData):
            header = as_header(value.meta)
            if hasattr(value.wcs, "to_header"):  # Reading a CCDData moves CDELT into its WCS.
                header.extend(value.wcs.to_header(), unique=True)
            return cls._described(value.data, header)
        if isinstance(value, fits.PrimaryHDU | fits.ImageHDU):
            return cls._described(value.data, value.header)
        if hasattr(value, "oversampling") and np.ptp(value.oversampling) == 0:
            return cls(value.data, sampling=Sampling(float(np.max(value.oversampling))))
        if isinstance(value, list | tuple) or hasattr(value, "__array__"):
            return cls(value)
        return super().from_object(value)

    def write(self, path: Path) -> None:
        """Write the kernel as a FITS image, followed by the errors and stars of a measured one."""
        stated = {
            "REFTYPE": self.kind,
            "CHANNEL": self.channel,
            "USEAFTER": self.time and dates.to_text(self.time),
            "STANDIN": self.standin,
            "PINNED": self.pinned,
            FORMAT_KEY: FORMAT_VERSION,
        }
        header = fits.Header({key: value for key, value in stated.items() if value})
        header.extend(self.sampling.cards())
        hdus = fits.HDUList(
            [fits.PrimaryHDU((self.grid.kernels if self.grid else self.kernel).copy(), header)]
        )
        if self.grid and (places := self.grid.places) is not None:
            hdus.append(table_hdu("POSITIONS", {"x": places[:, 0], "y": places[:, 1]}))
        if self.measurement:
            hdus[0].header.extend(self.cards())
            hdus.append(fits.ImageHDU(self.measurement.errors.astype(np.float32), name="ERRORS"))
            hdus.append(table_hdu("STARS", self.measurement.stars))
        with atomic_path(Path(path)) as partial:
            hdus.writeto(partial)

    @classmethod
    def _described(cls, kernel: ArrayLike, header: fits.Header, places: ArrayLike | None = None) -> Self:
        return cls(
            kernel,
            channel=keywords.channel(header) if "CHANNEL" in header else None,
            time=use_after(header),
            places=places,
            standin=keywords.is_set(header.get("STANDIN")),
            sampling=Sampling.from_header(header),
            pinned=keywords.is_set(header.get("PINNED")),
        )


def _places(hdus: fits.HDUList, header: fits.Header) -> np.ndarray | None:
    """Return each kernel's (x, y) from a table POSITIONS, or from the cards DET_YXn that photutils reads."""
    try:
        if "POSITIONS" in hdus:
            return np.column_stack([np.asarray(hdus["POSITIONS"].data[name], float) for name in "xy"])
        cards = [header[f"DET_YX{number}"] for number in range(len(header["DET_YX*"]))]
        return np.array([str(card).strip("() ").split(",")[::-1] for card in cards], float) if cards else None
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            "its kernels' places need a table POSITIONS of x and y, or cards DET_YXn = '(y, x)'"
        ) from None


def _checked(values: ArrayLike, *, has_places: bool) -> np.ndarray:
    try:
        kernel = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("the PSF is not an array of numbers") from None
    if kernel.ndim not in ((2, 3, 4) if has_places else (2, 4)):
        varying = "one that varies has 4, or 3 and a table POSITIONS"
        raise InputError(f"the PSF has {kernel.ndim} dimensions, not 2; {varying}")
    if not np.isfinite(kernel).all():
        raise InputError("the PSF has NaN or infinite pixels")
    if (total := kernel.sum(axis=(-2, -1)).min()) <= 0:
        raise InputError(f"the PSF's sum is {total:g}; it must be positive")
    return kernel
