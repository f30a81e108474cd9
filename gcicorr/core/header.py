"""A frame's header: what it can hold, how to read a value, and the keywords that follow the pixels."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS, WCSHDO_P17, WCSHDO_all

from gcicorr.core.errors import InputError
from gcicorr.core.shortcuts import (
    COMMENTARY,
    card_comment,
    copy_card,
    find_card,
    new_card,
    normalised,
    parsed_value,
    set_value,
)

_ALTERNATIVE_CRPIX = re.compile(r"CRPIX(?P<axis>[12])[A-Z]")
TIME_AND_PLACE_KEYS = re.compile(
    r"(DATE|MJD)-(OBS|BEG|AVG|END)|XPOSURE|TELAPSE|TIMESYS|TIMEUNIT|TREFPOS|OBSGEO-.|[A-Z]{4}_OBS|RSUN_REF"
)
"""The keywords of when and where an image was taken, which astropy counts as part of the WCS."""


def as_header(meta: Any) -> fits.Header:
    """Copy a header or a mapping into a FITS header. A value that FITS cannot hold becomes text."""
    if isinstance(meta, fits.Header):
        return fits.Header(map(copy_card, meta.cards))
    header = fits.Header()
    for key, value in (meta or {}).items():
        name = header_text(key)
        name = f"HIERARCH {name}" if len(name) > 8 else name
        plain = isinstance(value, bool | int | float | np.number | np.bool_) and np.isfinite(value)
        header[name] = value if plain else header_text(value)
    return header


def whole_header(image: NDData) -> fits.Header:
    """Return a copy of an image's header, with the times and places that `CCDData.read` moved to its WCS."""
    header = as_header(image.meta)
    text = image.wcs.wcs.to_header(WCSHDO_all | WCSHDO_P17) if isinstance(image.wcs, WCS) else ""
    for start in range(0, len(text), fits.Card.length):
        line = text[start : start + fits.Card.length]
        if TIME_AND_PLACE_KEYS.fullmatch(key := line[:8].strip()) and key not in header:
            card = fits.Card.fromstring(line)
            header[key] = card.value, card.comment
    return header


def header_text(value: object) -> str:
    """Return text that a FITS card can hold: anything but printable ASCII is escaped."""
    if (text := str(value)).isascii() and text.isprintable():
        return text
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in text)


def stated(header: fits.Header, key: str) -> object:
    """Return the value of a keyword, or None if it is absent or blank."""
    if not isinstance(header, fits.Header):
        value = header.get(key)
    elif (card := find_card(header, key)) is None:
        return None
    elif (value := parsed_value(card)) is None:
        try:
            value = header[key]
        except fits.VerifyError:
            raise InputError(f"the {key} card is not valid FITS") from None
    return value.strip() or None if isinstance(value, str) else value


def has_keyword(header: Mapping[str, Any], key: str) -> bool:
    """Return ``key in header``, which astropy is slow to deny."""
    return find_card(header, key) is not None if isinstance(header, fits.Header) else key in header


def set_keyword(header: fits.Header, key: str, value: object, comment: str | None = None) -> None:
    """Do what ``header.set(key, value, comment)`` does, without astropy's work on what stays the same."""
    if not isinstance(header, fits.Header) or normalised(key) in COMMENTARY:
        header[key] = value if comment is None else (value, comment)
    elif (card := find_card(header, key)) is None:
        # A new keyword goes before any closing commentary. If there is none, no card needs a new number.
        is_last = not header or header.cards[-1].keyword not in COMMENTARY
        header.append(new_card(key, value, comment), end=is_last)
    elif comment is not None and comment != card_comment(card):
        header[key] = value, comment
    elif type(old := parsed_value(card)) is not type(value) or old is None or old != value:
        set_value(card, value)


def is_set(value: object) -> bool:
    """Say whether a flag is on. It can be a logical, a number or a word."""
    return str(value).strip().lower() not in ("", "none", "nan", "0", "0.0", "f", "false", "n", "no")


def required(header: fits.Header, *keys: str) -> tuple[str, object]:
    """Return the first of these keywords that is stated, and its value. Raise `InputError` if none is."""
    for key in keys:
        if (value := stated(header, key)) is not None:
            return key, value
    raise InputError(f"the keyword {keys[0]} is missing")


def number(header: fits.Header, key: str) -> float:
    """Return the value of a keyword as a finite number, also if it is written as text."""
    _, value = required(header, key)
    if type(value) is float and math.isfinite(value):
        return value
    with suppress(ValueError):
        result = float(str(value).upper().replace("D", "E"))
        if math.isfinite(result):
            return result
    raise InputError(f"{key} = {value!r} is not a number")


def comment(header: fits.Header, key: str) -> str:
    """Return the comment of a keyword; empty if there is none, as in a plain mapping."""
    card = find_card(header, key) if isinstance(header, fits.Header) else None
    return "" if card is None else card_comment(card)


def comment_unit(header: fits.Header, key: str) -> str | None:
    """Return the unit in square brackets in a comment (FITS standard 4.0, section 4.3.2)."""
    match = re.search(r"\[([^\]]+)\]", comment(header, key))
    return match[1].strip() if match else None


def crop_alternative_wcs(header: fits.Header, x: int, y: int) -> fits.Header:
    """Return the header of a cut-out that starts at pixel (x, y).

    Astropy moves only the primary WCS. A header with no other is returned itself.
    """
    if not (x or y) or not (matches := list(filter(None, map(_ALTERNATIVE_CRPIX.fullmatch, header)))):
        return header
    cropped = header.copy()
    for match in matches:
        if isinstance(cropped[match.string], int | float):
            cropped[match.string] -= x if match["axis"] == "1" else y
    return cropped
