"""What a frame holds beyond a plain CCDData, as FITS extensions."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from gcicorr.core.errors import InputError
from gcicorr.core.flags import DQ
from gcicorr.core.header import header_text
from gcicorr.core.units import unit_text

FORMAT_KEY = "GCIFMT"
"""The keyword that holds the version of the product format, and shows that gcicorr wrote a file."""

PLAIN_FORMAT = 1
"""The version of a product that is not compressed."""

COMPANIONS = ("MASK", "UNCERT", "DQ")
"""The extensions that describe the image's pixels."""

PSF_EXTENSION = "PSFIMAGE"
"""Where astropy keeps the `psf` of a CCDData."""

DISTORTION_TABLES = ("WCSDVARR", "D2IMARR")
"""The extensions that hold look-up tables of the WCS."""

DISTORTION_KEYS = re.compile(r"(CPDIS|CPERR|D2IMDIS|D2IMERR)\d|(DP|D2IM)\d(\..+)?|D2IMERR|D2IMEXT|AXISCORR")
"""The keywords that refer to those tables."""

ANCILLARY_PREFIX = "INPUT_"
"""What starts the extension name of an ancillary plane."""

_LAYERS = {
    "IPH": "Interplanetary hydrogen that was subtracted, unblurred",
    "OOB": "Out-of-band light that was subtracted, unblurred",
    "STRIPING": "Column offsets and the step between halves, subtracted",
    "BACKGROUND": "Residual background that was subtracted",
}
_FLAG_CARDS = [
    fits.Card("COMMENT", "Data quality: a sum of the values below"),
    *(fits.Card(f"DQ{bit.value}", bit.name, f"Meaning of the value {bit.value}") for bit in DQ),
]


class Extension(NamedTuple):
    """An image extension: its name, its array (rows, cols), and the cards that describe it."""

    name: str
    data: np.ndarray
    cards: list[fits.Card]

    def to_hdu(self) -> fits.ImageHDU:
        """Return it as astropy's HDU."""
        return fits.ImageHDU(
            self.data, fits.Header([fits.Card("EXTNAME", self.name), *self.cards], copy=True)
        )


def format_card(version: int = PLAIN_FORMAT) -> fits.Card:
    """Return the card that marks a product."""
    return fits.Card(FORMAT_KEY, version, "Version of gcicorr's product format")


def describe_layer(name: str) -> str:
    """Return what a layer holds."""
    return _LAYERS.get(name, f"The {name} layer")


def flag_extension(dq: np.ndarray) -> Extension:
    """Return the DQ extension, whose header names each bit."""
    return Extension("DQ", dq.astype(np.int16, copy=False), _FLAG_CARDS)


def layer_extensions(
    layers: Mapping[str, np.ndarray], shape: tuple[int, ...], unit: u.UnitBase
) -> Iterator[Extension]:
    """Yield an extension for each layer. Raise `InputError` for one that could not be read back."""
    taken = {"", "PRIMARY", "SCI", PSF_EXTENSION, *COMPANIONS, *DISTORTION_TABLES}
    for name, layer in layers.items():
        upper = name.upper()
        if upper in taken or upper.startswith(ANCILLARY_PREFIX) or name != header_text(name).strip():
            raise InputError(f"a layer cannot be named {name!r}")
        if layer.shape != shape:
            raise InputError(f"the {name} layer has shape {layer.shape}, and the image {shape}")
        taken.add(upper)
        about = [fits.Card("COMMENT", describe_layer(name)), fits.Card("BUNIT", unit_text(unit))]
        yield Extension(name, layer.astype(np.float32, copy=False), about)


def ancillary_extensions(planes: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> Iterator[Extension]:
    """Yield an extension for each ancillary plane that still fits the image, in a FITS type that holds it."""
    for name, plane in planes.items():
        if plane.shape != shape:
            continue
        kinds = (kind for kind in ("u1", "i2", "i4", "f4", "i8", "f8") if np.can_cast(plane.dtype, kind))
        about = [fits.Card("COMMENT", "A plane of the input file, unchanged")]
        yield Extension(ANCILLARY_PREFIX + name, plane.astype(next(kinds), copy=False), about)


def has_tables(wcs: object) -> bool:
    """Say whether a WCS has distortion look-up tables."""
    return isinstance(wcs, WCS) and any((wcs.cpdis1, wcs.cpdis2, wcs.det2im1, wcs.det2im2))


def distortion_extensions(wcs: WCS | None) -> tuple[list[fits.Card], list[Extension]]:
    """Return the cards that refer to a WCS's look-up tables, and the tables, if it has any."""
    if wcs is None or not has_tables(wcs):
        return [], []
    primary, *tables = wcs.to_fits()
    grid = re.compile(r"EXTVER|(CRPIX|CRVAL|CDELT)\d")
    linear = [fits.Card(f"CTYPE{axis}", "") for axis in (1, 2)]
    return [card for card in primary.header.cards if DISTORTION_KEYS.fullmatch(card.keyword)], [
        Extension(hdu.name, hdu.data, [c for c in hdu.header.cards if grid.fullmatch(c.keyword)] + linear)
        for hdu in tables
    ]
