"""Header cards: those that only describe a file's layout, and text that keeps every value exactly."""

import re
from collections.abc import Iterable

from astropy.io import fits

from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.shortcuts import COMMENTARY, card_comment, card_value, unchecked_image

STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|PCOUNT|GCOUNT|GROUPS|EXTNAME|EXTVER|EXTLEVEL|INHERIT|NEXTEND"
    r"|BSCALE|BZERO|BLANK|ZBLANK|BUNIT|CHECKSUM|DATASUM|ZHECKSUM|ZDATASUM|LONGSTRN|END"
)
"""The keywords that a writer derives from the array and its unit."""

_QUOTED = re.compile(r"(?:CONTINUE|[^=']*=) *'(?P<text>(?:[^']|'')*)' *(?:/(?P<comment>.*))?")
_PLAIN_KEY = re.compile(r"[A-Z0-9_-]{1,8}")
_SOUND = re.compile(
    r"(?=[ -~]*$)(?=.{8}= )(?!COMMENT|HISTORY|CONTINUE|END )[A-Z0-9_-]+ *= "
    r"(?:(?=.{70}$) *(?:[TF]|-?\d+(?:\.\d*)?(?:E[-+]?\d+)?|'[^']+') *(?:/[^']*)?"
    r"|(?:'(?:[^']|'')*&' *CONTINUE  )+'(?:[^']|'')*' *(?:/[^']*)?)"
)
"""A card that surely keeps the standard: a plain logical, number or text, or a text that is continued."""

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
        # Astropy's check costs more than reading the pixels, and `card.image` would run it.
        if image := sound_image(card):
            kept.append(card if len(image) == _WIDTH else _parsed(card, image))
            continue
        try:
            card.verify("silentfix+exception")
        except (fits.VerifyError, ValueError):
            warn(InputWarning(f"the header card {card.keyword!r} is not valid FITS and was dropped"))
        else:
            is_cut = card.keyword not in COMMENTARY and re.search(r"'' */", card.image)
            kept.append(_parsed(card, card.image) if is_cut else card)
    return kept


def sound_image(card: fits.Card) -> str:
    """Return the text of a card that is as it was read and surely keeps the standard; otherwise nothing."""
    image = unchecked_image(card)
    return image if image and _SOUND.fullmatch(image) else ""


def to_text(cards: Iterable[fits.Card]) -> str:
    """Return the 80-column images of cards, joined, with no END."""
    return "".join(_image(card) for card in cards)


def lines(text: str) -> list[str]:
    """Return the lines, of 80 columns, of card images."""
    return [text[start : start + _WIDTH] for start in range(0, len(text), _WIDTH)]


def _image(card: fits.Card) -> str:
    """Return a card's image.

    Astropy's own can lose digits, a final ampersand or one of two quotes, and takes longer for a product's
    cards than writing its pixels does. It is used for all but plain numbers and text.
    """
    if len(image := sound_image(card)) == _WIDTH:
        return image
    key, value = card.keyword, card_value(card)
    if key in COMMENTARY or card.field_specifier or not isinstance(value, (str, int, float)):
        return card.image
    head = f"{key:8}= " if _PLAIN_KEY.fullmatch(key) else f"HIERARCH {key} = "
    comment = card_comment(card)
    if isinstance(value, str):
        quoted = "'" + value.replace("'", "''").ljust(8 if value else 0) + "'"
        if len(head + quoted) > _WIDTH:
            return _continued(head, value, comment)
        text = quoted.ljust(_FIXED_WIDTH)
    else:
        text = _digits(value).rjust(_FIXED_WIDTH)
    if len(f"{head}{text} / {comment}") > _WIDTH:
        text = text.strip()
    return _line(head + text, comment) if len(head + text) <= _WIDTH else card.image


def _digits(value: float) -> str:
    """Return a logical or a number as FITS spells it, with every digit."""
    if isinstance(value, bool):
        return "T" if value else "F"
    if isinstance(value, int):
        return str(int(value))
    mantissa, e, exponent = repr(float(value)).upper().partition("E")
    return f"{mantissa}{'' if '.' in mantissa else '.0'}{e}{exponent}"


def _line(text: str, comment: str) -> str:
    return (f"{text} / {comment}" if comment else text)[:_WIDTH].ljust(_WIDTH)


def _continued(head: str, value: str, comment: str) -> str:
    """Return a long string as CONTINUE cards. No line ends between the two halves of a quote."""
    images, rest = [], value.replace("'", "''")
    while rest:
        part = rest[: max(_WIDTH - len(head) - len("'&'"), 0)]
        part = part[: len(part) - part.count("'") % 2]
        images.append(_line(f"{head}'{part}&'", ""))
        head, rest = "CONTINUE  ", rest[len(part) :]
    return "".join(images) + _line("CONTINUE  ''", comment)


def _parsed(card: fits.Card, image: str) -> fits.Card:
    """Return a card with the whole text of its image.

    Astropy ends a text at any quote that a slash follows, and is slow to parse one that is continued.
    """
    parts = [match for line in lines(image) if (match := _QUOTED.fullmatch(line))]
    if len(parts) * _WIDTH != len(image):
        return card
    texts = [part["text"].rstrip().removesuffix("&") for part in parts[:-1]] + [parts[-1]["text"].rstrip()]
    comment = " ".join(part["comment"].strip() for part in parts if part["comment"])
    return fits.Card(image.partition("=")[0].strip(), "".join(texts).replace("''", "'"), comment)
