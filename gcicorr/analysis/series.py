"""Light curves: the same rings and sectors, measured in many images."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import QTable, vstack
from astropy.time import Time
from numpy.typing import ArrayLike

from gcicorr.analysis.binned.measurement import Bins, Measurement
from gcicorr.analysis.curves.asymmetry import asymmetries
from gcicorr.analysis.curves.change import Interval, Point, QuietLevel
from gcicorr.analysis.curves.driver import Driver
from gcicorr.analysis.grid import BinGrid, RadiusKind
from gcicorr.analysis.images import rayleigh_per_unit
from gcicorr.analysis.indices.reading import Indices, read_indices
from gcicorr.analysis.products import ImageInfo, Inputs, Products, open_products
from gcicorr.analysis.sources import changed_priors, load_priors, load_solar_flux
from gcicorr.analysis.sunlight import flux_at_earth
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.engine.batch.tally import Progress
from gcicorr.geometry.ephemeris import sun_distance
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.references.priors import PriorTable
from gcicorr.references.solar_flux import LINE_CENTRE_UNIT, SolarFlux

_FIRST_COLUMNS = (
    *("channel", "filter", "inner", "outer", "radius", "azimuth", "sector", "pixels"),
    *("mean", "error", "systematic", "even_mean", "systematic_additive", "systematic_pointing"),
    *("origin", "spoiled", "file", "index"),
)
"""The columns that follow the time, in an order that scripts may rely on."""

_OVER_FLUX = ("mean", "error", "systematic", "even_mean", "systematic_shared", "systematic_own")

_ROWS_AT_ONCE = 5000
"""The rows gathered into one table before it is handed on, which bounds the memory of a long series."""

_NOTABLE_VIEWING = 0.01
"""The false asymmetry from which a user who asks for named halves is warned."""


def time_series(
    inputs: Inputs,
    edges: ArrayLike,
    sectors: int | str = 1,
    *,
    radius: RadiusKind = "tangent",
    interpolated: bool = False,
    solar_flux: Any = None,
    quiet: Any = None,
    index: Any = None,
    index_name: str | None = None,
    include_bad: bool = False,
    priors: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> QTable:
    """Return the mean of rings and sectors in each of many L1C images, ours or official, in time order.

    Each exposure counts once. An input that fails gives a warning and is listed in ``meta["failed"]``, and a
    bad image in ``meta["left_out"]``; if none is left, `InputError` is raised. With `jobs` above 1, call
    this under ``if __name__ == "__main__":``.

    Parameters
    ----------
    inputs
        Files, folders or images.
    edges, sectors, radius, interpolated
        As in `polar_bins`.
    solar_flux
        A file or a table of the solar flux, or a calibration database that has one.
    quiet
        The start and the end of the interval from which ``change`` is measured, as text or as times.
    index, index_name
        Files or tables of geomagnetic or solar indices, and the one, such as ``"ap"``, behind which the
        ``lag`` is measured. The default is Dst, SYM-H or Kp, whichever the files have.
    include_bad
        Whether to keep the images whose quality is ``bad``.
    priors
        A table of priors, a mapping such as ``{"analysis.day_night_gradient": 0.05}``, or a database.
    jobs, scheduler, progress
        As in `gcicorr.process`.

    Returns
    -------
    QTable
        One row for each image and bin, with the ``time`` of mid-exposure and the columns of `polar_bins` in
        Rayleigh. A bin of which the image holds only a part is NaN. :doc:`/analysis` lists all columns.
    """
    series = Series(
        BinGrid.of(edges, sectors, radius),
        interpolated,
        load_solar_flux(solar_flux),
        None if quiet is None else Interval.of(quiet),
        load_priors(priors),
        None if index is None else read_indices(index, index_name),
    )
    with open_products(
        inputs, jobs=jobs, scheduler=scheduler, progress=progress, include_bad=include_bad
    ) as products:
        parts = list(series.measure(products))
    products.check()
    table = vstack(parts, metadata_conflicts="silent")
    table.meta = parts[0].meta | products.omissions
    return table


class _Row(NamedTuple):
    """One image: its bins, each ring's asymmetries, and the solar flux at Earth or NaN."""

    info: ImageInfo
    bins: Bins
    ratios: dict[str, np.ndarray]
    flux: float

    def point(self, suffix: str) -> Point:
        """Return its point on the curve of the radiance, or with a `suffix` on that over the flux."""
        return Point(self.info, self.bins, 1 / self.flux if suffix else 1.0)


@dataclass
class _Overview:
    """What must be known of all images before the first row is written."""

    kinds: dict[str, None] = field(default_factory=dict)
    quiet: dict[str, list[_Row]] = field(default_factory=lambda: defaultdict(list))
    ever_whole: dict[str, np.ndarray] = field(default_factory=dict)
    viewing: float = 0.0
    driver: Driver | None = None


@dataclass(frozen=True)
class Series:
    """What is measured in each image."""

    grid: BinGrid
    interpolated: bool
    solar_flux: SolarFlux | None
    quiet: Interval | None
    priors: PriorTable
    indices: Indices | None

    def measure(self, products: Products) -> Iterator[QTable]:
        """Yield the rows of `time_series`, some thousands at a time.

        The quiet level and the lag need all images first, so their bins wait in a temporary file.
        """
        if self.quiet:
            self.quiet.require_any(products.times)
        priors = self.priors.of(AnalysisPriors)
        overview = _Overview(driver=Driver(self.indices, self.grid, priors) if self.indices else None)
        measure = partial(_measure, grid=self.grid, interpolated=self.interpolated, priors=self.priors)
        with tempfile.TemporaryFile() as waiting:
            for info, (bins, ratios) in products.measure(measure):
                flux = flux_at_earth(self.solar_flux, info.time) if self.solar_flux else np.nan
                self._note(row := _Row(info, bins, ratios, flux), overview)
                pickle.dump(row, waiting)
            self._warn(overview)
            if overview.driver:
                overview.driver.fit()
            levels = {
                (camera, suffix): QuietLevel(
                    [row.point(suffix) for row in rows], priors, over_flux=bool(suffix)
                )
                for camera, rows in overview.quiet.items()
                for suffix in self._suffixes
            }
            waiting.seek(0)
            step = max(_ROWS_AT_ONCE // len(self.grid), 1)
            for start in range(0, products.measured, step):
                rows = [pickle.load(waiting) for _ in range(min(step, products.measured - start))]
                yield self._table(rows, [self._columns(row, overview, levels) for row in rows])

    @property
    def _suffixes(self) -> tuple[str, ...]:
        """The endings of the columns of change: for the radiance, and for it over the solar flux."""
        return ("", "_over_flux") if self.solar_flux else ("",)

    def _note(self, row: _Row, overview: _Overview) -> None:
        camera = row.info.camera
        overview.kinds |= dict.fromkeys(f"systematic_{effect.kind}" for effect in row.bins.effects)
        overview.ever_whole[camera] = overview.ever_whole.get(camera, False) | np.isfinite(row.bins.mean)
        if self.quiet and row.info.time in self.quiet:
            overview.quiet[camera].append(row)
        if overview.driver:
            overview.driver.add(row.point(self._suffixes[-1]))
        if self.grid.halves:
            viewing = row.ratios["{}_over_{}_viewing".format(*self.grid.halves)]
            overview.viewing = np.fmax.reduce(viewing, initial=overview.viewing)

    def _warn(self, overview: _Overview) -> None:
        edges = self.grid.edges
        for camera, whole in overview.ever_whole.items():
            if (lacking := np.flatnonzero(~whole.reshape(self.grid.shape).any(axis=1))).size:
                rings = ", ".join(f"{edges[ring]:g} to {edges[ring + 1]:g}" for ring in lacking[:5])
                cause = f"{camera} sees too little of the radii {rings}{' and more' * (lacking.size > 5)}"
                warn(InputWarning(f"{cause}, so those rows are NaN; 'coverage' gives the part that it sees"))
            if self.quiet and not any(row.info.quality != "bad" for row in overview.quiet.get(camera, ())):
                warn(InputWarning(f"{camera} has no image in the quiet interval, so its change is NaN"))
        if overview.viewing > _NOTABLE_VIEWING:
            cause = "one of the {} and {} halves is nearer to noon".format(*self.grid.halves)
            size = f"which alone can make them differ by {overview.viewing:.0%}"
            column = "{}_over_{}_error".format(*self.grid.halves)
            warn(InputWarning(f"from this spacecraft, {cause}, {size}; {column} includes that"))

    def _columns(self, row: _Row, overview: _Overview, levels: dict[Any, QuietLevel]) -> dict[str, Any]:
        """Return one image's columns. Each is one value, or one for each bin."""
        info, bins = row.info, row.bins
        radiances = bins.radiances()
        radiances |= {name: 0 * bins.mean for name in overview.kinds if name not in radiances}
        columns = bins.places() | {name: values * u.R for name, values in radiances.items()}
        columns |= {name: getattr(info, name) for name in _FIRST_COLUMNS if name not in columns}
        columns = {name: columns[name] for name in _FIRST_COLUMNS} | columns
        columns |= {"quality": info.quality, "reasons": info.reasons, "usable": bins.usable}
        columns |= {"settings": info.settings, "exposure": info.exposure * u.s}
        columns["phase_function"] = bins.phase_function
        columns |= {name: np.repeat(values, self.grid.sectors) for name, values in row.ratios.items()}
        if self.solar_flux:
            flux = row.flux * LINE_CENTRE_UNIT
            columns |= {"solar_flux": flux, "sun_distance": sun_distance(info.time) * u.AU}
            columns |= {f"{name}_over_flux": columns[name] / flux for name in _OVER_FLUX}
        for suffix in self._suffixes if self.quiet else ():
            level = levels.get((info.camera, suffix))
            change, error = level.change(row.point(suffix)) if level else (np.nan, np.nan)
            columns |= {f"change{suffix}": change, f"change{suffix}_error": error}
        return columns | (overview.driver.columns(info) if overview.driver else {})

    def _table(self, rows: Sequence[_Row], images: Sequence[dict[str, Any]]) -> QTable:
        count = len(self.grid)
        times = Time([row.info.time.replace(tzinfo=None) for row in rows], scale="utc", precision=3)
        times.format = "isot"
        meta = {"radius_kind": self.grid.radius} | ({"quiet": str(self.quiet)} if self.quiet else {})
        meta |= {f"prior_{name}": value for name, value in vars(self.priors.of(AnalysisPriors)).items()}
        meta["priors"] = changed_priors(self.priors)
        table = QTable({"time": times[np.repeat(np.arange(len(rows)), count)]}, meta=meta)
        for name in images[0]:
            table[name] = np.concatenate([np.broadcast_to(each[name], count, subok=True) for each in images])
        return table


def _measure(
    frame: Frame, grid: BinGrid, priors: PriorTable, *, interpolated: bool
) -> tuple[Bins, dict[str, np.ndarray]]:
    """Return an image's bins in Rayleigh, with NaN for one that it holds only in part, and its ratios."""
    frame.rescale(rayleigh_per_unit(frame), u.R)
    image = Measurement(frame, priors, interpolated=interpolated)
    bins, ratios = image.bins(grid), asymmetries(image, grid)
    blank = 0 * bins.even_mean
    whole = np.isfinite(blank)
    return replace(bins, mean=bins.mean + blank, error=bins.error + blank, usable=bins.usable & whole), ratios
