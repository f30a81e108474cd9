"""Header cards: those that only describe a file's layout, and text that keeps every value exactly."""

import math
import re
from collections.abc import Iterable

from astropy.io import fits

from gcicorr.errors import InputWarning, warn

STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|PCOUNT|GCOUNT|GROUPS|EXTNAME|EXTVER|EXTLEVEL|INHERIT|NEXTEND"
    r"|BSCALE|BZERO|BLANK|ZBLANK|BUNIT|CHECKSUM|DATASUM|ZHECKSUM|ZDATASUM|END"
)
"""The keywords that a writer derives from the array and its unit."""

_COMMENTARY = ("", "COMMENT", "HISTORY")
_WIDTH = 80
_FIXED_WIDTH = 20


def without(cards: Iterable[fits.Card], pattern: re.Pattern[str]) -> list[fits.Card]:
    """Return the cards whose keyword does not match."""
    return [card for card in cards if not pattern.fullmatch(card.keyword)]


def assemble(cards: Iterable[fits.Card]) -> fits.Header:
    """Return a header of these very cards, in order."""
    header = fits.Header()
    for card in cards:
        header.append(card, end=True)
    return header


def mended(cards: Iterable[fits.Card]) -> list[fits.Card]:
    """Return the cards with what breaks the standard fixed. One beyond repair is dropped with a warning."""
    kept = []
    for card in cards:
        try:
            card.verify("silentfix+exception")
        except (fits.VerifyError, ValueError):
            warn(InputWarning(f"the header card {card.keyword!r} is not valid FITS and was dropped"))
        else:
            kept.append(card)
    return kept


def to_text(cards: Iterable[fits.Card]) -> str:
    """Return the 80-column images of cards, joined, with no END."""
    return "".join(_image(card) for card in cards)


def _image(card: fits.Card) -> str:
    """Return a card's image. Astropy's own drops digits of long floats."""
    value = card.rawvalue
    if isinstance(value, float) and math.isfinite(value) and len(digits := repr(float(value))) > _FIXED_WIDTH:
        text = f"{card.image.partition('=')[0]}= {digits.upper()}"
        if len(text) <= _WIDTH:
            return (f"{text} / {card.comment}" if card.comment else text)[:_WIDTH].ljust(_WIDTH)
    return card.image
