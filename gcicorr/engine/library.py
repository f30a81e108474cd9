"""Finding and loading the references that a step asks for."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self

from gcicorr.caldb.catalog import WITHDRAWN, Catalog, Entry, measured_first, nearest_before
from gcicorr.caldb.database import Database
from gcicorr.core.checksums import SHORT, file_digest, object_digest
from gcicorr.core.errors import (
    CalibrationWarning,
    ConfigError,
    GcicorrWarning,
    InputError,
    MissingReferenceError,
    collect_warnings,
    naming,
    warn,
)
from gcicorr.engine.plugins.registry import registry
from gcicorr.engine.references import References
from gcicorr.instrument.observation import Selector
from gcicorr.references.base import Reference

CALDB_VARIABLE = "GCICORR_CALDB"

_KEPT_OF_A_KIND = 4
"""References stay in memory for two channels, both as they are and as a product recorded them."""

_Files = tuple[tuple[Path, str], ...]
"""The path and the SHA-256 of each file that makes up one reference."""
_Loaded = tuple[Reference, list[GcicorrWarning]]


class NoReferenceError(MissingReferenceError):
    """No file of a kind suits an image. The `remedy` ends the message."""

    def __init__(self, kind: str, selector: Selector, remedy: str) -> None:
        super().__init__(kind, selector, remedy)
        self.kind, self.selector, self.remedy = kind, selector, remedy

    def __str__(self) -> str:
        return f"no {self.kind} reference for {self.selector}: {self.remedy}"


@dataclass(frozen=True)
class Library:
    """Where references come from: overrides first, then the database.

    Attributes
    ----------
    overrides
        For each kind: a file, an object, or a list of the ``name@checksum`` that a product records.
    producers
        For each kind, the calibration that makes it in the pipeline, in the order in which they run.
        Its results are preferred. Outside a pipeline this is None, and each kind's `made_by` counts.
    skipped
        The kinds whose calibration the pipeline skips.
    hidden
        The kinds of which only the files that users added are found; see `before`.
    """

    catalog: Catalog = field(default_factory=Catalog)
    overrides: Mapping[str, Any] = field(default_factory=dict)
    producers: Mapping[str, str] | None = None
    skipped: frozenset[str] = frozenset()
    hidden: frozenset[str] = frozenset()

    @classmethod
    def open(cls, caldb: str | os.PathLike[str] | None) -> Self:
        """Return a snapshot of a database; by default the one that ``GCICORR_CALDB`` names, if any."""
        if (root := caldb_path(caldb)) is None or (root.is_dir() and not any(root.iterdir())):
            return cls()
        with Database(root) as database:
            return cls(database.catalog())

    def overridden(self, overrides: Mapping[str, Any]) -> Self:
        """Return a library in which these overrides come first."""
        return replace(self, overrides={**self.overrides, **overrides}) if overrides else self

    def before(self, kind: str) -> Self:
        """Return the library for the calibration that makes `kind`, and for the slots that prepare its input.

        It hides the results of that calibration and of all later ones. Nothing then depends on its own
        result, so a rerun changes nothing.
        """
        order = list(self.producers or ())
        return replace(self, hidden=frozenset(order[order.index(kind) :] if kind in order else [kind]))

    def labels(
        self, needed: Iterable[str], optional: Iterable[str], selector: Selector
    ) -> dict[str, list[str]]:
        """Return, by kind, the ``name@checksum`` of each file that `load` would use. None is read."""
        return {kind: _labels(found) for kind, found in self._locate_all(needed, optional, selector).items()}

    def load(self, needed: Iterable[str], optional: Iterable[str], selector: Selector) -> References:
        """Return the references for one image, after checking their channel and age."""
        loaded, used = {}, {}
        for kind, found in self._locate_all(needed, optional, selector).items():
            used[kind] = _labels(found)
            loaded[kind] = found if isinstance(found, Reference) else read_entries(kind, found)
            _check(
                loaded[kind], "the given object" if isinstance(found, Reference) else found[-1].name, selector
            )
        return References(loaded, used)

    def _locate_all(
        self, needed: Iterable[str], optional: Iterable[str], selector: Selector
    ) -> dict[str, tuple[Entry, ...] | Reference]:
        found = {kind: self._locate(kind, selector) for kind in (*needed, *optional)}
        for kind in needed:
            if not found[kind]:
                raise NoReferenceError(kind, selector, self._remedy(kind, selector))
        return {kind: entries for kind, entries in found.items() if entries}

    def _remedy(self, kind: str, selector: Selector) -> str:
        for entry in reversed(self.catalog.entries):
            if (entry.kind, entry.status) == (kind, WITHDRAWN) and entry.channel in (None, selector.channel):
                restore = f"'gcicorr caldb restore {entry.id}'"
                return f"{entry.name} is withdrawn; give {restore}, or {kind_of(kind).hint}"
        return kind_of(kind).hint

    def _locate(self, kind: str, selector: Selector) -> tuple[Entry, ...] | Reference:
        if (override := self.overrides.get(kind)) is not None:
            return self._override(kind, override)
        cls = kind_of(kind)
        candidates = self._candidates(cls, selector)
        if cls.cumulative:
            return tuple(candidates)
        best = _for_the_date(candidates, selector.time)
        return (best,) if best else ()

    def _candidates(self, cls: type[Reference], selector: Selector) -> list[Entry]:
        """Return the files among which the date decides."""
        found = self.catalog.active(cls.kind, selector)
        supplied = [entry for entry in found if entry.producer is None]
        if cls.kind in self.hidden:
            found = supplied
        if cls.refinable:
            producer = cls.made_by if self.producers is None else self.producers.get(cls.kind)
            runs = producer is not None and cls.kind not in self.skipped
            fitted = [entry for entry in found if runs and entry.producer == producer]
            if (fit := nearest_before(fitted, selector.time)) and fit.coverage and selector.time:
                # A fit cannot have refined a file that begins after its last frame.
                last, now = fit.coverage.last, selector.time
                fitted += [
                    entry for entry in measured_first(supplied) if entry.time and last < entry.time <= now
                ]
            return measured_first(fitted or supplied or found)
        producer = (self.producers or {}).get(cls.kind, cls.made_by)
        found = found if cls.merges_standins else measured_first(found)
        return [entry for entry in found if entry.producer in (None, producer)] or found

    def _override(self, kind: str, value: Any) -> tuple[Entry, ...] | Reference:
        if isinstance(value, str | os.PathLike):
            return (_loose_entry(kind, Path(value)),)
        if is_pinned(value):
            return tuple(self._pinned(kind, label) for label in value)
        return value if isinstance(value, kind_of(kind)) else kind_of(kind).from_object(value)

    def _pinned(self, kind: str, label: str) -> Entry:
        name, _, checksum = label.rpartition("@")
        entry = self.catalog.cited(kind, label)
        if entry is None and Path(name).is_absolute() and Path(name).is_file():
            entry = _loose_entry(kind, Path(name))
        if entry is not None and entry.sha256[:SHORT] == checksum:
            return replace(entry, name=name)
        raise MissingReferenceError(
            f"the recorded {kind} reference {label} is not in the database; give --override_{kind}=FILE"
        )


def caldb_path(caldb: str | os.PathLike[str] | None) -> Path | None:
    """Return the database that the user named, directly or through the environment."""
    named = caldb or os.environ.get(CALDB_VARIABLE)
    return Path(named).expanduser() if named else None


def required_caldb(caldb: str | os.PathLike[str] | None) -> Path:
    """Return what `caldb_path` does, for work that cannot be done without a database."""
    if (root := caldb_path(caldb)) is None:
        raise ConfigError(f"name the calibration database with --caldb DIR or {CALDB_VARIABLE}")
    return root


def is_pinned(override: object) -> bool:
    """Say whether an override is a product's list of ``name@checksum``."""
    return isinstance(override, list) and all(isinstance(item, str) for item in override)


def is_override(citation: str) -> bool:
    """Say whether a recorded ``name@checksum`` is that of a file or an object from outside the database."""
    return citation.startswith("object@") or Path(citation).is_absolute()


def kind_of(kind: str) -> type[Reference]:
    """Return the class of a kind of reference."""
    return registry().find(kind, "reference")


def _loose_entry(kind: str, path: Path) -> Entry:
    if not path.is_file():
        raise ConfigError(f"{path}: no such file, given as the {kind} reference")
    status = path.stat()
    sha256 = _digest(path.resolve(), (status.st_ino, status.st_size, status.st_ctime_ns))
    return Entry(0, kind, str(path.resolve()), sha256, path.resolve())


@lru_cache(maxsize=64)
def _digest(path: Path, _version: tuple[int, ...]) -> str:
    return file_digest(path)


def _labels(found: tuple[Entry, ...] | Reference) -> list[str]:
    if isinstance(found, Reference):
        return [f"object@{object_digest(found)[:SHORT]}"]
    return [entry.citation for entry in found]


def read_entries(kind: str, entries: Iterable[Entry]) -> Reference:
    """Return the reference in a file, or in several of a cumulative kind, after checking their checksums."""
    read = _cached_reader(kind_of(kind))  # type: ignore[arg-type]  # A class is hashable.
    reference, warnings = read(tuple((entry.path, entry.sha256) for entry in entries))
    for warning in warnings:
        warn(warning)
    return reference


@cache
def _cached_reader(cls: type[Reference]) -> Callable[[_Files], _Loaded]:
    """Return a function that reads one kind. Each kind has its own cache, since a map is large."""

    def read_one(path: Path, sha256: str) -> _Loaded:
        if not path.is_file() or file_digest(path) != sha256:
            raise ConfigError(
                f"{path}: this {cls.kind} file is missing or damaged; run 'gcicorr caldb verify'"
            )
        with collect_warnings() as warnings, naming(path):
            return cls.read(path), warnings

    # The lists of a cumulative kind differ in their last files alone, and may have one for each day.
    read_part = lru_cache(maxsize=1024)(read_one) if cls.cumulative else read_one

    @lru_cache(maxsize=_KEPT_OF_A_KIND)
    def read(files: _Files) -> _Loaded:
        parts, warnings = zip(*(read_part(*file) for file in files), strict=True)
        return parts[0] if len(parts) == 1 else cls.merge(parts), [each for some in warnings for each in some]

    return read


def _for_the_date(entries: list[Entry], time: datetime | None) -> Entry | None:
    """Do what `nearest_before` does, but let a file that has ended yield to one that holds, or is nearer."""
    ended: dict[Entry, datetime] = {}
    while (best := nearest_before([entry for entry in entries if entry not in ended], time)) and time:
        if len(entries) == 1 or (until := _end_of(best, time)) is None or time < until:
            break
        ended[best] = until
    if not ended or time is None:
        return best
    latest = max(ended, key=ended.__getitem__)
    is_nearer = best is not None and (best.time is None or best.time - time < time - ended[latest])
    return best if is_nearer else latest


def _end_of(entry: Entry, time: datetime) -> datetime | None:
    """Return the end that a file states, if a user added it and it has begun by this time."""
    if entry.producer or entry.time is None or entry.time > time:
        return None
    try:
        with collect_warnings():
            return read_entries(entry.kind, [entry]).until
    except ConfigError:  # The damage is reported if the file is used.
        return None


def _check(reference: Reference, name: str, selector: Selector) -> None:
    for own, wanted in ((reference.channel, selector.channel), (reference.filter, selector.filter)):
        if own and wanted and own != wanted:
            raise InputError(f"{name} is a {reference.kind} for {own}, and the image is {wanted}")
    if reference.time and selector.time:
        days = (selector.time - reference.time).total_seconds() / 86400
        if abs(days) > (reference.max_age or float("inf")) or (days < 0 and reference.max_age is None):
            side = "before" if days > 0 else "after"
            age = f"{abs(days):.0f} days {side} the image"
            warn(CalibrationWarning(f"the {reference.kind} reference ({name}) dates from {age}"))
