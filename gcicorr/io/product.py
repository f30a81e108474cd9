"""What products have in common in either format: the header and the format's version."""

import re
from contextlib import suppress
from copy import copy
from datetime import timedelta

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.extensions import FORMAT_KEY, PLAIN_FORMAT, format_card
from gcicorr.core.frame import Frame
from gcicorr.core.header import as_header, number
from gcicorr.geometry import dates
from gcicorr.instrument.timing import MOMENTS
from gcicorr.io import cards
from gcicorr.io.conformity import conforming
from gcicorr.io.wcs import PRIMARY_WCS, wcs_cards

__all__ = ["FORMAT_KEY", "FORMAT_VERSION", "check_format", "product_header"]

FORMAT_VERSION = 2
"""The newest format. Only a compressed FITS product needs it, so any other is still written as format 1."""

_ISO = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+)?")
_REFRESHED = re.compile(r"MJD-...|DATAM(IN|AX)")
_MJD_TOLERANCE = 1e-8  # days: under a millisecond


def check_format(version: object) -> None:
    """Refuse a product that a later gcicorr wrote in a format that this one does not know."""
    if version is not None and not (str(version).isdigit() and int(str(version)) <= FORMAT_VERSION):
        raise InputError(
            f"the file has product format {version} ({FORMAT_KEY}), and this gcicorr reads formats up to "
            f"{FORMAT_VERSION}; upgrade gcicorr"
        )


def product_header(frame: Frame, version: int = PLAIN_FORMAT) -> fits.Header:
    """Return a frame's WCS and keywords as valid FITS, without the cards for the array or its unit.

    For speed it shares cards with `frame.meta`, so do not change it.
    """
    meta = frame.meta if isinstance(frame.meta, fits.Header) else as_header(frame.meta)
    kept = [card for card in cards.without(meta.cards, cards.STRUCTURAL) if card.keyword != FORMAT_KEY]
    if isinstance(frame.wcs, WCS):
        kept = [*wcs_cards(frame.wcs), *cards.without(kept, PRIMARY_WCS)]
    elif frame.wcs is not None:
        warn(InputWarning(f"a {type(frame.wcs).__name__} cannot be written as a FITS WCS, and was left out"))
    own = [copy(card) if _REFRESHED.fullmatch(card.keyword) else card for card in conforming(kept)]
    header = cards.assemble([*own, format_card(version)])
    _pair_dates(header)
    _refresh_range(header, frame.data)
    return header


def _pair_dates(header: fits.Header) -> None:
    """Give each date its MJD. Astropy warns on reading if that is missing or disagrees."""
    for moment in MOMENTS:
        name, key = f"DATE-{moment}", f"MJD-{moment}"
        if _ISO.fullmatch(text := str(header.get(name))):
            with suppress(InputError):
                mjd = (dates.parse(text) - dates.MJD_ZERO) / timedelta(days=1)
                tolerance = _MJD_TOLERANCE if "T" in text else 1.0
                if key not in header or abs(number(header, key) - mjd) > tolerance:
                    header.set(key, mjd, f"[d] {name} as a modified Julian date", after=name)


def _refresh_range(header: fits.Header, data: np.ndarray) -> None:
    for key, extreme in (("DATAMIN", np.fmin), ("DATAMAX", np.fmax)):
        if key in header and np.isfinite(value := extreme.reduce(data, axis=None)):
            header[key] = float(value)
