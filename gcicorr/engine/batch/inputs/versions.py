"""The versions in the names of the mission's daily files, and of the products that are named after them."""

import re
from collections.abc import Iterable
from dataclasses import replace

from gcicorr.io.netcdf.mission import MissionName, parse_name

_ENDING = re.compile(r"_v\d+(?:\.\d+)*(_\w+)?[^/]*\.nc4?$", re.IGNORECASE)
"""The end of a daily file's name. The group is a product's suffix; a browser's `` (1)`` may follow it."""

_COPY_MARK = re.compile(r"( ?\(\d+\)|( -)? copy( \d+)?)(?=\.)", re.IGNORECASE)
"""What browsers and file managers add to the name of a second copy."""


def original_name(name: str) -> str:
    """Return ``frame.fits`` for ``frame (1).fits`` or ``frame copy.fits``."""
    return _COPY_MARK.sub("", name)


def data_version(name: str | None) -> tuple[int, ...] | None:
    """Return the version that a file's name states, even if it is a product's or a renamed copy's."""
    said = parse_name(name or "", exact=False)
    return said.version if said else None


def is_older(name: str | None, other: str | None) -> bool:
    """Say whether both names state a version, and the first is the lower."""
    first, second = data_version(name), data_version(other)
    return first is not None and second is not None and first < second


def day_of(name: str | None) -> tuple[MissionName, str] | None:
    """Return what all versions and copies of one daily file have in common, or None for any other name."""
    said, ending = parse_name(name or "", exact=False), _ENDING.search(name or "")
    return (replace(said, version=()), (ending[1] or "").lower()) if said and ending else None


def newer_versions(names: Iterable[str]) -> dict[str, str]:
    """Return, for each name of a daily file that another one supersedes, the newest name for that day."""
    days = {name: day for name in sorted(names) if (day := day_of(name))}
    newest = {days[name]: name for name in sorted(days, key=lambda name: data_version(name) or ())}
    return {name: newest[day] for name, day in days.items() if is_older(name, newest[day])}
