"""Knowing the files that analysis wrote, so that they are no inputs, and that nothing else is replaced."""

import os
import re
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from tempfile import TemporaryFile

from gcicorr.core.errors import ConfigError, InputError
from gcicorr.io.netcdf.conventions import result_kind_of
from gcicorr.io.netcdf.file import is_netcdf, open_netcdf

_MARK = re.compile(r"gcicorr_(\w+)_format")
"""The attribute or key, such as ``gcicorr_time_series_format``, that states a file's kind and version."""

_HEADINGS = {
    "time_series": "time,channel,filter,inner,outer,radius,azimuth,sector,pixels,mean,error,systematic,even_",
    "responsivity": "channel,filter,wavelength,responsivity,date,error,change,change_error,",
    "profile": "inner,outer,radius,mean,error,systematic,systematic_shared,systematic_own",
}
"""How each of our CSV files begins. It has no other place for a mark, since ``Table.read`` must open it."""

FIGURE_SUFFIXES = (".png", ".pdf")

_HEADER_BYTES, _SIGNED_WITHIN = 65536, 512
"""The bytes at an end of a file in which its mark is looked for, and its signature."""


def format_key(kind: str) -> str:
    """Return the attribute or key that holds the version of a kind of file."""
    return f"gcicorr_{kind}_format"


def kind_of(path: Path) -> str | None:
    """Return the kind of result that gcicorr wrote to a file, such as ``time_series``; else None."""
    try:
        if is_netcdf(path):
            with open_netcdf(path) as dataset:
                marks = [_MARK.fullmatch(name) for name in dataset.ncattrs()]
                return next((mark[1] for mark in marks if mark), result_kind_of(dataset))
        with path.open("rb") as file:
            start = file.read(_HEADER_BYTES).decode(errors="replace")
            if start.startswith("%PDF"):  # Its keywords are near its end.
                file.seek(max(path.stat().st_size - _HEADER_BYTES, 0))
                start += file.read().decode(errors="replace")
    except (InputError, OSError):
        return None
    if start.startswith(("# %ECSV", "\ufffdPNG", "%PDF", "SIMPLE  =")) and (mark := _MARK.search(start)):
        return mark[1]
    return next((kind for kind, heading in _HEADINGS.items() if start.startswith(heading)), None)


def is_result(path: Path) -> bool:
    """Say whether a file is a light curve, a profile or another result of analysis."""
    return kind_of(path) is not None


def check_target(path: Path, kind: str, suffixes: Collection[str], *, overwrite: bool) -> None:
    """Raise `ConfigError` unless a result can be written to `path`. One of its kind is replaced."""
    if path.suffix.lower() not in suffixes:
        raise ConfigError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    _check_writable(path, kind.replace("_", " "), lambda: overwrite or kind_of(path) == kind)


def check_signed_target(path: Path, signature: bytes, noun: str, *, overwrite: bool) -> None:
    """Do as `check_target` for a report or a movie, which has our `signature` near one of its ends."""

    def is_signed() -> bool:
        with path.open("rb") as file:
            start = file.read(_SIGNED_WITHIN)
            file.seek(-len(start), os.SEEK_END)
            return signature in start + file.read()

    _check_writable(path, noun, lambda: overwrite or is_signed())


def _check_writable(path: Path, noun: str, may_replace: Callable[[], bool]) -> None:
    """Raise `ConfigError` now, before any work, if writing would fail or would replace a stranger's file."""
    try:
        if path.is_dir():
            raise ConfigError(f"{path}: this is a folder, so the {noun} cannot be written")
        if path.exists() and not may_replace():
            raise ConfigError(f"{path}: this is no {noun} file of gcicorr's; give --overwrite to replace it")
        TemporaryFile(dir=next(folder for folder in path.absolute().parents if folder.exists())).close()
    except OSError as error:
        raise ConfigError(f"{path}: cannot write the {noun} there: {error.strerror}") from error


def spare_inputs(target: Path, inputs: Iterable[Path]) -> None:
    """Raise `ConfigError` if a file that is to be written is one of the inputs."""
    if target.exists() and any(path.exists() and os.path.samefile(path, target) for path in inputs):
        raise ConfigError(f"{target}: this is an input, and inputs are never overwritten")
