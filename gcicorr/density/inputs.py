"""Views from what a user gives: L1C images, files of sightlines, and tables of rays."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from gcicorr.analysis import sunlight
from gcicorr.analysis.outputs import spare_inputs
from gcicorr.analysis.products import Inputs, Products
from gcicorr.analysis.sightline_files import is_sightlines, read_sightlines
from gcicorr.analysis.sightlines import Sightlines, measure_sightlines
from gcicorr.core.errors import ConfigError, InputError, MissingReferenceError
from gcicorr.density.table import is_ray_table, read_views
from gcicorr.density.views import TABLE, View
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.io.netcdf.credit import Attributes, file_credit, merge_credit
from gcicorr.io.netcdf.file import open_netcdf
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.priors.density import DensityPriors
from gcicorr.references.priors import PriorTable
from gcicorr.references.solar_flux import SolarFlux

_G_RANGE = 2e-4, 2e-2  # A factor of 10 either side of the Sun's.
_NO_FLUX = (
    "density needs the solar Lyman-alpha flux: give --solar-flux FILE, with the composite that LISIRD serves "
    "at https://lasp.colorado.edu/lisird/data/composite_lyman_alpha, or --g-factor G (about 2.3e-3)"
)


@dataclass(frozen=True)
class Sunlight:
    """Where g comes from: a `constant`, or else `flux`, a file of sightlines, or the `database`."""

    constant: float | None = None
    flux: SolarFlux | None = None
    database: SolarFlux | None = None

    def __post_init__(self) -> None:
        if self.constant is not None and self.flux:
            raise ConfigError("give either a solar flux or a g-factor, not both")
        if self.constant is not None and not _G_RANGE[0] < self.constant < _G_RANGE[1]:
            raise ConfigError(f"the g-factor must be in 1/s, near 2e-3, and {self.constant:g} is not")

    def require(self) -> None:
        """Refuse to go on, before any image is read, if there is no source."""
        if not (self.constant or self.flux or self.database):
            raise MissingReferenceError(_NO_FLUX)

    def g_factor(self, time: datetime | None, stored: float = np.nan) -> float:
        """Return g at a time, given what a file has `stored`. Raise `InputError` if the flux lacks it."""
        if self.constant:
            return self.constant
        if np.isfinite(stored) and not self.flux:
            return stored
        if time is None:
            raise MissingReferenceError(
                "a table with no time column needs --g-factor G, in 1/s: 5.434e-15 times the line-centre "
                "solar flux of its day, which LISIRD serves; the Sun gives 1.6e-3 to 3e-3"
            )
        self.require()
        if not np.isfinite(found := sunlight.g_factor(self.flux or self.database, time)):
            raise InputError(
                f"the solar flux does not cover {time:%Y-%m-%d}; download a later one from LISIRD"
            )
        return found


@dataclass
class Loader:
    """Reads inputs into `views`, in time order, and keeps their global attributes in `credit`.

    What cannot be read goes to `tally`, and the reasons of each bad image to `left_out`.
    """

    light: Sunlight
    priors: PriorTable
    tally: Tally
    include_bad: bool = False
    views: list[View] = field(default_factory=list)
    credit: Attributes = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def read(self, inputs: Inputs, workers: Workers, spared: Iterable[Path] = ()) -> None:
        """Read every input. The files that are to be written, `spared`, must not be among them."""
        images, files = [], {}
        for item in [inputs] if isinstance(inputs, CCDData | str | PathLike) else inputs:
            path = Path(item).expanduser() if isinstance(item, str | PathLike) else None
            if path and (is_sightlines(path) or is_ray_table(path)):
                files[path.resolve()] = path
            else:
                images.append(item)
        for path in files.values():
            try:
                self._read_file(path)
            except InputError as error:
                self.tally.fail(path, str(error))
        if images:
            self.light.require()
            products = Products(images, workers, self.tally, include_bad=self.include_bad)
            for target in spared:
                spare_inputs(target, products.paths)
            self._add(measure_sightlines(products, self.priors))
            self.credit = merge_credit([self.credit, products.credit])
            self.left_out |= products.left_out
        self.views = _in_order(self.views)

    def _read_file(self, path: Path) -> None:
        if is_sightlines(path):
            self._add(list(read_sightlines(path)))
            with open_netcdf(path) as dataset:
                self.credit = merge_credit([self.credit, file_credit(dataset)])
        else:
            self.views += read_views(path, self.light.g_factor, self.priors.of(DensityPriors))

    def _add(self, images: Iterable[Sightlines]) -> None:
        for image in images:
            info = image.info
            name = f"{info.file or 'an image'} ({info.channel}, {info.time:%Y-%m-%d %H:%M})"
            if info.quality == "bad" and not self.include_bad:
                self.left_out[name] = info.reasons
                self.tally.warn(name, f"left out as bad, since {info.reasons}; --include-bad keeps it")
                continue
            try:
                g_factor = self.light.g_factor(info.time, image.g_factor)
                self.views.append(View.of(image, g_factor, self.priors.of(AnalysisPriors)))
            except InputError as error:
                self.tally.fail(name, str(error))


def _in_order(views: list[View]) -> list[View]:
    """Sort views by time, and keep one of an exposure that both an image and a file of sightlines gave."""
    if len(views) > 1 and any(view.time is None for view in views):
        raise ConfigError("a table with no time column must be the only input; join the tables, or add times")
    unique: dict[Any, View] = {}
    for view in views:
        seconds = round(view.time.timestamp()) if view.time else 0
        unique.setdefault((seconds, view.channel, view.group if view.channel == TABLE else ""), view)
    return [unique[key] for key in sorted(unique)]
