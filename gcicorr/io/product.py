"""What products have in common in either format: the header and the format's version."""

import re
from contextlib import suppress
from datetime import timedelta

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.frame import Frame, as_header
from gcicorr.geometry import dates
from gcicorr.instrument import keywords
from gcicorr.io import cards
from gcicorr.io.wcs import PRIMARY_WCS, restore_keywords, wcs_cards

FORMAT_KEY = "GCIFMT"
FORMAT_VERSION = 1

_ISO = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+)?")
_MJD_TOLERANCE = 1e-8


def check_format(version: object) -> None:
    """Refuse a product that a later gcicorr wrote in a format that this one does not know."""
    if version is not None and not (str(version).isdigit() and int(str(version)) <= FORMAT_VERSION):
        raise InputError(
            f"the file has product format {version} ({FORMAT_KEY}), and this gcicorr reads formats up to "
            f"{FORMAT_VERSION}; upgrade gcicorr"
        )


def describe_layer(name: str) -> str:
    """Return what a layer holds."""
    known = {"IPH": "Interplanetary hydrogen", "OOB": "Out-of-band light"}
    return f"{known[name]} that was subtracted, unblurred" if name in known else f"The {name} layer"


def product_header(frame: Frame) -> fits.Header:
    """Return a frame's WCS and keywords, without the cards that describe the array or its unit."""
    header = cards.assemble(cards.without(as_header(frame.meta).cards, cards.STRUCTURAL))
    if isinstance(frame.wcs, WCS):
        restore_keywords(header, frame.wcs)
        header = cards.assemble([*wcs_cards(frame.wcs), *cards.without(header.cards, PRIMARY_WCS)])
    elif frame.wcs is not None:
        warn(InputWarning(f"a {type(frame.wcs).__name__} cannot be written as a FITS WCS, and was left out"))
    _pair_dates(header)
    _refresh_range(header, frame.data)
    header.remove(FORMAT_KEY, ignore_missing=True)  # Its place must not depend on earlier trips to disk.
    header[FORMAT_KEY] = (FORMAT_VERSION, "Version of gcicorr's product format")
    return header


def _pair_dates(header: fits.Header) -> None:
    """Give each date its MJD. Astropy warns on reading if that is missing or disagrees."""
    for part in ("OBS", "BEG", "AVG", "END"):
        text, key = str(header.get(f"DATE-{part}")), f"MJD-{part}"
        if _ISO.fullmatch(text):
            with suppress(InputError):
                mjd = (dates.parse(text) - dates.MJD_ZERO) / timedelta(days=1)
                tolerance = _MJD_TOLERANCE if "T" in text else 1.0
                if key not in header or abs(keywords.number(header, key) - mjd) > tolerance:
                    header.set(key, mjd, f"[d] DATE-{part} as a modified Julian date", after=f"DATE-{part}")


def _refresh_range(header: fits.Header, data: np.ndarray) -> None:
    for key, extreme in (("DATAMIN", np.fmin), ("DATAMAX", np.fmax)):
        if key in header and np.isfinite(value := extreme.reduce(data, axis=None)):
            header[key] = float(value)
