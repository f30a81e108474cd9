"""Images from FITS files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import Column, Table

from gcicorr.core.errors import InputError, InputWarning, naming, warn
from gcicorr.core.extensions import ANCILLARY_PREFIX, COMPANIONS, DISTORTION_TABLES, PSF_EXTENSION
from gcicorr.core.frame import Frame
from gcicorr.core.units import parse_unit
from gcicorr.instrument import keywords
from gcicorr.io import cards
from gcicorr.io.assemble import Planes, to_frame
from gcicorr.io.fits.compressed import COARSE_KEY
from gcicorr.io.fits.file import is_image, merged_header, open_fits, pixels, plane_shape, reference_type
from gcicorr.io.product import FORMAT_KEY, check_format
from gcicorr.io.reader import Reader
from gcicorr.io.rounding import expand
from gcicorr.io.signatures import is_fits, is_netcdf
from gcicorr.io.stamps import state_place
from gcicorr.io.wcs import header_wcs

_NEVER_THE_IMAGE = (*COMPANIONS, *DISTORTION_TABLES, PSF_EXTENSION)
_COLUMN_KEYS = re.compile(r"TFIELDS|THEAP|T(TYPE|FORM|UNIT|COMM|DISP|DIM|NULL|SCAL|ZERO)\d+")
_TO_SIGMA = {"VarianceUncertainty": 0.5, "InverseVariance": -0.5}


class FitsReader(Reader):
    """One two-dimensional image in a FITS file, with or without the L1B keywords."""

    name = "fits"
    suffixes = tuple(f".{stem}{packed}" for stem in ("fits", "fit", "fts") for packed in ("", ".gz", ".fz"))

    def recognises(self, path: Path) -> bool:
        """Say whether the file starts as FITS does, or is named as FITS and is not netCDF."""
        return is_fits(path) or (super().recognises(path) and not is_netcdf(path))

    def headers(self, path: Path) -> list[fits.Header | Exception]:
        """Return the header of the file's one image."""
        with open_fits(path, verify=False) as hdus:
            header = _header(hdus, _image_hdu(hdus))
            header_wcs(header)
        return [header]

    def read(self, path: Path, index: int = 0) -> Frame:
        """Return the image, with its mask, uncertainty, flags, layers and tables."""
        with open_fits(path) as hdus:
            if index not in (0, -1):
                raise InputError(f"there is no image {index}: a FITS file holds one, with index 0")
            hdu = _image_hdu(hdus)
            header = _header(hdus, hdu)
            planes = _planes(hdus, hdu, header)
            wcs = header_wcs(header, hdus)
        with naming(path):
            return to_frame(planes, header, wcs)


def _image_hdu(hdus: fits.HDUList) -> Any:
    """Return the primary image, or else the extension named SCI, or else the first that holds an image."""
    if kind := reference_type(hdus):
        raise InputError(f"it is a {kind} reference, not an image; add it with 'gcicorr caldb add'")
    images = [hdu for hdu in hdus if is_image(hdu) and hdu.name.upper() not in _NEVER_THE_IMAGE]
    if not images:
        raise InputError("the file holds no image")
    choices = (
        [hdu for hdu in images if hdu is hdus[0]] or [hdu for hdu in images if hdu.name == "SCI"] or images
    )
    chosen = choices[0]
    if len(shape := plane_shape(chosen)) != 2:
        raise InputError(f"the image has {len(shape)} dimensions ({' x '.join(map(str, shape))}), not 2")
    if len(choices) > 1 and FORMAT_KEY not in chosen.header:  # In a product, the others are layers.
        warn(InputWarning(f"{len(choices)} extensions hold an image; number {hdus.index(chosen)} was read"))
    return chosen


def _header(hdus: fits.HDUList, hdu: Any) -> fits.Header:
    header = merged_header(hdus, hdu)
    check_format(header.get(FORMAT_KEY))
    for axis in range(3, len(hdu.shape) + 1):
        header.remove(f"NAXIS{axis}", ignore_missing=True)
    header["NAXIS"] = 2
    if FORMAT_KEY not in header:
        state_place(header)
    keywords.normalise(header)
    return header


def _planes(hdus: fits.HDUList, image: Any, header: fits.Header) -> Planes:
    """Return the image and its extensions. Only a gcicorr product has layers and tables."""
    is_product = FORMAT_KEY in header
    planes = Planes(pixels(image, restore_zeros=not is_product))
    shape = planes.data.shape
    for hdu in hdus[1:]:
        if is_product and type(hdu) is fits.BinTableHDU:
            planes.tables[str(hdu.header.get("EXTNAME", "TABLE"))] = _table(hdu)
        if hdu is image or not is_image(hdu):
            continue
        name, matches = str(hdu.header.get("EXTNAME", "")), plane_shape(hdu) == shape
        if (companion := name.upper()) in COMPANIONS and not matches:
            raise InputError(f"the {companion} extension has shape {hdu.shape}, and the image {shape}")
        if companion == "MASK":
            planes.mask = pixels(hdu) != 0
        elif companion == "UNCERT":
            planes.sigma = _sigma(hdu, header)
        elif companion == "DQ":
            planes.dq = pixels(hdu)
        elif companion == PSF_EXTENSION:
            planes.psf = pixels(hdu, restore_zeros=False)
        elif not is_product or not name or companion in _NEVER_THE_IMAGE:
            continue
        elif hdu.header.get(COARSE_KEY):
            planes.layers[name] = _in_image_unit(expand(pixels(hdu), shape), hdu, header)
        elif not matches:
            warn(InputWarning(f"the {name} extension has shape {hdu.shape}, not {shape}, and was left out"))
        elif name.startswith(ANCILLARY_PREFIX):
            planes.ancillary[name.removeprefix(ANCILLARY_PREFIX)] = pixels(hdu)
        else:
            planes.layers[name] = _in_image_unit(pixels(hdu, restore_zeros=False), hdu, header)
    return planes


def _table(hdu: fits.BinTableHDU) -> Table:
    """Return a table in native byte order. `Table.read` would mask NaN, and knows neither DN nor TCOMMn."""
    columns = []
    for number, name in enumerate(hdu.data.names, 1):
        values, unit = np.asarray(hdu.data[name]), hdu.header.get(f"TUNIT{number}")
        values = np.char.rstrip(values.astype(str)) if values.dtype.kind in "SU" else values
        unit = u.Unit(unit, parse_strict="silent") if unit else None
        about = {"unit": unit, "description": hdu.header.get(f"TCOMM{number}")}
        columns.append(Column(values.astype(values.dtype.newbyteorder("=")), name, **about))
    own = cards.without(cards.without(hdu.header.cards, cards.STRUCTURAL), _COLUMN_KEYS)
    return Table(columns, meta={card.keyword: card.value for card in own}, copy=False)


def _sigma(hdu: Any, header: fits.Header) -> np.ndarray:
    """Return an UNCERT extension as a standard deviation. `CCDData.write` states its kind in UTYPE."""
    values, power = pixels(hdu, restore_zeros=False), _TO_SIGMA.get(hdu.header.get("UTYPE"))
    with np.errstate(divide="ignore", invalid="ignore"):
        return _in_image_unit(values, hdu, header) if power is None else values**power


def _in_image_unit(values: np.ndarray, hdu: Any, header: fits.Header) -> np.ndarray:
    """Convert the values of an extension whose BUNIT is a multiple of the image's."""
    own, wanted = (parse_unit(str(source.get("BUNIT") or "")) for source in (hdu.header, header))
    if own is None or wanted is None or own == wanted or not own.is_equivalent(wanted):
        return values
    return values * own.to(wanted)
