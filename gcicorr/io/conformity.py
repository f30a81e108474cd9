"""Making any header conform to the FITS standard, so that a product passes fitsverify with no warning.

An input's faults would otherwise pass into its product. No information is lost: a card that cannot be
mended becomes a COMMENT.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.core.header import number
from gcicorr.core.shortcuts import COMMENTARY, card_value
from gcicorr.geometry import dates
from gcicorr.io.cards import sound_image

_TEXT = re.compile(
    r"ORIGIN|AUTHOR|CREATOR|REFERENC|TELESCOP|INSTRUME|OBSERVER|OBJECT|TIMESYS|TIMEUNIT"
    r"|(CTYPE|CUNIT|CNAME)\d[A-Z]?|PS\d_\d+[A-Z]?"
)
_NUMBER = re.compile(
    r"EQUINOX[A-Z]?|DATAMIN|DATAMAX|MJD-(OBS|BEG|AVG|END)|OBSGEO-[XYZ]|RESTFRE?Q|RESTWAV|VELOSYS|ZSOURCE"
    r"|VELANGL|(LON|LAT)POLE[A-Z]?|(CRPIX|CRVAL|CDELT|CROTA|CRDER|CSYER)\d[A-Z]?|(PC|CD|PV)\d_\d+[A-Z]?"
)
_NOT_FOR_IMAGES = re.compile(
    r"BLOCKED|EPOCH|TFIELDS|THEAP|(TTYPE|TFORM|TUNIT|TBCOL|TSCAL|TZERO|TNULL|TDISP|TDIM|PTYPE|PSCAL|PZERO)\d+"
    r"|(TCTYP|TCUNI|TCRVL|TCDLT|TCRPX|TCROT)\d+|(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)[3-9]"
)
_SPECTRAL_FRAMES = "TOPOCENT GEOCENTR BARYCENT HELIOCEN LSRK LSRD GALACTOC LOCALGRP CMBDIPOL SOURCE"
_CHOICES = dict.fromkeys(("RADESYS", "RADECSYS"), "ICRS FK5 FK4 FK4-NO-E GAPPT") | dict.fromkeys(
    ("SPECSYS", "SSYSOBS", "SSYSSRC"), _SPECTRAL_FRAMES
)
_FITS_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?")
_AXIS_KEY = re.compile(r"WCSAXES|(CRPIX|CRVAL|CDELT|CROTA|CTYPE)[12]")
_AXIS_DEFAULTS = {"CTYPE1": "", "CTYPE2": "", "CRPIX1": 0.0, "CRPIX2": 0.0, "CRVAL1": 0.0, "CRVAL2": 0.0}
_AXIS_COUNT = re.compile(r"WCSAXES[A-Z]?")


def conforming(given: Iterable[fits.Card]) -> list[fits.Card]:
    """Return the cards with reserved keywords of the right type, none repeated and none without a value."""
    kept: list[fits.Card] = []
    first: dict[str, fits.Card] = {}
    for card in given:
        if (key := card.keyword) in COMMENTARY:
            kept.append(card)
        elif key not in first:
            first[key] = card
            kept.append(_mended(card) or _as_comment(card))
        elif str(card_value(card)) != str(card_value(first[key])):
            kept.append(_as_comment(card))
    if any(map(_AXIS_KEY.fullmatch, first)):  # Part of a WCS calls for the rest, at the standard's defaults.
        kept += [fits.Card(key, value) for key, value in _AXIS_DEFAULTS.items() if key not in first]
    return sorted(kept, key=lambda card: not _AXIS_COUNT.fullmatch(card.keyword))  # They precede any WCS.


@lru_cache(maxsize=1024)
def _is_reserved(key: str) -> bool:
    """Say whether the standard has a rule for a keyword's value."""
    is_typed = any(pattern.fullmatch(key) for pattern in (_TEXT, _NUMBER, _NOT_FOR_IMAGES))
    return is_typed or key.startswith("DATE") or key in _CHOICES or key[:-1] in _CHOICES


def _mended(card: fits.Card) -> fits.Card | None:
    """Return a card that the standard allows, or None if there is no such form of it."""
    if not _is_reserved(key := card.keyword):
        return card if sound_image(card) or not isinstance(card_value(card), fits.Undefined) else None
    value = card_value(card)
    if isinstance(value, fits.Undefined) or _NOT_FOR_IMAGES.fullmatch(key):
        return None
    if _TEXT.fullmatch(key) and not isinstance(value, str):
        return fits.Card(key, str(value), card.comment)
    if _NUMBER.fullmatch(key) and isinstance(value, str | bool | complex):
        with suppress(InputError):
            return fits.Card(key, number({key: str(value).lstrip("JB")}, key), card.comment)
        return None
    if key.startswith("DATE") and len(key) <= 8:
        with suppress(InputError):
            midnight, since = dates.split(str(value))
            if _FITS_DATE.fullmatch(str(value)):
                return card
            text = f"{midnight:%Y-%m-%d}" if since is None else dates.to_text(midnight + since)
            return fits.Card(key, text, card.comment)
        return None
    choices = _CHOICES.get(key) or _CHOICES.get(key[:-1])  # An alternative WCS adds a letter.
    return None if choices and value not in choices.split() else card


def _as_comment(card: fits.Card) -> fits.Card:
    value = "" if isinstance(card.value, fits.Undefined) else repr(card.value)
    return fits.Card("COMMENT", f"{card.keyword} = {value} / {card.comment}".rstrip(" /"))
