"""Writing results from a script, as ``save_results`` asks."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from gcicorr.core.checksums import SHORT, fingerprint
from gcicorr.core.errors import ConfigError
from gcicorr.core.frame import Frame
from gcicorr.core.provenance import read_records
from gcicorr.engine import files
from gcicorr.engine.pipeline.slot import as_bool
from gcicorr.geometry.clock import stamp
from gcicorr.instrument.observation import Selector
from gcicorr.io.atomic import shortened

_MAX_NAME_BYTES = 255


@dataclass(frozen=True)
class Saving:
    """The settings of a call that say what is written, and where. They are named as in stpipe."""

    save_results: bool | None = None
    output_dir: Path | None = None
    output_file: Path | None = None
    suffix: str | None = None
    overwrite: bool = False

    @classmethod
    def taken_from(cls, settings: dict[str, Any], *, but: Collection[str] = ()) -> Self:
        """Remove these settings from a call's and return them, `but` for a step's own parameters."""
        names = [each.name for each in fields(cls) if each.name in settings and each.name not in but]
        given = {name: value for name in names if (value := settings.pop(name)) is not None}
        for name in given.keys() & {"save_results", "overwrite"}:
            given[name] = as_bool(name, given[name])
        for name in given.keys() & {"output_dir", "output_file"}:
            given[name] = Path(given[name]).expanduser()
        if "suffix" in given:
            check_suffix(given["suffix"])
        return cls(**given)

    def path(self, stem: str, suffix: str) -> Path:
        """Return the file for an image after the slot or the pipeline that has this suffix."""
        return (self.output_dir or Path()) / fits_name(stem, suffix)

    def result_path(self, stem: str, suffix: str, *, slots_save: bool) -> Path | None:
        """Return the result's file, if it is wanted. Naming a place that no slot uses asks for it."""
        implied = self.output_file or self.suffix or (self.output_dir and not slots_save)
        if not (implied if self.save_results is None else self.save_results):
            return None
        if self.output_file is None:
            return self.path(stem, self.suffix or suffix)
        path = (self.output_dir or Path()) / self.output_file
        return path if path.suffix else path.with_suffix(".fits")

    def write(self, frame: Frame, target: Path, source: Path | None) -> None:
        """Write an image, but never over the file that it came from."""
        if source is not None and target.exists() and target.samefile(source):
            raise ConfigError(f"{target}: this is the input, and inputs are never overwritten")
        files.write(frame, target, overwrite=self.overwrite)


def check_suffix(suffix: str) -> None:
    """Refuse an ending that would take a product out of its folder, or that file systems dislike."""
    if not re.fullmatch(r"[\w.+ -]+", str(suffix)):
        raise ConfigError(f"suffix '{suffix}' cannot be part of a file name")


def fits_name(stem: str, suffix: str) -> str:
    """Return ``STEM_SUFFIX.fits``. If that is too long, a checksum replaces the end of the stem."""
    name = f"{stem}_{suffix}.fits"
    if len(os.fsencode(name)) <= _MAX_NAME_BYTES:
        return name
    ending = f"~{fingerprint(stem)[:8]}_{suffix}.fits"
    return shortened(stem, max(_MAX_NAME_BYTES - len(os.fsencode(ending)), 0)) + ending


def file_stem(path: Path, history: Iterable[str]) -> str:
    """Return a file's name without its extension, and without its level or the last step in `history`."""
    stem = re.sub(r"(\.(fits?|fts|nc4?))?(\.(gz|fz|bz2))?$", "", path.name, flags=re.IGNORECASE)
    stem = path.stem if stem == path.name else stem
    endings = "|".join(re.escape(name) for name in ("l1b", "l1c", *history))
    return re.sub(f"_({endings})$", "", stem, flags=re.IGNORECASE)


def image_stem(frame: Frame, source: Path | None) -> str:
    """Return how the names of an image's products begin: as its file's, or else with its channel and time."""
    if source is not None and source.suffix.lower() not in files.NETCDF_SUFFIXES:
        records = read_records(frame.meta)
        return file_stem(source, (name for record in records for name in (record.slot, record.step)))
    selector = Selector.from_header(frame.meta)
    if selector.channel and selector.time:
        return f"gci_{selector.channel.lower()}_{stamp(selector.time)}"
    return f"image_{hashlib.sha256(frame.data.tobytes()).hexdigest()[:SHORT]}"
