"""The image that steps work on: a CCDData that also keeps its quality flags and removed layers."""

import copy
import enum
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, NDData, StdDevUncertainty, UnknownUncertainty

from gcicorr.core.errors import InputError
from gcicorr.core.field import find_blank, touching_border

RADIANCE_UNIT = u.photon / u.cm**2 / u.s
"""Radiance integrated over 4 pi. It is not `astropy.units.R`, which is per steradian."""

PHOTONS_PER_RAYLEIGH = 1e6


class DQ(enum.IntEnum):
    """The bits of the data-quality array."""

    DO_NOT_USE = 1
    OUTSIDE_FIELD = 2
    STAR = 4
    MOON = 8
    PLANET = 16
    INTERPOLATED = 32
    EARTH_DISK = 64
    IPH_EXTRAPOLATED = 128
    OOB_CORRECTED = 256
    OUTLIER = 512
    SATURATED = 1024


class Frame(CCDData):
    """A `CCDData` whose flags and layers survive copies and slices, and whose flags survive arithmetic.

    In a frame from `gcicorr.read` or a step, `data` is float32, `meta` is a FITS header, and `mask`,
    the NaN pixels and the `DO_NOT_USE` bit agree.

    Attributes
    ----------
    layers
        What has been subtracted (``IPH``, ``OOB``), by name, in the unit of `data`.
    """

    flags: Any
    mask: Any

    def __init__(self, *args: Any, layers: dict[str, np.ndarray] | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.layers = dict(layers or {})

    @property
    def dq(self) -> np.ndarray:
        """The `DQ` bits of each pixel, as int16. It is the same array as `flags`."""
        if self.flags is None:
            self.flags = np.zeros(self.shape, np.int16)
        return self.flags

    @property
    def sigma(self) -> np.ndarray | None:
        """The 1-sigma random error of each pixel, as a plain array."""
        return None if self.uncertainty is None else self.uncertainty.array

    @sigma.setter
    def sigma(self, values: np.ndarray) -> None:
        self.uncertainty = StdDevUncertainty(values.astype(np.float32, copy=False), copy=False)

    def flag(self, where: np.ndarray, bits: int) -> None:
        """Set `bits` on the pixels where `where` is true."""
        np.bitwise_or(self.dq, int(bits), out=self.dq, where=where)

    def unmask(self, where: np.ndarray) -> None:
        """Make pixels usable again, after they were given values."""
        np.bitwise_and(self.dq, ~int(DQ.DO_NOT_USE), out=self.dq, where=where)
        self.mask = self.mask & ~where

    def has(self, bits: int) -> np.ndarray:
        """Return the pixels that have any of `bits`."""
        return (self.dq & int(bits)) != 0

    def settle(self) -> None:
        """Make the mask, the NaN pixels and `DO_NOT_USE` agree: a pixel that has one gets all three."""
        bad = self.has(DQ.DO_NOT_USE) | ~np.isfinite(self.data)
        if self.mask is not None:
            bad |= self.mask
        self.mask = bad
        self.flag(bad, DQ.DO_NOT_USE)
        np.copyto(self.data, np.nan, where=bad)
        if self.sigma is not None:
            np.copyto(self.sigma, np.nan, where=bad)

    def copy(self) -> "Frame":
        """Return a copy that shares no array with this frame."""
        return as_frame(self)

    def _slice(self, item: Any) -> dict[str, Any]:
        layers = {name: layer[item] for name, layer in self.layers.items()}
        return {**super()._slice(item), "flags": self.dq[item], "layers": layers}

    def _arithmetic(self, operation: Any, operand: Any, *args: Any, **kwargs: Any) -> tuple[Any, Any]:
        result, parts = super()._arithmetic(operation, operand, *args, **kwargs)
        flags = [image.flags for image in (self, operand) if getattr(image, "flags", None) is not None]
        if flags and all(bits.shape == result.shape for bits in flags):
            parts["flags"] = np.bitwise_or.reduce(flags)
        return result, parts


def as_frame(image: NDData | np.ndarray) -> Frame:
    """Copy any 2-D image into a settled `Frame`.

    An image without flags gets them here: blocks of zeros are missing data, and the missing data that
    reach the border are outside the field.
    """
    source = image if isinstance(image, NDData) else NDData(image)
    data = np.array(source.data, dtype=np.float32, order="C")
    if data.ndim != 2:
        raise InputError(f"the image has {data.ndim} dimensions, not 2")
    frame = Frame(
        data,
        unit=u.dimensionless_unscaled if source.unit is None else source.unit,
        meta=as_header(source.meta),
        wcs=copy.deepcopy(source.wcs),
        mask=None if source.mask is None else np.broadcast_to(source.mask, data.shape).astype(bool),
        layers={name: layer.copy() for name, layer in getattr(source, "layers", {}).items()},
    )
    if source.uncertainty is not None:
        frame.sigma = _standard_deviation(source)
    flags = getattr(source, "flags", None)
    if isinstance(flags, np.ndarray):
        frame.flags = flags.astype(np.int16)
    else:
        blank = find_blank(data)
        frame.flag(blank, DQ.DO_NOT_USE)
        frame.flag(touching_border(blank), DQ.OUTSIDE_FIELD)
    frame.settle()
    return frame


def as_header(meta: Any) -> fits.Header:
    """Copy a header or a mapping into a FITS header. A value that FITS cannot hold becomes text."""
    if isinstance(meta, fits.Header):
        return meta.copy()
    header = fits.Header()
    for key, value in (meta or {}).items():
        name = header_text(key)
        name = f"HIERARCH {name}" if len(name) > 8 else name
        plain = isinstance(value, bool | int | float | np.number | np.bool_) and np.isfinite(value)
        header[name] = value if plain else header_text(value)
    return header


def header_text(value: object) -> str:
    """Return text that a FITS card can hold: anything but printable ASCII is escaped."""
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in str(value))


def _standard_deviation(source: NDData) -> np.ndarray:
    uncertainty = source.uncertainty
    if not isinstance(uncertainty, StdDevUncertainty | UnknownUncertainty):
        uncertainty = uncertainty.represent_as(StdDevUncertainty)
    sigma = np.array(np.broadcast_to(uncertainty.array, source.data.shape), dtype=np.float32)
    if uncertainty.unit is not None and source.unit is not None and uncertainty.unit != source.unit:
        sigma *= uncertainty.unit.to(source.unit)
    return sigma
