"""One reader for tables in CSV, ECSV and FITS, as people and programs write them.

In CSV, the separator can be a comma, semicolon, tab, vertical bar or spaces. Columns can come in any order
and letter case, and unknown ones are ignored. A unit stands in brackets after its column's name, or in a row
under the heading. Titles above the heading, blank lines and ``#`` comments are passed over. The decimal mark
is a point or a comma; ``1,216`` is refused unless the other numbers show that the comma is decimal.
"""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputError, naming
from gcicorr.core.units import parse_unit
from gcicorr.geometry import dates
from gcicorr.instrument import keywords
from gcicorr.io.atomic import atomic_path
from gcicorr.io.fits.file import open_fits, reference_type
from gcicorr.io.signatures import is_fits
from gcicorr.io.tables import numbers
from gcicorr.io.text import read_text

_SEPARATORS = ",;\t| "
_MAX_TITLE_LINES = 200
_MAX_HEADING_LENGTH = 10_000
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_HEADING = re.compile(r"(?P<name>.*?)\s*(?:[(\[](?P<unit>.*)[)\]])?", re.DOTALL)
_COMMENT = re.compile(r'\s*"?#(?![A-Z/0]+[!?])')  # But not a spreadsheet's error, such as #DIV/0!.
_WORD = re.compile(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])?')


@dataclass(frozen=True)
class Layout:
    """How to find one kind of table in a file.

    Attributes
    ----------
    kind
        The REFTYPE that a FITS file may state.
    columns
        For each column, the names that it can have, in lower case and with letters and digits only.
    is_heading
        Whether a row that names these columns is the heading. It need not have all that are required.
    headless
        The heading to assume if this is the first row, or None if it is no row of such a table.
    """

    kind: str
    columns: Mapping[str, Sequence[str]]
    is_heading: Callable[[set[str]], bool]
    headless: Callable[[Sequence[str]], Sequence[str] | None] = lambda row: None

    def identify(self, heading: str) -> str | None:
        """Return the column that a heading names."""
        name, _ = split_heading(heading)
        return next((column for column, names in self.columns.items() if name in names), None)

    def matches(self, headings: Sequence[str]) -> bool:
        """Say whether these are the headings of such a table."""
        return self.is_heading({column for column in map(self.identify, headings) if column})


@dataclass
class Column:
    """One column: its name from `split_heading`, its unit as written, and a text or float for each row."""

    name: str
    unit: str
    cells: list[str | float]


@dataclass
class Table:
    """The known columns of a table. `places` says where each row is, as in ``line 7``."""

    columns: dict[str, Column]
    places: list[str]
    meta: dict[str, Any] = field(default_factory=dict)

    def require(self, *names: str) -> None:
        """Raise `InputError` if the table lacks one of these columns, or has no rows."""
        if missing := [name for name in names if name not in self.columns]:
            raise InputError(f"the table has no {missing[0]} column; it needs {', '.join(names)}")
        if not self.places:
            raise InputError("the table has no rows")

    def convert(self, name: str, function: Callable[[Any], Any]) -> list[Any]:
        """Return a function of each cell of a column. Its `InputError` gets the row and the column."""
        results = []
        for place, cell in zip(self.places, self.columns[name].cells, strict=True):
            try:
                results.append(function(cell))
            except InputError as error:
                raise InputError(f"{place}, {name}: {error}") from None
        return results

    def number(self, cell: str | float) -> float:
        """Return the value of a cell, with NaN for a missing one."""
        return numbers.to_number(cell, self._marks) if isinstance(cell, str) else cell

    def standin(self) -> list[bool]:
        """Say for each row whether it is a stand-in, by the standin column or the STANDIN keyword."""
        whole = keywords.is_set(self.meta.get("STANDIN"))
        cells = self.columns["standin"].cells if "standin" in self.columns else [""] * len(self.places)
        return [whole or keywords.is_set(cell) for cell in cells]

    @cached_property
    def _marks(self) -> set[str]:
        cells = (cell for column in self.columns.values() for cell in column.cells)
        return numbers.decimal_marks(cell for cell in cells if isinstance(cell, str))


def holds_table(path: Path, layout: Layout) -> bool:
    """Say whether a file is meant as such a table, even if its rows have faults."""
    try:
        if is_fits(path):
            with open_fits(path) as hdus:
                kind = reference_type(hdus)
                return kind == layout.kind if kind else _table_hdu(hdus, layout) is not None
        return _find_heading(read_text(path).split("\n", _MAX_TITLE_LINES), layout) is not None
    except InputError:
        return False


def read_table(path: Path, layout: Layout) -> Table:
    """Return the known columns of the table in a CSV, ECSV or FITS file."""
    with naming(path):
        if is_fits(path):
            return _from_fits(path, layout)
        lines = read_text(path).split("\n")
        return _from_ecsv(lines, layout) if lines[0].startswith("# %ECSV") else _from_lines(lines, layout)


def to_table(source: Any, layout: Layout) -> Table:
    """Return the known columns of an astropy table, or of a mapping from names to sequences."""
    names = list(source.colnames if hasattr(source, "colnames") else source)
    columns = {}
    for column, position in _positions([str(name) for name in names], layout).items():
        values = source[names[position]]
        name, unit = split_heading(str(names[position]))
        columns[column] = Column(name, str(getattr(values, "unit", None) or unit), _cells(values, name))
    lengths = {len(column.cells) for column in columns.values()}
    if len(lengths) > 1:
        raise InputError("the columns differ in length")
    places = [f"row {row + 1}" for row in range(max(lengths, default=0))]
    return Table(
        columns, places, {str(key).upper(): value for key, value in getattr(source, "meta", {}).items()}
    )


def write_csv(path: Path, rows: Sequence[Sequence[object]]) -> None:
    """Write rows, the first of which is the heading, atomically."""
    with atomic_path(Path(path)) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def split_heading(heading: str) -> tuple[str, str]:
    """Return a heading's name, as lower-case letters and digits, and the unit in its brackets."""
    match = _HEADING.fullmatch(heading.strip())
    assert match is not None
    plain = unicodedata.normalize("NFKD", match["name"]).lower()
    return re.sub(r"[^a-z0-9]", "", plain), (match["unit"] or "").strip()


def _from_lines(lines: list[str], layout: Layout) -> Table:
    if (found := _find_heading(lines, layout)) is None:
        raise InputError(f"it is not a {layout.kind} table: no line names its columns")
    start, separator, headings = found
    positions = _positions(headings, layout)
    table = Table({name: Column(*split_heading(headings[i]), []) for name, i in positions.items()}, [])
    for number, cells in _rows(lines, start, separator):
        if cells == headings or not "".join(cells).strip("-="):
            continue
        if any(cells[len(headings) :]):
            raise InputError(f"line {number} has {len(cells)} fields, and the heading {len(headings)}")
        padded = cells + [""] * len(headings)
        if not table.places and _gives_units(cells):
            for name, column in table.columns.items():
                column.unit = padded[positions[name]].strip("[]-") or column.unit
        else:
            table.places.append(f"line {number}")
            for name, column in table.columns.items():
                column.cells.append(padded[positions[name]])
    return table


def _gives_units(cells: list[str]) -> bool:
    """Say whether the row under the heading holds units: some cell is one, and none starts as a number."""
    if any(re.match(r"[-+.]?\d", cell) for cell in cells):
        return False
    return any(parse_unit(cell.strip("[]")) is not None for cell in cells if cell)


def _rows(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and cells. A quoted cell can run over several lines."""
    pending, first = "", start
    for number, line in enumerate(lines[start:], start + 1):
        if not pending and _COMMENT.match(line):
            continue
        pending, first = (f"{pending} {line}", first) if pending else (line, number)
        if pending.count('"') % 2 == 0 or not re.search(rf'(^|[{separator}]) *"([^"]|"")*$', pending):
            yield first, _split(pending, separator)
            pending = ""
        elif number - first > _MAX_TITLE_LINES:
            break
    if pending:
        raise InputError(f"line {first} opens a quote that is never closed")


def _find_heading(lines: list[str], layout: Layout) -> tuple[int, str, list[str]] | None:
    """Return the index of the first line of rows, the separator and the headings.

    A title or a comment can hold the same words as the heading, so the line that names most columns wins.
    """
    splits = [
        (index, separator, _split(line.removeprefix("#"), separator))
        for index, line in enumerate(lines[:_MAX_TITLE_LINES])
        for separator in _SEPARATORS
        if len(line) < _MAX_HEADING_LENGTH and separator in line
    ]
    candidates = []
    for index, separator, cells in splits:
        known = len({layout.identify(cell) for cell in cells} - {None})
        if layout.matches(cells) and (separator != " " or 2 * known > len(cells)):
            candidates.append(((known, not lines[index].startswith("#")), (index + 1, separator, cells)))
    if candidates:
        return max(candidates, key=lambda candidate: candidate[0])[1]
    for index, separator, cells in splits:
        if assumed := layout.headless(cells):
            return index, separator, [*assumed, *[""] * (len(cells) - len(assumed))]
    return None


def _split(line: str, separator: str) -> list[str]:
    line = line.translate(_FULL_WIDTH)
    if separator == " ":
        cells = [word.strip('"') for word in _WORD.findall(line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"a line cannot be split into fields: {error}") from error
    else:
        cells = line.split(separator)
    return [cell.replace("\N{ZERO WIDTH SPACE}", "").strip() for cell in cells]


def _positions(headings: Sequence[str], layout: Layout) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, heading in enumerate(headings):
        if column := layout.identify(heading):
            if column in positions:
                raise InputError(
                    f"two columns give the {column}: {headings[positions[column]]!r} and {heading!r}"
                )
            positions[column] = position
    return positions


def _from_ecsv(lines: list[str], layout: Layout) -> Table:
    from astropy.table import Table as AstropyTable

    with _astropy_errors("ECSV"):
        source = AstropyTable.read(lines, format="ascii.ecsv")
    return to_table(source, layout)


def _from_fits(path: Path, layout: Layout) -> Table:
    from astropy.table import Table as AstropyTable

    with open_fits(path) as hdus:
        if (kind := reference_type(hdus)) not in (None, layout.kind):
            raise InputError(f"it is a {kind} reference, not a {layout.kind} table")
        if (hdu := _table_hdu(hdus, layout)) is None:
            raise InputError(f"it is not a {layout.kind} table: no extension has its columns")
        table = to_table(AstropyTable.read(hdu, astropy_native=True, unit_parse_strict="silent"), layout)
        for column in hdu.columns:
            if column.unit and (name := layout.identify(column.name)):
                table.columns[name].unit = column.unit
        table.meta.setdefault("STANDIN", hdus[0].header.get("STANDIN"))
    return table


def _table_hdu(hdus: fits.HDUList, layout: Layout) -> Any:
    tables = (hdu for hdu in hdus if type(hdu) in (fits.BinTableHDU, fits.TableHDU))
    return next((hdu for hdu in tables if layout.matches(hdu.columns.names)), None)


def _cells(values: Any, name: str) -> list[str | float]:
    if hasattr(values, "isot"):  # An astropy Time, whose own change of scale may download leap seconds.
        return [
            dates.to_text(dates.to_utc(dates.parse(text), values.scale)) for text in np.ravel(values.isot)
        ]
    array = np.atleast_1d(np.asarray(values))
    if array.ndim != 1:
        raise InputError(f"the {name} column has several values in each row")
    missing = np.broadcast_to(getattr(values, "mask", False), array.shape)
    if array.dtype.kind in "fiu":
        return np.where(missing, np.nan, array.astype(float)).tolist()
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in array)
    return ["" if absent else text.strip() for text, absent in zip(texts, missing, strict=True)]


@contextmanager
def _astropy_errors(form: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"it is not valid {form}: {' '.join(str(error).split())[:200]}") from error
