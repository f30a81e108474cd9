"""Where each product goes, checked before any work starts."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gcicorr.core.errors import ConfigError
from gcicorr.core.verdict import Verdict
from gcicorr.engine import files
from gcicorr.engine.batch.inputs import Source, one_of_each
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.saving import check_suffix, file_stem, fits_name
from gcicorr.geometry.clock import stamp
from gcicorr.instrument.observation import Selector, if_stated
from gcicorr.io.atomic import scratch_folder
from gcicorr.io.netcdf.mission import daily_name, file_day, parse_name

FORMATS = ("fits", "netcdf")


@dataclass(frozen=True)
class Naming:
    """How products are named and stored. `radiance` says whether they are L1C, whatever their suffix.

    `version` goes into the names of daily files, in place of the input's. `compress` is for the products
    alone, and not for the images that slots save on the way.
    """

    folder: Path
    suffix: str
    format: str | None = None
    file: Path | None = None
    radiance: bool = False
    version: tuple[int, ...] | None = None
    compress: bool = False

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise ConfigError(f"format '{self.format}' is not one of {', '.join(FORMATS)}")
        check_suffix(self.suffix)
        if self.file and self.file.suffix and self.format not in (None, _format_of(self.file)):
            raise ConfigError(f"{self.file}: the name does not suit the format {self.format}")

    def path(self, source: Source) -> Path:
        """Return the product of an image."""
        netcdf = self.is_netcdf(source)
        if self.file is None:
            return self.folder / self._daily_name(source) if netcdf else self.fits_path(source, self.suffix)
        ending = "" if self.file.suffix else ".nc" if netcdf else ".fits"
        return self.folder / f"{self.file}{ending}"

    def can_name(self, source: Source) -> bool:
        """Say whether an image has what its product's format needs."""
        return source.observation is not None or not self.is_netcdf(source)

    def intermediates(self, source: Source, pipeline: Pipeline) -> dict[Path, int]:
        """Return the files that ``save_results`` asks for, each with the number of slots that make it."""
        slots = enumerate(pipeline.slots, 1)
        return {self.fits_path(source, slot.name): count for count, slot in slots if slot.save_results}

    def is_netcdf(self, source: Source) -> bool:
        """Say whether the product of an image is a netCDF file."""
        if self.file and self.file.suffix:
            return is_daily(self.file)
        return (self.format or source.format) == "netcdf"

    def fits_path(self, source: Source, suffix: str) -> Path:
        """Return a FITS file for an image: its own name, with the last step's suffix replaced."""
        if source.format == "netcdf" or source.count > 1:
            observation, name = source.observation, parse_name(source.path, exact=False)
            prefix = (
                f"CARRUTHERS_GCI-{name.channel}"
                if name and observation
                else file_stem(source.path, source.history)
            )
            stem = f"{prefix}_{stamp(observation.start) if observation else source.index}"
        else:
            stem = file_stem(source.path, source.history)
        return self.folder / fits_name(stem, suffix)

    def _daily_name(self, source: Source) -> str:
        assert source.observation is not None
        name, observation = parse_name(source.path, exact=False), source.observation
        level = "L1C" if self.radiance or source.level == "L1C" else "L1B"
        version = self.version or (name.version if name else (1, 0))
        daily = daily_name(observation.channel, file_day(observation.start), level=level, version=version)
        # What is made from L1C never takes the mission's own name, which its input may have.
        if self.suffix == level.lower() == "l1c" and source.level != "L1C":
            return daily
        ending = self.suffix.removeprefix("l1c_") if level == "L1C" else self.suffix
        return f"{Path(daily).stem}_{ending}.nc"


def is_daily(path: Path) -> bool:
    """Say whether a product is a netCDF file, which holds many images."""
    return path.suffix.lower() in files.NETCDF_SUFFIXES


def without_own_products(sources: Sequence[Source], naming: Naming, pipeline: Pipeline) -> list[Source]:
    """Return the images, but for those that a folder holds only because it is also the output folder."""
    written = {
        os.path.realpath(path)
        for source in sources
        if naming.can_name(source)
        for path in (naming.path(source), *naming.intermediates(source, pipeline))
        if path.name != source.path.name
    }

    def is_own(source: Source) -> bool:
        if pipeline.refines:
            finished = pipeline.refusal(source.state) is not None and bool(source.state.refinement)
        else:
            finished = source.level == "L1C" and (pipeline.makes_radiance or pipeline.is_single_calibration)
        return source.is_earlier_product and (finished or os.path.realpath(source.path) in written)

    return [source for source in sources if not is_own(source)] or list(sources)


def assign(sources: Sequence[Source], naming: Naming, tally: Tally) -> dict[Path, list[Source]]:
    """Return the images of each product. Two different images never get one FITS file."""
    products: dict[Path, list[Source]] = defaultdict(list)
    for source in sources:
        if naming.can_name(source):
            products[naming.path(source)].append(source)
        else:
            tally.fail(source, f"cannot be written as netCDF: {source.problem}")
    return {path: _checked(path, members, tally) for path, members in products.items()}


def _checked(path: Path, members: list[Source], tally: Tally) -> list[Source]:
    """Return the images that go into a file, or raise `ConfigError` if it cannot hold them."""
    if is_daily(path):
        if len({member.selector.channel for member in members}) > 1:
            raise ConfigError(f"{path}: a netCDF file holds one channel, and the inputs have both")
        return members
    members = [source for source in members if not source.is_earlier_product] or members
    if len({source.path.name for source in members}) > 1:  # Such as a file and its compressed copy.
        members = one_of_each(members, tally, as_input=True)
    first, *others = members
    if other := next((other for other in others if not other.is_copy_of(first)), None):
        raise ConfigError(f"{first} and {other} would both be written to {path}")
    return [first]


@dataclass(frozen=True, slots=True)
class StoredImage:
    """What an image in an existing product says of itself: its GCIHASH, its input's name, and its verdict."""

    made_from: str
    input_name: str
    selector: Selector
    verdict: Verdict | None


def check_targets(
    targets: Iterable[Path], inputs: Iterable[Path], workers: Workers, *, overwrite: bool
) -> dict[Path, list[StoredImage]]:
    """Refuse to replace an input, or a file of someone else's. Return the images in our own."""
    read = {_inode(path) for path in set(inputs) if os.path.exists(path)}
    present = [path for path in targets if os.path.exists(path)]
    for path in present:
        if path.is_dir():
            raise ConfigError(f"{path}: this is a folder, so the product cannot be written")
        if _inode(path) in read:
            raise ConfigError(f"{path}: this is an input, and inputs are never overwritten")
    outcomes = dict(workers.map(_stored_images, present))
    for path in present:
        if error := outcomes[path].error:
            raise ConfigError(f"{path}: {error.removeprefix(f'{path}: ')}")
        if not outcomes[path].value and not overwrite:
            raise ConfigError(f"{path}: gcicorr did not write this file; give --overwrite to replace it")
    return {path: images for path in present if (images := outcomes[path].value)}


def _stored_images(path: Path) -> list[StoredImage]:
    return [
        StoredImage(
            str(header.get("GCIHASH", "")),
            str(header.get("GCIINPUT", "")),
            Selector.from_header(header),
            if_stated(files.stated_verdict, header),
        )
        for header in files.product_headers(path) or ()
    ]


def spare_official_files(targets: Iterable[Path]) -> None:
    """Refuse to give a refined product the name of one of the mission's own files."""
    for path in targets:
        if parse_name(path):
            raise ConfigError(f"{path}: a refined product never takes the name of an official file")


@contextmanager
def workspace(folder: Path) -> Iterator[Path]:
    """Make sure that products can be written to a folder, and yield a scratch folder inside it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"{folder}: cannot make the output folder: {error.strerror}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ConfigError(f"{folder}: the output folder is not writable")
    with scratch_folder(folder.absolute()) as scratch:
        yield scratch


def _format_of(path: Path) -> str:
    return "netcdf" if is_daily(path) else "fits"


def _inode(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
