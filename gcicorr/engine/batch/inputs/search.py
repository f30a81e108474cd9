"""Finding the images in the files and folders that a user names."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from gcicorr.core.errors import InputError
from gcicorr.engine.batch.inputs.source import Source, scan
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers, attempt
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.netcdf.mission import newer_versions


def gather(
    inputs: Iterable[Path],
    workers: Workers,
    tally: Tally,
    *,
    checksums: bool = True,
    ignore: Callable[[Path], bool] = lambda path: False,
) -> list[Source]:
    """List every image of the inputs, in an order that does not depend on theirs.

    Parameters
    ----------
    checksums
        Whether to read each file whole, for the `digest` that tells if a product is current.
    ignore
        Says which of the files that are found in a folder are no inputs.
    """
    found = {path: inside for path, inside in _expand(inputs, tally).items() if not (inside and ignore(path))}
    paths = _newest_versions(sorted(found), tally)
    sources: list[Source] = []
    # Workers get absolute paths, since a cluster's have another working directory.
    named = {path.absolute(): path for path in paths}
    results = workers.map(partial(scan, checksum=checksums), named)
    for path, outcome in tally.track("Reading headers", results, len(named)):
        if tally.accept(path, outcome):
            sources += [replace(source, from_folder=found[named[path]]) for source in outcome.value or ()]
    return sorted(sources, key=lambda source: (source.path, source.index))


def has_image_suffix(path: Path) -> bool:
    """Say whether a file's name ends as those of some reader's images do."""
    return any(path.name.lower().endswith(tuple(offer.value.suffixes)) for offer in registry().all("reader"))


def image_files(folder: Path) -> list[Path]:
    """Return the visible files of a folder that are named like images."""
    named = filter(has_image_suffix, sorted(folder.iterdir()))
    return [file for file in named if not file.name.startswith(".") and not file.is_dir()]


def _expand(inputs: Iterable[Path], tally: Tally) -> dict[Path, bool]:
    """Return each file once, and whether it was only found in a folder."""
    found: dict[str, tuple[Path, bool]] = {}
    for path in sorted(inputs):
        if not os.path.isdir(path):
            found[os.path.realpath(path)] = path, False
            continue
        outcome = attempt(_images_in, path)
        if tally.accept(path, outcome):
            for file in outcome.value or ():
                found.setdefault(os.path.realpath(file), (file, True))
    return dict(found.values())


def _images_in(folder: Path) -> list[Path]:
    if images := image_files(folder):
        return images
    raise InputError("the folder holds no FITS or netCDF file (folders inside it are not searched)")


def _newest_versions(paths: list[Path], tally: Tally) -> list[Path]:
    """Of several versions of one of the mission's daily files, keep the newest."""
    newer = newer_versions(path.name for path in paths)
    for path in paths:
        if path.name in newer:
            tally.warn(path, f"left out, since {newer[path.name]} is a newer version of that day")
    return [path for path in paths if path.name not in newer]
