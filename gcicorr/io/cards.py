"""Header cards: those that only describe a file's layout, and text that keeps every value exactly."""

import math
import re
from collections.abc import Iterable

from astropy.io import fits

from gcicorr.core.errors import InputWarning, warn

STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|PCOUNT|GCOUNT|GROUPS|EXTNAME|EXTVER|EXTLEVEL|INHERIT|NEXTEND"
    r"|BSCALE|BZERO|BLANK|ZBLANK|BUNIT|CHECKSUM|DATASUM|ZHECKSUM|ZDATASUM|LONGSTRN|END"
)
"""The keywords that a writer derives from the array and its unit."""

COMMENTARY = ("", "COMMENT", "HISTORY")

_QUOTED = re.compile(r"(?:CONTINUE|[^=']*=) *'(?P<text>(?:[^']|'')*)' *(?:/(?P<comment>.*))?")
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
            kept.append(_requoted(card))
    return kept


def to_text(cards: Iterable[fits.Card]) -> str:
    """Return the 80-column images of cards, joined, with no END."""
    return "".join(_image(card) for card in cards)


def lines(text: str) -> list[str]:
    """Split card images into their lines of 80 columns."""
    return [text[start : start + _WIDTH] for start in range(0, len(text), _WIDTH)]


def _image(card: fits.Card) -> str:
    """Return a card's image. Astropy's own can lose digits, a final ampersand or one of two quotes."""
    value, image = card.rawvalue, card.image
    head = image.partition("=")[0] + "= "
    if isinstance(value, float) and math.isfinite(value) and len(digits := repr(float(value))) > _FIXED_WIDTH:
        return _line(head + digits.upper(), card.comment) if len(head + digits) <= _WIDTH else image
    if isinstance(value, str) and len(image) > _WIDTH and card.keyword not in COMMENTARY:
        return _continued(head, value, card.comment) if "'" in value or value.endswith("&") else image
    return image


def _line(text: str, comment: str) -> str:
    return (f"{text} / {comment}" if comment else text)[:_WIDTH].ljust(_WIDTH)


def _continued(head: str, value: str, comment: str) -> str:
    texts = [f"{head}'"]
    for character in value:
        if len(texts[-1]) > _WIDTH - len("''&'"):
            texts.append("CONTINUE  '")
        texts[-1] += character * 2 if character == "'" else character
    return "".join(_line(f"{text}&'", "") for text in texts) + _line("CONTINUE  ''", comment)


def _requoted(card: fits.Card) -> fits.Card:
    """Return a card with its whole string. Astropy ends one at any quote that a slash follows."""
    if card.keyword in COMMENTARY or not re.search(r"'' */", card.image):
        return card
    parts = [match for line in lines(card.image) if (match := _QUOTED.fullmatch(line))]
    if len(parts) * _WIDTH != len(card.image):
        return card
    texts = [part["text"].rstrip().removesuffix("&") for part in parts[:-1]] + [parts[-1]["text"].rstrip()]
    comment = " ".join(part["comment"].strip() for part in parts if part["comment"])
    return fits.Card(card.image.partition("=")[0].strip(), "".join(texts).replace("''", "'"), comment)
