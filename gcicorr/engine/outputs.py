"""Where each product goes, checked before any work starts."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gcicorr.engine import files
from gcicorr.engine.inputs import Source, one_of_each
from gcicorr.engine.tally import Tally
from gcicorr.errors import ConfigError
from gcicorr.geometry.clock import stamp
from gcicorr.io.mission import daily_name, parse_name

FORMATS = ("fits", "netcdf")


@dataclass(frozen=True)
class Naming:
    """How products are named."""

    folder: Path
    suffix: str
    format: str | None = None
    file: Path | None = None

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise ConfigError(f"format '{self.format}' is not one of {', '.join(FORMATS)}")
        if not re.fullmatch(r"[\w.+ -]+", self.suffix):
            raise ConfigError(f"suffix '{self.suffix}' cannot be part of a file name")
        if (
            self.file
            and self.format
            and self.file.suffix
            and is_daily(self.file) != (self.format == "netcdf")
        ):
            raise ConfigError(f"{self.file}: the name does not suit the format {self.format}")

    def path(self, source: Source) -> Path:
        """Return the product of an image."""
        netcdf = self.is_netcdf(source)
        if self.file:
            return self.folder / (
                self.file if self.file.suffix else f"{self.file}{'.nc' if netcdf else '.fits'}"
            )
        return self.folder / self._daily_name(source) if netcdf else self.fits_path(source, self.suffix)

    def is_netcdf(self, source: Source) -> bool:
        """Say whether the product of an image is a netCDF file."""
        if self.file and self.file.suffix:
            return is_daily(self.file)
        return (self.format or source.format) == "netcdf"

    def fits_path(self, source: Source, suffix: str) -> Path:
        """Return a FITS file for an image: its own name, with the last step's suffix replaced."""
        if source.format == "netcdf" or source.count > 1:
            seen, name = source.observation, parse_name(source.path)
            prefix = f"CARRUTHERS_GCI-{name.channel}" if name and seen else _stem(source)
            stem = f"{prefix}_{stamp(seen.start) if seen else source.index}"
        else:
            stem = _stem(source)
        return self.folder / f"{stem}_{suffix}.fits"

    def _daily_name(self, source: Source) -> str:
        assert source.observation is not None
        name, seen = parse_name(source.path), source.observation
        level = "L1C" if self.suffix == "l1c" else "L1B"
        daily = daily_name(
            seen.channel, seen.start.date(), level=level, version=name.version if name else (1, 0)
        )
        return daily if self.suffix == "l1c" else f"{daily.removesuffix('.nc')}_{self.suffix}.nc"


def is_daily(path: Path) -> bool:
    """Say whether a product is a netCDF file, which holds many images."""
    return path.suffix.lower() in files.NETCDF_SUFFIXES


def assign(sources: Sequence[Source], naming: Naming, tally: Tally) -> dict[Path, list[Source]]:
    """Return the images of each product. Two different images never get one FITS file."""
    products: dict[Path, list[Source]] = defaultdict(list)
    for source in sources:
        if naming.is_netcdf(source) and source.observation is None:
            tally.fail(source, f"cannot be written as netCDF: {source.problem}")
        else:
            products[naming.path(source)].append(source)
    for path, members in products.items():
        members[:] = [one for one in members if not one.is_earlier_product] or members
        if is_daily(path):
            members[:] = one_of_each(members).values()
            if len({member.selector.channel for member in members}) > 1:
                raise ConfigError(f"{path}: a netCDF file holds one channel, and the inputs have both")
        elif len({(member.digest, member.index) for member in members}) > 1:
            raise ConfigError(f"{members[0]} and {members[-1]} would both be written to {path}")
        else:
            del members[1:]
    return dict(products)


def check_targets(
    targets: Sequence[Path], inputs: Sequence[Source], *, overwrite: bool
) -> dict[Path, list[str]]:
    """Refuse to replace an input, or a file of someone else's. Return the fingerprints of our own."""
    read = {_inode(source.path) for source in inputs}
    existing = {}
    for path in targets:
        if not path.exists():
            continue
        if path.is_dir():
            raise ConfigError(f"{path}: this is a folder, so the product cannot be written")
        if _inode(path) in read:
            raise ConfigError(f"{path}: this is an input, and inputs are never overwritten")
        if (fingerprints := files.product_fingerprints(path)) is not None:
            existing[path] = fingerprints
        elif not overwrite:
            raise ConfigError(f"{path}: gcicorr did not write this file; give --overwrite to replace it")
    return existing


def make_folder(folder: Path) -> None:
    """Make sure that products can be written to a folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"{folder}: cannot make the output folder: {error.strerror}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ConfigError(f"{folder}: the output folder is not writable")


def _stem(source: Source) -> str:
    stem = re.sub(r"(\.(fits?|fts|nc4?))?(\.(gz|fz|bz2))?$", "", source.path.name, flags=re.IGNORECASE)
    stem = source.path.stem if stem == source.path.name else stem
    endings = "|".join(re.escape(name) for name in ("l1b", "l1c", *source.history))
    return re.sub(f"_({endings})$", "", stem, flags=re.IGNORECASE)


def _inode(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
