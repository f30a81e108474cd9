"""Typed objects that steps share, and the header cards that are their stored form.

The header is the only store, so an object survives whatever the header does: copies, arithmetic, FITS and
netCDF. A plain object has a card for each field. A list of records has a numbered card of JSON for each.
"""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import cache, lru_cache, partial
from itertools import takewhile
from typing import Any, Generic, TypeVar, cast

from astropy.io import fits
from pydantic import TypeAdapter, ValidationError

from gcicorr.core.errors import InputError
from gcicorr.core.header import has_keyword, header_text, set_keyword, stated

T = TypeVar("T")

MAX_RECORDS = 99
"""A record's number has two digits in its keyword."""


def card(keyword: str, comment: str, default: Any = MISSING) -> Any:
    """Declare a field of a frozen dataclass that `Frame.store` keeps in this keyword.

    A field that is None has no card. `Frame.recall` finds the object if every field without a `default`
    has one.
    """
    return field(default=default, metadata={"keyword": keyword, "comment": comment})


def cards(comments: Mapping[str, str]) -> Any:
    """Declare a field that is a tuple, whose elements are kept in these keywords, in order."""
    return field(default=(), metadata={"comments": comments})


def store(header: fits.Header, state: Any, only: Collection[str] | None = None) -> None:
    """Write the cards of a dataclass whose fields are declared with `card`, or `only` some of them."""
    for each in fields(state):
        if only is not None and each.name not in only:
            continue
        value = getattr(state, each.name)
        if "comments" in each.metadata:
            comments, values = each.metadata["comments"], value
        else:
            comments = {each.metadata["keyword"]: each.metadata["comment"]}
            values = () if value is None else (value,)
        for keyword in _leading(header, comments)[len(values) :]:
            del header[keyword]
        for (keyword, comment), element in zip(comments.items(), values, strict=False):
            set_keyword(
                header, keyword, header_text(element) if isinstance(element, str) else element, comment
            )


def recall(header: fits.Header, cls: type[T]) -> T | None:
    """Return the object of this class that a header stores, or None if it stores none."""
    declared = _declared(cls)  # type: ignore[arg-type]  # A class is hashable.
    values = {name: _stored_value(header, each.metadata) for name, each in declared.items()}
    values = {name: value for name, value in values.items() if value is not None}
    if not values or any(each.default is MISSING for name, each in declared.items() if name not in values):
        return None
    try:
        return _adapter(cls).validate_python(values)  # type: ignore[arg-type]
    except ValidationError as error:
        fault = error.errors()[0]
        metadata = declared[str(fault["loc"][0])].metadata
        keyword = metadata.get("keyword") or list(metadata["comments"])[int(fault["loc"][1])]
        raise InputError(f"{keyword} = {fault['input']!r}: {fault['msg'].lower()}") from None


def _stored_value(header: fits.Header, metadata: Mapping[str, Any]) -> object:
    if "keyword" in metadata:
        return stated(header, metadata["keyword"])
    return tuple(stated(header, key) for key in _leading(header, metadata["comments"])) or None


def _leading(header: fits.Header, keywords: Iterable[str]) -> list[str]:
    """Return the keywords up to the first that the header lacks."""
    return list(takewhile(partial(has_keyword, header), keywords))


@dataclass(frozen=True)
class Records(Generic[T]):
    """Where a header keeps a list of dataclasses.

    Attributes
    ----------
    count, prefix
        The keyword of their number, and the six letters that start the keyword of each.
    noun
        What they are, in the plural, for messages and comments.
    """

    cls: type[T]
    count: str
    prefix: str
    noun: str

    def read(self, header: Mapping[str, Any]) -> list[T]:
        """Return the records, in order. They are cached and shared: never change one."""
        try:
            numbers = range(1, self._length(header) + 1)
            texts = (stated(header, f"{self.prefix}{number:02d}") for number in numbers)
            return [_parse(self.cls, text) for text in texts]  # type: ignore[arg-type]
        except (KeyError, TypeError, ValueError) as error:
            cards = f"{self.count} and the {self.prefix} keywords"
            raise InputError(f"the record of its {self.noun} ({cards}) is damaged") from error

    def write(self, header: fits.Header, records: Sequence[T]) -> None:
        """Replace the records."""
        stored = self.read(header)
        for number in range(len(records) + 1, len(stored) + 1):
            del header[f"{self.prefix}{number:02d}"]
        if len(records) != len(stored):
            self._set_length(header, len(records))
        for number, record in enumerate(records, 1):
            if number > len(stored) or record != stored[number - 1]:
                set_keyword(header, f"{self.prefix}{number:02d}", _as_json(record))

    def append(self, header: fits.Header, record: T) -> int:
        """Add one record, and return its number."""
        number = self._length(header) + 1
        self._set_length(header, number)
        set_keyword(header, f"{self.prefix}{number:02d}", _as_json(record))
        return number

    def _length(self, header: Mapping[str, Any]) -> int:
        return cast(int, stated(header, self.count)) if has_keyword(header, self.count) else 0

    def _set_length(self, header: fits.Header, length: int) -> None:
        if length > MAX_RECORDS:
            raise InputError(f"past the limit of {MAX_RECORDS} {self.noun} on one image")
        set_keyword(header, self.count, length, f"Number of {self.noun} recorded")


def _as_json(record: Any) -> str:
    """Return the fields that differ from their defaults, as text that a FITS card can hold."""
    values = {}
    for each in fields(record):
        default = each.default if each.default_factory is MISSING else each.default_factory()
        if (value := getattr(record, each.name)) != default:
            values[each.name] = value
    # FITS gives ' and & a meaning inside long strings; JSON can spell them without either.
    return json.dumps(values, separators=(",", ":")).replace("'", r"\u0027").replace("&", r"\u0026")


@lru_cache(maxsize=256)
def _parse(cls: Any, text: str) -> Any:
    return _adapter(cls).validate_json(text)


@cache
def _declared(cls: Any) -> dict[str, Field[Any]]:
    return {each.name: each for each in fields(cls)}


@cache
def _adapter(cls: Any) -> TypeAdapter[Any]:
    return TypeAdapter(cls)
