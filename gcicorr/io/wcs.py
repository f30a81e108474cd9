"""The primary WCS, out of a header and into one. Times and alternative systems stay in the header."""

import re

from astropy.io import fits
from astropy.wcs import WCS, WCSHDO_P17, WCSHDO_all
from astropy.wcs.wcs import WCSHDO_SIP

from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.extensions import DISTORTION_KEYS, WCS_KEYS
from gcicorr.core.header import number, stated
from gcicorr.core.shortcuts import card_value, copy_card
from gcicorr.io import cards
from gcicorr.io.quiet import quiet

PRIMARY_WCS = re.compile(f"{WCS_KEYS.pattern}|{DISTORTION_KEYS.pattern}")
"""The keywords of the primary WCS. A frame holds them in `wcs`, and not in `meta`."""

_FURTHER_AXIS = re.compile(r"WCSAXES|C[A-Z]{4}[3-9]|(PC|CD|PV|PS)[3-9]_\d+|(PC|CD)\d_[3-9]")
_NUMERIC = re.compile(r"(CRPIX|CRVAL|CDELT|CROTA|PC|CD|PV)\d.*|LONPOLE|LATPOLE")
_SCALE = re.compile(r"CDELT\d|(PC|CD)(\d_\d|00\d00\d)")
_DISTORTION_KINDS = re.compile(r"(CPDIS|CQDIS|D2IMDIS)\d|AXISCORR")
_SAME_AXES = dict.fromkeys(("ICRF", "GCRS", "GCRF"), "ICRS") | dict.fromkeys(("J2000", "EME2000"), "FK5")
"""Names that are found in RADESYS, with the standard's name for the same axes."""


def header_wcs(header: fits.Header, hdus: fits.HDUList | None = None) -> WCS | None:
    """Return the two-axis WCS of a header, or None if it has none. Raise `InputError` if it is broken.

    Parameters
    ----------
    hdus
        The open file, for distortion look-up tables. Without it they are left out.
    """
    if not str(header.get("CTYPE1") or "").strip():
        return None
    if str(header["CTYPE1"]).upper().endswith("-TAB"):
        raise InputError("the WCS cannot be used: its coordinates are a table (-TAB), not a projection")
    own = [card for card in header.cards if WCS_KEYS.fullmatch(card.keyword) and card_value(card) != ""]
    tidy = [_respelt(card, header) for card in cards.without(own, _FURTHER_AXIS)]
    if "CHANNEL" in header:
        _check_complete(header)
    if hdus is not None:
        tidy += _table_cards(header, hdus)
    with quiet():
        try:
            framed = _with_reference_frame(cards.assemble(map(copy_card, tidy)))
            wcs = WCS(cards.to_text(framed.cards), hdus)
            wcs.wcs.set()
        except (ValueError, KeyError, MemoryError) as error:  # wcslib reports some bad cards as MemoryError
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"the WCS cannot be used: {cause}") from error
    if "NAXIS1" in header and "NAXIS2" in header:
        wcs.pixel_shape = (header["NAXIS1"], header["NAXIS2"])
    return wcs


def wcs_cards(wcs: WCS) -> list[fits.Card]:
    """Return the cards of a WCS at full precision, without any that refer to look-up tables."""
    as_primary = " " if wcs.wcs.alt != " " else None
    with quiet():
        header = wcs.to_header(relax=WCSHDO_all | WCSHDO_SIP | WCSHDO_P17, key=as_primary)
    return [card for card in header.cards if WCS_KEYS.fullmatch(card.keyword)]


def _check_complete(header: fits.Header) -> None:
    """Warn if the WCS rests on the standard's defaults, which are never right for our cameras."""
    missing = [key for key in ("CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2") if key not in header]
    if not any(map(_SCALE.fullmatch, header)):
        missing.append("CDELT1")
    if missing:
        warn(InputWarning(f"the WCS lacks {', '.join(missing)}; FITS's default was used, and may be far off"))


def _table_cards(header: fits.Header, hdus: fits.HDUList) -> list[fits.Card]:
    """Return the cards that refer to look-up tables, if the file has the tables.

    Any other distortion but SIP and TPV cannot be applied. That refuses an image of ours, whose calibration
    rests on its geometry; another instrument's gets a warning.
    """
    kinds = {key: str(header[key]) for key in header if _DISTORTION_KINDS.fullmatch(key)}
    unknown = [
        key
        for key, kind in kinds.items()
        if key.startswith("CQ") or ("DIS" in key and kind.lower() != "lookup")
    ]
    if unknown := unknown + ["CTYPE1"] * str(header["CTYPE1"]).upper().endswith(("-TNX", "-ZPX")):
        fault = f"the WCS has the distortion {unknown[0]} = {header[unknown[0]]!r}, which cannot be applied"
        if "CHANNEL" in header:
            raise InputError(f"{fault}; give it as SIP, TPV or look-up tables")
        warn(InputWarning(fault))
        return []
    needed = {"WCSDVARR" if key.startswith("CP") else "D2IMARR" for key in kinds}
    if missing := sorted(name for name in needed if name not in hdus):
        warn(
            InputWarning(
                f"the WCS's distortion tables ({', '.join(missing)}) are missing, and are not applied"
            )
        )
        return []
    return [card for card in header.cards if DISTORTION_KEYS.fullmatch(card.keyword)] if kinds else []


def _with_reference_frame(header: fits.Header) -> fits.Header:
    """Return the header, with RADESYS and EQUINOX under their current names, and set so that both count."""
    for old, new in (("RADECSYS", "RADESYS"), ("EPOCH", "EQUINOX")):
        if old in header:
            header.setdefault(new, header.pop(old))
    # ICRS has no equinox, so wcslib would forget that of an ecliptic.
    ecliptic = header["CTYPE1"].startswith(("ELON", "ELAT"))
    if ecliptic and header.get("RADESYS") == "ICRS" and header.get("EQUINOX", 2000) != 2000:
        header["RADESYS"] = "FK5"
    return header


def _respelt(card: fits.Card, header: fits.Header) -> fits.Card:
    """Return a card as wcslib needs it, which misreads a number written as text."""
    key, value = card.keyword, card_value(card)
    text = str(value).strip().upper()
    if _NUMERIC.fullmatch(key):
        parsed = number(header, key)
        return card if isinstance(value, float) else fits.Card(key, parsed)
    if key in ("EQUINOX", "EPOCH"):
        if stated(header, key) is None or (key == "EPOCH" and not re.fullmatch(r"[JB]?\d{4}(\.\d*)?", text)):
            return fits.Card("COMMENT", f"{key} = {text}")  # Some missions give the time of observation.
        return fits.Card(key, number({key: text.lstrip("JB")}, key))
    if key.startswith("CTYPE"):
        return fits.Card(key, f"{text}-SIP" if "A_ORDER" in header and len(text) == 8 else text)
    if key.startswith("CUNIT") and text.startswith(("DEG", "ARC", "RAD")):
        return fits.Card(key, text.lower())
    return fits.Card(key, _SAME_AXES.get(text, text)) if key in ("RADESYS", "RADECSYS") else card
