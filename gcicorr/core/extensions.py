"""What a frame holds beyond a plain CCDData, as FITS extensions."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import Column, Table
from astropy.wcs import WCS

from gcicorr.core.errors import InputError
from gcicorr.core.flags import DQ
from gcicorr.core.header import TIME_AND_PLACE_KEYS, as_header, header_text
from gcicorr.core.shortcuts import new_card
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

WCS_KEYS = re.compile(
    r"WCSAXES|WCSNAME|LONPOLE|LATPOLE|RADESYS|RADECSYS|EQUINOX|EPOCH"
    r"|(CTYPE|CUNIT|CNAME|CRPIX|CRVAL|CDELT|CROTA|CRDER|CSYER)\d|(PC|CD|PV|PS)\d_\d+|(PC|CD)00\d00\d"
    r"|(A|B|AP|BP)_(ORDER|DMAX|\d+_\d+)"
)
"""The other keywords of the primary WCS."""

ANCILLARY_PREFIX = "INPUT_"
"""What starts the extension name of an ancillary plane."""

_PLACING_KEYS = re.compile(
    f"({WCS_KEYS.pattern})[A-Z]?|{DISTORTION_KEYS.pattern}|{TIME_AND_PLACE_KEYS.pattern}"
)
_RESERVED_NAMES = ("", "PRIMARY", "SCI", PSF_EXTENSION, *COMPANIONS, *DISTORTION_TABLES)
_LAYERS = {
    "IPH": "Interplanetary hydrogen that was subtracted, unblurred",
    "OOB": "Out-of-band light that was subtracted, unblurred",
    "STRIPING": "Column offsets and the step between halves, subtracted",
    "BACKGROUND": "Residual background that was subtracted",
}
_FLAG_CARDS = [
    new_card("COMMENT", "Data quality: a sum of the values below"),
    # To wcslib a plain DQ1 is a distortion. It passes over HIERARCH, and astropy finds either as DQ1.
    *(new_card(f"HIERARCH dq{bit.value}", bit.name, f"Meaning of the value {bit.value}") for bit in DQ),
]


class Extension(NamedTuple):
    """An extension: its name, its image (rows, cols) or table's records, and the cards that describe it."""

    name: str
    data: np.ndarray
    cards: list[fits.Card]

    def adding(self, cards: Iterable[fits.Card]) -> "Extension":
        """Return it with further cards."""
        return self._replace(cards=[*self.cards, *cards])

    def to_hdu(self) -> fits.ImageHDU | fits.BinTableHDU:
        """Return it as astropy's HDU."""
        header = fits.Header([new_card("EXTNAME", self.name), *self.cards], copy=True)
        if self.data.dtype.names is None:
            return fits.ImageHDU(self.data, header)
        hdu = fits.BinTableHDU(self.data)
        hdu.header.extend(header)
        return hdu


def placing_cards(cards: Iterable[fits.Card]) -> list[fits.Card]:
    """Return the cards of any WCS, with its time. Programs look for an extension's in its own header."""
    kept = [card for card in cards if _PLACING_KEYS.fullmatch(card.keyword)]
    return kept if any(card.keyword.startswith("CTYPE") and card.value for card in kept) else []


def format_card(version: int = PLAIN_FORMAT) -> fits.Card:
    """Return the card that marks a product."""
    return new_card(FORMAT_KEY, version, "Version of gcicorr's product format")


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
    taken = set(_RESERVED_NAMES)
    for name, layer in layers.items():
        upper = name.upper()
        if upper in taken or upper.startswith(ANCILLARY_PREFIX) or name != header_text(name).strip():
            raise InputError(f"a layer cannot be named {name!r}")
        if layer.shape != shape:
            raise InputError(f"the {name} layer has shape {layer.shape}, and the image {shape}")
        taken.add(upper)
        about = [new_card("COMMENT", describe_layer(name)), new_card("BUNIT", unit_text(unit))]
        yield Extension(name, layer.astype(np.float32, copy=False), about)


def ancillary_extensions(planes: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> Iterator[Extension]:
    """Yield an extension for each ancillary plane that still fits the image, in a FITS type that holds it."""
    for name, plane in planes.items():
        if plane.shape != shape:
            continue
        about = [new_card("COMMENT", "A plane of the input file, unchanged")]
        yield Extension(ANCILLARY_PREFIX + name, _in_fits_type(plane), about)


def table_extensions(tables: Mapping[str, Table], layers: Iterable[str]) -> Iterator[Extension]:
    """Yield an extension for each table. Raise `InputError` for one that could not be read back."""
    taken = {*_RESERVED_NAMES, *map(str.upper, layers)}
    for name, table in tables.items():
        if name.upper() in taken or name != header_text(name).strip():
            raise InputError(f"a table cannot be named {name!r}")
        taken.add(name.upper())
        columns, about = plain_columns(name, table), []
        for number, column in enumerate(columns, 1):
            if column.unit is not None and (unit := unit_text(column.unit)):
                about.append(new_card(f"TUNIT{number}", unit))
            if column.description:
                about.append(new_card(f"TCOMM{number}", header_text(column.description)))
        arrays = {header_text(column.name): _for_fits(np.asarray(column)) for column in columns}
        records = np.empty(len(table), [(key, array.dtype) for key, array in arrays.items()])
        for key, array in arrays.items():
            records[key] = array
        yield Extension(name, records, [*about, *as_header(table.meta).cards])


def plain_columns(name: str, table: Table) -> list[Column]:
    """Return a table's columns, with NaN for masked numbers. Raise `InputError` if no file holds one."""
    columns = []
    for key, column in table.columns.items():
        values = column.value if isinstance(column, u.Quantity) else column
        if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.kind not in "biufSU":
            raise InputError(f"the column {key!r} of the {name} table needs one number or text in each row")
        if np.ma.is_masked(values):
            is_text = values.dtype.kind in "SU"
            values = np.ma.filled(values, "") if is_text else np.ma.filled(values.astype(float), np.nan)
        plain = np.asarray(values, str if values.dtype.kind == "S" else values.dtype.newbyteorder("="))
        columns.append(Column(plain, key, unit=column.unit, description=column.info.description, copy=False))
    return columns


def has_tables(wcs: object) -> bool:
    """Say whether a WCS has distortion look-up tables."""
    return isinstance(wcs, WCS) and any((wcs.cpdis1, wcs.cpdis2, wcs.det2im1, wcs.det2im2))


def distortion_extensions(wcs: WCS | None) -> tuple[list[fits.Card], list[Extension]]:
    """Return the cards that refer to a WCS's look-up tables, and the tables, if it has any."""
    if wcs is None or not has_tables(wcs):
        return [], []
    primary, *tables = wcs.to_fits()
    grid = re.compile(r"EXTVER|(CRPIX|CRVAL|CDELT)\d")
    linear = [new_card(f"CTYPE{axis}", "") for axis in (1, 2)]
    return [card for card in primary.header.cards if DISTORTION_KEYS.fullmatch(card.keyword)], [
        Extension(hdu.name, hdu.data, [c for c in hdu.header.cards if grid.fullmatch(c.keyword)] + linear)
        for hdu in tables
    ]


def _for_fits(values: np.ndarray) -> np.ndarray:
    """Return a table's column in a type that FITS has."""
    if values.dtype.kind == "U":
        return np.array([header_text(text) for text in values], "S")
    return values if values.dtype == bool else _in_fits_type(values)


def _in_fits_type(numbers: np.ndarray) -> np.ndarray:
    kinds = (kind for kind in ("u1", "i2", "i4", "f4", "i8") if np.can_cast(numbers.dtype, kind))
    return numbers.astype(next(kinds, "f8"), copy=False)
