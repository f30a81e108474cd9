"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

from gcicorr.core.errors import InputError

_MISSING = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED_GROUP = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_OTHER = {".": ",", ",": "."}


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the marks that these numbers prove to be decimal. A number such as 1,216 proves nothing."""
    numbers = [text for text in map(_tidy, texts) if _NUMBER.fullmatch(text) and not _EITHER.fullmatch(text)]
    shown = {mark for text in numbers if (mark := _decimal_mark(text))}
    # In 1.493.522 the point separates thousands, which leaves the comma as the decimal mark.
    return shown | {mark for mark, grouped in _GROUPED.items() if any(map(grouped.fullmatch, numbers))}


def to_number(text: str, marks: set[str]) -> float:
    """Return the value of a cell, or NaN if it is empty or marked as missing.

    Parameters
    ----------
    marks
        The decimal marks that the rest of the table uses.
    """
    tidy = _tidy(text)
    if tidy in _MISSING:
        return math.nan
    mark = _decimal_mark(tidy)
    if _EITHER.fullmatch(tidy) and (marks or {"."}) != {mark}:
        raise InputError(
            f"{text!r} could have a decimal mark or a thousands separator; write every number with a "
            "decimal point and no separator"
        )
    for decimal, grouped in _GROUPED.items():
        if mark in (None, decimal) and grouped.fullmatch(tidy):
            tidy = tidy.replace(_OTHER[decimal], "")
    with suppress(ValueError):
        if _NUMBER.fullmatch(tidy) and math.isfinite(value := float(tidy.replace(",", "."))):
            return value
    raise InputError(f"{text!r} is not a number")


def _tidy(text: str) -> str:
    text = _SPACED_GROUP.sub("", text.strip().lower().replace("\N{MINUS SIGN}", "-"))
    return re.sub(r"(?<=\d)d(?=[-+]?\d+$)", "e", text)


def _decimal_mark(text: str) -> str | None:
    """Return the last mark, unless it is repeated and so separates thousands."""
    marks = re.findall("[.,]", text)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else None
