"""The primary WCS, out of a header and into one. Times and alternative systems stay in the header."""

import re

from astropy.io import fits
from astropy.wcs import WCS, WCSHDO_P17, WCSHDO_all
from astropy.wcs.wcs import WCSHDO_SIP

from gcicorr.core.errors import InputError
from gcicorr.instrument import keywords
from gcicorr.io import cards
from gcicorr.io.quiet import quiet

PRIMARY_WCS = re.compile(
    r"WCSAXES|WCSNAME|LONPOLE|LATPOLE|RADESYS|RADECSYS|EQUINOX"
    r"|(CTYPE|CUNIT|CNAME|CRPIX|CRVAL|CDELT|CROTA|CRDER|CSYER)\d|(PC|CD|PV|PS)\d_\d+|(PC|CD)00\d00\d"
    r"|(A|B|AP|BP)_(ORDER|DMAX|\d+_\d+)"
)
_FURTHER_AXIS = re.compile(r"WCSAXES|C[A-Z]{4}[3-9]|(PC|CD|PV|PS)[3-9]_\d+|(PC|CD)\d_[3-9]")
_NUMERIC = re.compile(r"(CRPIX|CRVAL|CDELT|CROTA|PC|CD|PV)\d.*|LONPOLE|LATPOLE")
_MOVED = re.compile(r"(DATE|MJD)-(OBS|BEG|AVG|END)|XPOSURE|TELAPSE|TIMESYS|OBSGEO-.|[A-Z]{4}_OBS|RSUN_REF")


def header_wcs(header: fits.Header) -> WCS | None:
    """Return the two-axis WCS of a header, or None if it has none. Raise `InputError` if it is broken."""
    if not str(header.get("CTYPE1") or "").strip():
        return None
    own = [card for card in header.cards if PRIMARY_WCS.fullmatch(card.keyword)]
    tidy = [_respelt(card, header) for card in cards.without(own, _FURTHER_AXIS)]
    with quiet():
        try:
            wcs = WCS(fits.Header.fromstring(cards.to_text(tidy)))
            wcs.wcs.set()
        except (ValueError, KeyError, MemoryError) as error:  # wcslib reports some bad cards as MemoryError
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"the WCS cannot be used: {cause}") from error
    if "NAXIS1" in header and "NAXIS2" in header:
        wcs.pixel_shape = (header["NAXIS1"], header["NAXIS2"])
    return wcs


def wcs_cards(wcs: WCS) -> list[fits.Card]:
    """Return the cards of a WCS, at full precision."""
    return [card for card in _to_header(wcs).cards if PRIMARY_WCS.fullmatch(card.keyword)]


def restore_keywords(header: fits.Header, wcs: object) -> None:
    """Put back, in place, the times and observer keywords that `CCDData.read` moved into the WCS."""
    if not isinstance(wcs, WCS):
        return
    for card in _to_header(wcs).cards:
        if _MOVED.fullmatch(card.keyword) and card.keyword not in header:
            header[card.keyword] = (card.value, card.comment)


def _to_header(wcs: WCS) -> fits.Header:
    with quiet():
        return wcs.to_header(
            relax=WCSHDO_all | WCSHDO_SIP | WCSHDO_P17, key=" " if wcs.wcs.alt != " " else None
        )


def _respelt(card: fits.Card, header: fits.Header) -> fits.Card:
    """Return a card as wcslib needs it, which misreads a number written as text or with a D exponent."""
    key, value = card.keyword, card.value
    if _NUMERIC.fullmatch(key):
        number = keywords.number(header, key)
        plain = isinstance(value, float) and "D" not in card.image[10:].partition("/")[0]
        return card if plain else fits.Card(key, number)
    if key.startswith("CTYPE"):
        name = str(value).strip().upper()
        return fits.Card(key, f"{name}-SIP" if "A_ORDER" in header and len(name) == 8 else name)
    if key.startswith("CUNIT") and str(value).lower().startswith(("deg", "arc", "rad")):
        return fits.Card(key, str(value).lower())
    return fits.Card(key, str(value).upper()) if key in ("RADESYS", "RADECSYS") else card
