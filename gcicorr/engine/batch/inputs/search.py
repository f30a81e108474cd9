"""Finding the images in the files and folders that a user names."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from gcicorr.core.errors import InputError
from gcicorr.engine.batch.inputs.duplicates import newest_days, one_of_each
from gcicorr.engine.batch.inputs.source import Source, scan
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers, attempt
from gcicorr.engine.files import split_index
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.netcdf.conventions import result_kind


@dataclass
class _Wanted:
    """A file, and which of its images the user asked for. `indices` is None for all of them."""

    path: Path
    from_folder: bool
    indices: set[int] | None


def gather(
    inputs: Iterable[Path],
    workers: Workers,
    tally: Tally,
    *,
    checksums: bool = True,
    ignore: Callable[[Path], bool] = lambda path: False,
    unique: bool = True,
) -> list[Source]:
    """Return the images of the inputs, in an order that does not depend on theirs.

    Parameters
    ----------
    inputs
        Folders, files, and single images of daily files, as in ``day.nc[1]``.
    checksums
        Whether to read each file whole, for the `digest` that tells if a product is current.
    ignore
        Says which of the files that are found in a folder are no inputs.
    unique
        Whether to keep only `one_of_each` exposure. Older versions of a daily file are left out in any case.
    """
    found = {
        each.path: each for each in _expand(inputs, tally) if not (each.from_folder and ignore(each.path))
    }
    # Workers get absolute paths, since a cluster's have another working directory.
    wanted = {path.absolute(): found[path] for path in newest_days(sorted(found), tally)}
    sources: list[Source] = []
    results = workers.map(partial(scan, checksum=checksums), wanted)
    for path, outcome in tally.track("Reading headers", results, len(wanted)):
        if outcome.error and wanted[path].from_folder and result_kind(path):
            continue  # A light curve or the like, which was saved beside the images.
        if tally.accept(path, outcome) and outcome.value:
            sources += _chosen(outcome.value, wanted[path], tally)
    sources.sort(key=lambda source: (source.path, source.index))
    return one_of_each(sources, tally, workers) if unique else sources


def has_image_suffix(path: Path) -> bool:
    """Say whether a file's name ends as those of some reader's images do."""
    return any(path.name.lower().endswith(tuple(offer.value.suffixes)) for offer in registry().all("reader"))


def image_files(folder: Path) -> list[Path]:
    """Return the visible files of a folder that are named like images."""
    named = filter(has_image_suffix, sorted(folder.iterdir()))
    return [file for file in named if not file.name.startswith(".") and not file.is_dir()]


def _expand(inputs: Iterable[Path], tally: Tally) -> list[_Wanted]:
    """Return each file once, however many paths lead to it."""
    named: dict[str, _Wanted] = {}
    inside: dict[str, _Wanted] = {}
    for given in sorted(inputs):
        if os.path.isdir(given):
            if tally.accept(given, outcome := attempt(_images_in, given)):
                for file in outcome.value or ():
                    inside.setdefault(os.path.realpath(file), _Wanted(file, True, None))
            continue
        path, index = split_index(given)
        wanted = named.setdefault(os.path.realpath(path), _Wanted(path, False, set()))
        wanted.indices = None if index is None or wanted.indices is None else {*wanted.indices, index}
    for real in named.keys() & inside.keys():
        named[real].indices = None
    return list((inside | named).values())


def _images_in(folder: Path) -> list[Path]:
    if images := image_files(folder):
        return images
    raise InputError("the folder holds no FITS or netCDF file (folders inside it are not searched)")


def _chosen(images: list[Source], wanted: _Wanted, tally: Tally) -> list[Source]:
    """Return the images of a file that were asked for. An index that the file lacks is a failure."""
    if wanted.indices is None:
        return [replace(source, from_folder=wanted.from_folder) for source in images]
    count = len(images)
    for index in sorted(index for index in wanted.indices if not -count <= index < count):
        tally.fail(
            f"{wanted.path}[{index}]", f"there is no image {index}: the indices run from 0 to {count - 1}"
        )
    return [source for source in images if wanted.indices & {source.index, source.index - count}]
