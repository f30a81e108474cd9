"""The indices of a user's files, whatever their form, and the choice among them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from gcicorr.analysis.indices.index import KNOWN, Index, index_name
from gcicorr.analysis.indices.plain import read_plain
from gcicorr.analysis.indices.services import read_celestrak, read_omni2, read_omniweb, read_wdc
from gcicorr.core.errors import ConfigError, InputError, naming
from gcicorr.io.signatures import is_fits
from gcicorr.io.text import read_text

_USUAL = ("dst", "sym_h", "kp", "f107")
"""The indices that are drawn unless others are asked for."""

_MAX_UNASKED = 3


@dataclass(frozen=True)
class Indices:
    """All the indices that were read, and the `chosen` ones, which a figure draws."""

    all: tuple[Index, ...]
    chosen: tuple[Index, ...]

    @property
    def driver(self) -> Index:
        """The index against which the lag is measured."""
        return self.chosen[0]


def read_indices(sources: Any, names: str | Iterable[str] | None = None) -> Indices:
    """Return the indices of one or more files or tables, and choose the ones that `names` gives.

    Files of the same index, such as Kyoto's monthly ones, are joined.
    """
    is_one = isinstance(sources, str | PathLike | Mapping) or hasattr(sources, "colnames")
    wanted = [index_name(name) for name in (names.split(",") if isinstance(names, str) else names or ())]
    parts = defaultdict(list)
    for source in [sources] if is_one else sources:
        for index in _read(source, wanted):
            parts[index.name].append(index)
    found = {name: Index.merged(parts[name]) for name in (*KNOWN, *parts) if name in parts}
    if not found:
        raise ConfigError("give at least one file of indices")
    if missing := [name for name in wanted if name not in found]:
        raise ConfigError(f"the files have no index '{missing[0]}'; they have {', '.join(found)}")
    usual = [name for name in _USUAL if name in found]
    if not usual or usual[0] == "f107":  # The Sun's flux drives no storm, so any other index comes first.
        usual = list(found)
    chosen = dict.fromkeys(wanted or usual[:_MAX_UNASKED])
    return Indices(tuple(found.values()), tuple(found[name] for name in chosen))


def _read(source: Any, wanted: Sequence[str]) -> list[Index]:
    if not isinstance(source, str | PathLike):
        return _with_values(read_plain(source, wanted))
    path = Path(source).expanduser()
    with naming(path):
        lines = [] if is_fits(path) else read_text(path).split("\n")
        for reader in (read_wdc, read_celestrak, read_omniweb, read_omni2):
            if indices := reader(lines):
                return _with_values(indices)
        return _with_values(read_plain(path, wanted))


def _with_values(indices: list[Index]) -> list[Index]:
    if not (kept := [index for index in indices if index.values.size]):
        raise InputError("every value of its indices is missing, or is not a number")
    return kept
