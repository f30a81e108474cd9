"""The files of NASA's OMNI, of the World Data Center for Geomagnetism in Kyoto, and of CelesTrak.

Each reader takes the lines of a file, and returns its indices, or none if the file is not of its kind.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import TypeVar

import numpy as np

from gcicorr.analysis.indices.index import DAY, HOUR, Index, index_name, is_fill
from gcicorr.core.errors import InputError

T = TypeVar("T")

_OMNI_RECORD = re.compile(r"\s*(19|20)\d\d\s+\d{1,3}\s+\d{1,2}\s")
_OMNI_WORDS = {
    "dst": 41,
    "kp": 39,
    "ap": 50,
    "ae": 42,
    "al": 53,
    "au": 54,
    "bz": 17,
    "speed": 25,
    "pressure": 29,
    "f107": 51,
    "sunspots": 40,
    "lyman_alpha": 56,
}
"""The word, from 1, of each index in a record of OMNI2. It has 55 words, and 57 in the extended files."""

_OMNI_LENGTHS = range(55, 58)

_WDC_DAY = re.compile(r"(DST|A[ELUO] )([ \d]\d)([ \d]\d)\*([ \d]\d).{4}(19|20|  )")
_WDC_HOUR = re.compile(r"(?:AEALAOAU|ASYSYM).{4,6}?(\d\d)(\d\d)(\d\d)([A-Z])(\d\d)(A[ELUO] |ASY|SYM)")
_FIRST_WDC_YEAR = 57
"""The indices begin in 1957, which settles the century of a two-digit year."""

_CELESTRAK_LENGTH = 33
_CELESTRAK_WORDS = {"kp": slice(5, 13), "ap": slice(14, 22), "sunspots": slice(25, 26)}
"""The fields of a day at CelesTrak, where the date takes three. Kp and ap have a value every 3 hours."""


def read_omni2(lines: Sequence[str]) -> list[Index]:
    """Return the indices of an OMNI2 file, such as ``omni2_2026.dat``."""
    first = next((line for line in lines if _OMNI_RECORD.match(line)), "")
    if (length := len(first.split())) not in _OMNI_LENGTHS:
        return []
    columns = {name: word - 1 for name, word in _OMNI_WORDS.items() if word <= length}
    return _omni_indices(lines, columns, length, 3)


def read_omniweb(lines: Sequence[str]) -> list[Index]:
    """Return the indices of a listing from OMNIWeb's form, whose columns are numbered above it."""
    heading = next((n for n, line in enumerate(lines) if re.match(r"\s*Y\w+ +DOY +HR( +MN)? +1\b", line)), 0)
    titles = [match[1] for line in lines[:heading] if (match := re.match(r"\s*\d+ +([A-Za-z].*)", line))]
    if not titles or (stamp := len(lines[heading].split()) - len(titles)) not in (3, 4):
        return []
    columns = {index_name(title.replace("*10", "")): stamp + number for number, title in enumerate(titles)}
    return _omni_indices(lines, columns, stamp + len(titles), stamp)


def read_wdc(lines: Sequence[str]) -> list[Index]:
    """Return Kyoto's hourly Dst or AE, which have a record a day, or its minute indices, with one an hour."""

    def hourly(line: str) -> tuple[str, np.ndarray, float, np.ndarray]:
        name, year, month, day, century = _WDC_DAY.match(line).groups()  # type: ignore[union-attr]
        start = _seconds(100 * int(century.strip() or 19) + int(year), int(month), int(day))
        values = 100 * int(line[16:20].strip() or 0) + _fixed_fields(line[20:], 24, 4, 9999)
        return index_name(name), start + HOUR * np.arange(24), HOUR, values

    def minutes(line: str) -> tuple[str, np.ndarray, float, np.ndarray]:
        year, month, day, component, hour, name = _WDC_HOUR.match(line).groups()  # type: ignore[union-attr]
        century = 1900 if int(year) >= _FIRST_WDC_YEAR else 2000
        start = _seconds(century + int(year), int(month), int(day), int(hour))
        name = index_name(name + component * (name in ("ASY", "SYM")))
        return name, start + 60.0 * np.arange(60), 60.0, _fixed_fields(line[34:], 60, 6, 99999)

    records = defaultdict(list)
    for pattern, parse in ((_WDC_DAY, hourly), (_WDC_HOUR, minutes)):
        for name, starts, length, values in _records(lines, pattern, parse):
            records[name].append(np.broadcast_arrays(starts, length, values))
    columns = {name: np.hstack(parts) for name, parts in records.items()}
    return [
        Index.of(name, starts, length, values, "nT") for name, (starts, length, values) in columns.items()
    ]


def read_celestrak(lines: Sequence[str]) -> list[Index]:
    """Return Kp, ap, the sunspot number and F10.7 at 1 au of CelesTrak's text or CSV. Forecasts stay out."""
    stripped = [line.strip() for line in lines]
    if "BEGIN OBSERVED" in stripped:
        end = stripped.index("END OBSERVED") if "END OBSERVED" in stripped else len(lines)
        lines, flux = stripped[:end], 26
    elif any(re.match(r"DATE,BSRN,ND,KP1,", line, re.IGNORECASE) for line in stripped):
        lines, flux = ["" if re.search(",PR[DM],", line) else line for line in stripped], 27
    else:
        return []

    def parse(line: str) -> tuple[float, list[float]]:
        words = _words(re.split(r"[-,]|\s+", line), _CELESTRAK_LENGTH)
        return _seconds(*map(int, words[:3])), [float(word or "nan") for word in words[: flux + 1]]

    if not (records := list(_records(lines, re.compile(r"\d{4}[- ]"), parse))):
        raise InputError("it has no observed day in CelesTrak's form; give the file as it was downloaded")
    days, table = (np.array(each) for each in zip(*records, strict=True))
    indices = []
    for name, words in (_CELESTRAK_WORDS | {"f107": slice(flux, flux + 1)}).items():
        values = table[:, words] / (10 if name == "kp" else 1)
        step = DAY / values.shape[1]
        indices.append(Index.of(name, days[:, None] + step * np.arange(values.shape[1]), step, values))
    return indices


def _omni_indices(lines: Sequence[str], columns: dict[str, int], length: int, stamp: int) -> list[Index]:
    """Read records of `length` words, whose first `stamp` are the year, its day, the hour and any minute."""

    def value(name: str, word: str) -> float:
        number = float(word) / (10 if name == "kp" else 1)
        return np.nan if is_fill(name, number) else number

    def parse(line: str) -> list[float]:
        words = _words(line.split(), length)
        year, day, *clock = map(int, words[:stamp])
        start = _seconds(year, 1, 1, *clock) + (day - 1) * DAY
        return [start, *(value(name, words[column]) for name, column in columns.items())]

    starts, *values = np.reshape(list(_records(lines, _OMNI_RECORD, parse)), (-1, len(columns) + 1)).T
    # The daily and 27-day means have the same records.
    step = min(np.diff(np.unique(starts)), default=HOUR)
    return [Index.of(name, starts, step, each) for name, each in zip(columns, values, strict=True)]


def _records(lines: Sequence[str], start: re.Pattern[str], parse: Callable[[str], T]) -> Iterator[T]:
    """Yield what `parse` makes of each line that starts as a record does."""
    for number, line in enumerate(lines, 1):
        if start.match(line):
            try:
                yield parse(line)
            except ValueError as error:
                raise InputError(f"line {number} is cut short or damaged: {error}") from None


def _words(words: list[str], length: int) -> list[str]:
    if len(words) != length:
        raise ValueError(f"it has {len(words)} fields, not {length}")
    return words


def _fixed_fields(text: str, count: int, width: int, fill: int) -> np.ndarray:
    """Return whole numbers that may touch, as in ``-105-112``; NaN for `fill`."""
    if len(text.rstrip()) < count * width:
        raise ValueError(f"it has fewer than {count} values of {width} characters")
    values = np.array([int(text[start : start + width]) for start in range(0, count * width, width)])
    return np.where(values >= fill, np.nan, values)


def _seconds(year: int, month: int, day: int, hour: int = 0, minute: int = 0) -> float:
    return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()
