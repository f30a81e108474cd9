"""The image that steps work on: a CCDData that also keeps its quality flags and removed layers."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, NDData, StdDevUncertainty, UnknownUncertainty
from astropy.table import Table

from gcicorr.core import extensions
from gcicorr.core.assessed import Assessed
from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.field import find_blank, touching_border
from gcicorr.core.flags import DQ
from gcicorr.core.header import as_header, crop_alternative_wcs, header_text, whole_header
from gcicorr.core.rescaling import rescale_keywords
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH, RADIANCE_UNIT, radiance_factor, unit_text

__all__ = ["DQ", "PHOTONS_PER_RAYLEIGH", "RADIANCE_UNIT", "Frame", "as_frame", "as_header", "header_text"]

Planes = dict[str, np.ndarray]
Tables = dict[str, Table]


class Frame(CCDData, Assessed):
    """A `CCDData` whose flags and layers survive copies, slices, arithmetic, changes of unit and files.

    In a frame from `gcicorr.read` or a step, `data` is float32, `meta` is a FITS header, and `mask`,
    the NaN pixels and the `DO_NOT_USE` bit agree.

    Arithmetic keeps the first header and joins the flags. Layers are added or subtracted with those of the
    other frame, and scale with the image. Functions that know only a `CCDData`, such as `ccdproc.combine`
    and `ccdproc.transform_image`, leave the header, flags and layers of their first input as they were.
    Where they have given an unusable pixel a value and unmasked it, gcicorr clears its flags and warns.

    `budget` holds its systematic errors, and `verdict` says whether they can be trusted.

    Attributes
    ----------
    layers
        What has been subtracted (``IPH``, ``OOB``, ...), by name, in the unit of `data`.
    ancillary
        The other planes that a mission file has for this image, by name. No step changes them.
    tables
        What steps measured in the image, such as ``STARS``, by name. A table describes the image as that
        step saw it, so a slice or a sum leaves it as it is.
    """

    data: Any
    flags: Any
    mask: Any

    def __init__(
        self,
        *args: Any,
        layers: Planes | None = None,
        ancillary: Planes | None = None,
        tables: Tables | None = None,
        **kwargs: Any,
    ) -> None:
        source = args[0] if args else kwargs.get("data")
        super().__init__(*args, **kwargs)
        self.layers: Planes = dict(getattr(source, "layers", {}) if layers is None else layers)
        self.ancillary: Planes = dict(getattr(source, "ancillary", {}) if ancillary is None else ancillary)
        self.tables: Tables = dict(getattr(source, "tables", {}) if tables is None else tables)
        # The flags at the last `settle`, and the pixels that it made NaN.
        self._blanked: tuple[np.ndarray, np.ndarray] | None = getattr(source, "_blanked", None)
        if kwargs.get("copy"):
            held = (self.flags, self.layers, self.ancillary, self.tables, self._blanked)
            self.flags, self.layers, self.ancillary, self.tables, self._blanked = copy.deepcopy(held)

    @property
    def dq(self) -> np.ndarray:
        """The `DQ` bits of each pixel, as int16. It is the same array as `flags`."""
        if self.flags is None:
            self.flags = np.zeros(self.shape, np.int16)
        return self.flags

    @property
    def sigma(self) -> np.ndarray | None:
        """The 1-sigma random error of each pixel, as a plain array."""
        if self.uncertainty is None or isinstance(self.uncertainty, StdDevUncertainty):
            return getattr(self.uncertainty, "array", None)
        return _standard_deviation(self)

    @sigma.setter
    def sigma(self, values: np.ndarray) -> None:
        self.uncertainty = StdDevUncertainty(values.astype(np.float32, copy=False), copy=False)

    def flag(self, where: np.ndarray, bits: int) -> None:
        """Set `bits` on the pixels where `where` is true."""
        np.bitwise_or(self.dq, int(bits), out=self.dq, where=where)
        if bits & DQ.DO_NOT_USE:
            self._forget_blanked(where)

    def unmask(self, where: np.ndarray) -> None:
        """Make pixels usable again, after they were given values."""
        np.bitwise_and(self.dq, ~DQ.DO_NOT_USE, out=self.dq, where=where)
        self.mask = self.mask & ~where
        self._forget_blanked(where)

    def has(self, bits: int) -> np.ndarray:
        """Return the pixels that have any of `bits`."""
        return np.bitwise_and(self.dq, int(bits), out=np.empty(self.dq.shape, bool), casting="unsafe")

    def settle(self) -> None:
        """Make the mask, the NaN pixels and `DO_NOT_USE` agree: a pixel that has one gets all three."""
        flagged = self.has(DQ.DO_NOT_USE)
        bad = ~np.isfinite(self.data)
        bad |= flagged
        if self.mask is not None:
            bad |= self.mask
        self.mask = bad
        if np.count_nonzero(bad) > np.count_nonzero(flagged):
            self.flags |= bad  # True is 1, which is DO_NOT_USE.
        np.copyto(self.data, np.nan, where=bad)
        if self.uncertainty is not None:
            np.copyto(self.uncertainty.array, np.nan, where=bad)
        self._blanked = self.flags, bad.copy()

    def copy(self) -> "Frame":
        """Return a copy that shares no array with this frame."""
        return as_frame(self) if self.ndim == 2 else super().copy()

    def convert_unit_to(self, unit: Any, equivalencies: Any = ()) -> "Frame":
        """Return a copy in another unit, with its uncertainty, layers and keywords such as SYSADD.

        Radiance converts between photons/cm2/s over 4 pi and units per steradian such as `astropy.units.R`.
        """
        unit, frame = u.Unit(unit), self.copy()
        ours, theirs = radiance_factor(self.unit), radiance_factor(unit)
        factor = ours / theirs if ours and theirs else float(self.unit.to(unit, 1, list(equivalencies)))
        frame.rescale(factor, unit)
        return frame

    def rescale(self, factor: float, unit: Any = None) -> None:
        """Multiply the image, its uncertainty, layers and additive errors in place, and set its `unit`."""
        sigma, self.uncertainty, factor = self.sigma, None, float(factor)
        self.data = self.data * factor
        self.layers = {name: layer * factor for name, layer in self.layers.items()}
        rescale_keywords(self._header, factor)
        if unit is not None:
            self.unit = unit
            if "BUNIT" in self.meta:
                self.meta["BUNIT"] = unit_text(self.unit)
        if sigma is not None:
            self.sigma = sigma * abs(factor)

    def to_hdu(self, *args: Any, **kwargs: Any) -> fits.HDUList:
        """Return what `CCDData.to_hdu` does, and the flags, the layers, the tables and any distortion."""
        if kwargs.get("hdu_flags") == "DQ":  # It is written in any case, which astropy 7.0 cannot do.
            del kwargs["hdu_flags"]
        hdus = super().to_hdu(*args, **kwargs)
        if self.ndim != 2:
            return hdus
        frame, header = self.copy(), hdus[0].header
        references, tables = extensions.distortion_extensions(self.wcs)
        header.remove("GCIHASH", ignore_missing=True)  # It vouches for pixels that may have changed since.
        header.extend([*references, extensions.format_card()], update=True)
        if any(len(card.image) > fits.Card.length for card in header.cards):
            header["LONGSTRN"] = "OGIP 1.0"
        planes = (
            extensions.flag_extension(frame.dq),
            *extensions.layer_extensions(frame.layers, self.shape, self.unit),
            *extensions.ancillary_extensions(frame.ancillary, self.shape),
        )
        placing = extensions.placing_cards(header.cards)
        for hdu in hdus[1:]:
            if hdu.shape == self.shape:
                hdu.header.extend(fits.Header(placing, copy=True), strip=False)
        more = (
            *(plane.adding(placing) for plane in planes),
            *extensions.table_extensions(self.tables, frame.layers),
            *tables,
        )
        names = {hdu.name for hdu in hdus}
        return fits.HDUList([*hdus, *(part.to_hdu() for part in more if part.name not in names)])

    def _slice(self, item: Any) -> dict[str, Any]:
        parts, flags = super()._slice(item), _current_flags(self)
        box = item if isinstance(item, tuple) else (item, slice(None))
        if self.wcs is not None and any((getattr(part, "step", 1) or 1) > 1 for part in box):
            cause = (
                "astropy gives a slice with a step the WCS of a binned image, but the pixels are not binned"
            )
            warn(InputWarning(f"{cause}: positions are shifted, and DN calibrate to the wrong radiance"))
        if isinstance(self.meta, fits.Header) and [type(part) for part in box] == [slice, slice]:
            y, x = (part.indices(size)[0] for part, size in zip(box, self.shape, strict=True))
            parts["meta"] = crop_alternative_wcs(self.meta, x, y)
        for kind in ("layers", "ancillary"):
            parts[kind] = {name: plane[item] for name, plane in getattr(self, kind).items()}
        return parts | {"tables": self.tables, "flags": (self.dq if flags is None else flags)[item]}

    def _arithmetic(self, operation: Any, operand: Any, *args: Any, **kwargs: Any) -> tuple[Any, Any]:
        result, parts = super()._arithmetic(operation, operand, *args, **kwargs)
        if operand is None:  # A sum, mean or extreme along an axis.
            return result, parts
        flags = [bits for image in (self, operand) if (bits := _current_flags(image)) is not None]
        if flags := [bits for bits in flags if bits.shape == result.shape]:
            parts["flags"] = np.bitwise_or.reduce(flags)
        if kwargs.get("handle_meta", "first_found") in ("first_found", "ff"):
            parts["meta"] = _header_after(operation, self, operand)
        parts["layers"] = _layers_after(operation, self, operand, result.shape)
        planes = getattr(operand, "ancillary", {}) | self.ancillary
        parts["ancillary"] = {name: plane.copy() for name, plane in planes.items()}
        parts["tables"] = copy.deepcopy(self.tables)
        return result, parts

    def _forget_blanked(self, where: np.ndarray) -> None:
        if self._blanked is not None and self._blanked[0] is self.flags:
            self._blanked = self.flags, self._blanked[1] & np.logical_not(where)


def as_frame(image: NDData | np.ndarray) -> Frame:
    """Copy any 2-D image into a settled `Frame`.

    An image without flags gets them here: blocks of zeros are missing data, and the missing data that
    reach the border are outside the field.
    """
    return _settled_copy(image, copy.deepcopy)


def as_frame_to_write(image: NDData) -> Frame:
    """Do what `as_frame` does, but share the layers, ancillary planes and tables, which writers only read."""
    return _settled_copy(image, dict)


def _settled_copy(image: NDData | np.ndarray, copy_extras: Callable[[Any], Any]) -> Frame:
    source = image if isinstance(image, NDData) else NDData(image)
    data = np.array(source.data, dtype=np.float32, order="C")
    if data.ndim != 2:
        raise InputError(f"the image has {data.ndim} dimensions, not 2")
    frame = Frame(
        data,
        unit=u.dimensionless_unscaled if source.unit is None else source.unit,
        meta=whole_header(source),
        wcs=copy.deepcopy(source.wcs),
        mask=None if source.mask is None else np.broadcast_to(source.mask, data.shape).astype(bool),
        psf=copy.copy(source.psf),
        tables=copy_extras(getattr(source, "tables", {})),
    )
    if source.uncertainty is not None:
        frame.sigma = _standard_deviation(source)
    flags = _current_flags(source)
    if flags is not None and flags.shape != data.shape:
        warn(InputWarning("the image was resized without its flags and layers, which are left out"))
        flags = None
    else:
        frame.layers = copy_extras(getattr(source, "layers", {}))
        frame.ancillary = copy_extras(getattr(source, "ancillary", {}))
    if flags is not None:
        frame.flags = flags.astype(np.int16)
    else:
        blank = find_blank(data)
        frame.flag(blank, DQ.DO_NOT_USE)
        frame.flag(touching_border(blank), DQ.OUTSIDE_FIELD)
    frame.settle()
    return frame


def _current_flags(image: NDData) -> np.ndarray | None:
    """Return an image's flags, without those of pixels that were blank and have been filled and unmasked."""
    flags = getattr(image, "flags", None)
    if not isinstance(flags, np.ndarray):
        return None
    settled = getattr(image, "_blanked", None)
    if settled is None or id(settled[0]) != id(flags) or np.shape(image.mask) != flags.shape:
        return flags
    if (filled := settled[1] & ~image.mask).any():
        filled &= np.isfinite(image.data) & (flags & int(DQ.DO_NOT_USE) != 0)
    if not filled.any():
        return flags
    warn(
        InputWarning(
            f"{np.count_nonzero(filled):,} unusable pixels were given values outside gcicorr, and their "
            "flags are cleared; the other flags and the layers still describe the image as it was before"
        )
    )
    return np.where(filled, 0, flags)


def _header_after(operation: np.ufunc, first: NDData, second: NDData) -> fits.Header:
    """Return the first header that two operands have, with no keyword that the operation made wrong."""
    owner, other = (first, second) if first.meta else (second, first)
    header = as_header(owner.meta)
    header.remove("BUNIT", ignore_missing=True)
    if operation in (np.add, np.subtract):
        header.remove("SATURATE", ignore_missing=True)
        return header
    is_scaling = np.ndim(other.data) == 0 and (owner is first or operation is np.multiply)
    rescale_keywords(header, float(operation(1.0, other.data)) if is_scaling else None)
    if not (is_scaling and other.unit):  # A noise model in DN still holds for DN over the exposure time.
        for key in ("DNVAR", "RDNOISE"):
            header.remove(key, ignore_missing=True)
    return header


def _layers_after(operation: np.ufunc, first: NDData, second: NDData, shape: tuple[int, ...]) -> Planes:
    """Return the layers of a result. A product or ratio of two images that both have layers has none."""
    ours, theirs = (getattr(image, "layers", {}) for image in (first, second))
    if operation in (np.add, np.subtract):
        factor = second.unit.to(first.unit) if theirs and first.unit is not None else 1.0
        layers = {name: operation(ours.get(name, 0), theirs.get(name, 0) * factor) for name in ours | theirs}
    elif not theirs:
        layers = {name: operation(layer, second.data) for name, layer in ours.items()}
    elif not ours and operation is np.multiply:
        layers = {name: layer * first.data for name, layer in theirs.items()}
    else:
        layers = {}
    return {name: np.broadcast_to(layer, shape).astype(np.float32) for name, layer in layers.items()}


def _standard_deviation(source: NDData) -> np.ndarray:
    """Return a copy of any kind of uncertainty, as 1 sigma in the unit of the image."""
    uncertainty = source.uncertainty
    if not isinstance(uncertainty, StdDevUncertainty | UnknownUncertainty):
        uncertainty = uncertainty.represent_as(StdDevUncertainty)
    sigma = np.array(np.broadcast_to(uncertainty.array, source.data.shape), dtype=np.float32)
    stated, wanted = uncertainty.unit, source.unit
    # Assigning `unit` relabels an image, and leaves the old label on its uncertainty.
    if stated is not None and wanted is not None and stated != wanted and stated.is_equivalent(wanted):
        sigma *= stated.to(wanted)
    return sigma
