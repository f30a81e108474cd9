"""Fast ways to find, read and make astropy's header cards. No other module reads their private attributes.

A frame needs two thousand look-ups and two hundred new cards. Each public way to them consults astropy's
configuration, which would take a fifth of a WFI frame's time. The short cuts serve only plain cards. They are
tried on import, and if astropy has changed its attributes, the public ways serve for all.
"""

import math
from functools import lru_cache
from typing import Any

from astropy.io import fits

COMMENTARY = ("", "COMMENT", "HISTORY")

normalised = lru_cache(maxsize=1024)(fits.Card.normalize_keyword)
"""Return a keyword as a header indexes it."""

_PLAIN = (str, int, float)


def find_card(header: fits.Header, key: str) -> fits.Card | None:
    """Return the first card of a keyword, or None."""
    if not _AVAILABLE:
        return header.cards[key] if key in header else None
    name = normalised(key)
    places = header._keyword_indices.get(name) or header._rvkc_indices.get(name)
    return header._cards[places[0]] if places else None


def parsed_value(card: fits.Card) -> str | float | None:
    """Return a card's plain value if astropy has parsed it already, and otherwise None."""
    if _AVAILABLE and isinstance(value := card._value, _PLAIN) and not card._field_specifier:
        return value
    return None


def card_value(card: fits.Card) -> Any:
    """Return ``card.rawvalue``, without trailing blanks."""
    value = card.rawvalue if (parsed := parsed_value(card)) is None else parsed
    return value.rstrip() if isinstance(value, str) else value


def card_comment(card: fits.Card) -> str:
    """Return ``card.comment``."""
    is_known = _AVAILABLE and (card._comment is not None or not card._image)
    return (card._comment or "").rstrip() if is_known else card.comment


def unchecked_image(card: fits.Card) -> str:
    """Return the text from which a card was read, without astropy's check; empty once it was used."""
    return card._image or "" if _AVAILABLE and card._value is None and not card._modified else ""


def new_card(key: str, value: object, comment: str | None = None) -> fits.Card:
    """Return ``fits.Card(key, value, comment)``."""
    if not (_AVAILABLE and len(key) <= 8 and "." not in key and _is_plain(value)):
        return fits.Card(key, value, comment)
    card = copy_card(_blank_card(key, comment))
    card._value = value
    return card


def set_value(card: fits.Card, value: object) -> None:
    """Do what ``card.value = value`` does."""
    if parsed_value(card) is None or card._hierarch or not _is_plain(value):
        card.value = value
    else:
        vars(card).update(vars(new_card(card.keyword, value, card_comment(card))), _modified=True)


def copy_card(card: fits.Card) -> fits.Card:
    """Return ``copy.copy(card)``."""
    twin = object.__new__(type(card))
    vars(twin).update(vars(card))
    return twin


@lru_cache(maxsize=1024)
def _blank_card(key: str, comment: str | None) -> fits.Card:
    return fits.Card(key, None, comment)


def _is_plain(value: object) -> bool:
    """Say whether astropy would take a value as it is. It reads "name: 1" as a record."""
    if type(value) is str:
        return value.isascii() and value.isprintable() and ": " not in value
    return type(value) in (bool, int) or (type(value) is float and math.isfinite(value))


def _are_available() -> bool:
    """Say whether astropy keeps its cards as these functions assume."""
    made, read = fits.Card("KEY", 1.5, "text"), fits.Card.fromstring("KEY     = 2")
    header, blank = fits.Header([made]), vars(fits.Card("KEY", None, "text"))
    return (
        vars(made) == blank | {"_value": 1.5}
        and (blank.get("_comment"), blank.get("_field_specifier", ""), blank.get("_hierarch"))
        == ("text", None, False)
        and (vars(read).get("_image", "").strip(), vars(read).get("_modified")) == ("KEY     = 2", False)
        and vars(header).get("_keyword_indices") == {"KEY": [0]}
        and vars(header).get("_rvkc_indices") == {}
        and vars(header).get("_cards") == [made]
    )


_AVAILABLE = _are_available()
