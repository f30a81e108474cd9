"""Light curves: the same rings and sectors, measured in many images."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.table import QTable, vstack
from astropy.time import Time
from numpy.typing import ArrayLike

from gcicorr.analysis.bins import measure_bins, usable_pixels
from gcicorr.analysis.grid import PolarGrid, RadiusKind
from gcicorr.analysis.images import Image, load, rayleigh_per_unit
from gcicorr.analysis.series_files import is_series
from gcicorr.core.errors import CalibrationWarning, InputError, InputWarning, MissingReferenceError, warn
from gcicorr.core.frame import Frame, header_text
from gcicorr.engine.batch.inputs import Source, gather
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import Workers, start_workers
from gcicorr.engine.files import read
from gcicorr.engine.library import Library
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Selector, if_stated
from gcicorr.references.solar_flux import LINE_CENTRE_UNIT, SolarFlux

_RADIANCES = ("mean", "error", "systematic")
_DETAILS = ("even_mean", "systematic_additive", "systematic_pointing")

_ROWS_AT_ONCE = 5000
"""The rows gathered into one table before it is handed on, which bounds the memory of a long series."""


class _Measured(NamedTuple):
    """One image's middle, and its columns; each is one value, or one for each bin."""

    time: datetime
    columns: dict[str, Any]


def time_series(
    inputs: Image | Iterable[Image],
    edges: ArrayLike,
    sectors: int | str = 1,
    *,
    radius: RadiusKind = "tangent",
    interpolated: bool = False,
    solar_flux: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> QTable:
    """Return the mean of rings and sectors in each of many L1C images, ours or official, in time order.

    An input that fails gives a warning and is listed in ``meta["failed"]``; if all do, `InputError` is
    raised. With `jobs` above 1, call this under ``if __name__ == "__main__":``.

    Parameters
    ----------
    inputs
        Files, folders or images.
    edges, sectors, radius, interpolated
        As in `polar_bins`.
    solar_flux
        A file or a table of the solar flux, or a calibration database that has one.
    jobs, scheduler, progress
        As in `gcicorr.process`.

    Returns
    -------
    QTable
        One row for each image and bin. It has the ``time`` of mid-exposure; the ``channel`` and
        ``filter``; ``inner``, ``outer``, ``radius``, ``azimuth``, ``sector`` and ``pixels``, as in
        `polar_bins`; and in Rayleigh the ``mean``, its random ``error`` and its ``systematic`` error.
        ``even_mean`` makes the smoothest light curve. Of the systematic error, ``systematic_additive``
        changes over weeks and ``systematic_pointing`` with each image. ``origin`` is ``official``,
        ``refined`` or ``gcicorr``; ``spoiled`` is why the mission flagged the image, or ``no``; ``file``
        and ``index`` locate it. Given `solar_flux`, it also has that flux, and ``mean_over_flux``,
        ``even_mean_over_flux``, ``error_over_flux`` and ``systematic_over_flux``.
    """
    series = Series(PolarGrid.of(edges, sectors, radius), interpolated, load_solar_flux(solar_flux))
    listed = [inputs] if isinstance(inputs, CCDData | str | PathLike) else list(inputs)
    paths = [Path(item).expanduser() for item in listed if isinstance(item, str | PathLike)]
    frames = [load(item) for item in listed if not isinstance(item, str | PathLike)]
    tally = Tally(progress=progress)
    with start_workers(jobs, scheduler) as workers:
        parts = list(series.measure([*find_images(paths, workers, tally), *frames], workers, tally))
    causes = [f"{name}: {cause}" for name, cause in tally.failed.items()]
    if not parts:
        raise InputError(causes[0] if causes else "give at least one file, folder or image")
    if causes:
        warn(InputWarning(f"left out of the time series ({len(causes)} in all): {causes[0]}"))
    table = vstack(parts, metadata_conflicts="silent")
    table.meta = parts[0].meta | ({"failed": dict(tally.failed)} if causes else {})
    return table


def load_solar_flux(source: Any) -> SolarFlux | None:
    """Return the solar flux of a file, a table or a calibration database; None for None."""
    if source is None:
        return None
    if isinstance(source, str | PathLike):
        source = Path(source).expanduser()
    is_database = isinstance(source, Path) and os.path.isdir(source)
    library = Library.open(source) if is_database else Library().overridden({"solar_flux": source})
    return library.load(("solar_flux",), (), Selector())["solar_flux"]


def find_images(paths: Sequence[Path], workers: Workers, tally: Tally) -> list[Source]:
    """List the images of files and folders. A product that is there in both formats counts once."""
    images: list[Source] = []
    formats: dict[object, str] = {}
    for source in gather(paths, workers, tally, checksums=False, ignore=is_series):
        product = (source.observation, source.history) if source.observation else source
        if source.unreadable:
            tally.fail(source, str(source.problem))
        elif formats.setdefault(product, source.format) == source.format:
            images.append(source)
    return images


@dataclass(frozen=True)
class Series:
    """What is measured in each image."""

    grid: PolarGrid
    interpolated: bool = False
    solar_flux: SolarFlux | None = None

    def measure(self, images: Sequence[Source | Frame], workers: Workers, tally: Tally) -> Iterator[QTable]:
        """Yield the rows of `time_series`, some thousands at a time. Failures go to `tally`."""
        tasks = [
            _Task(n, image, self.grid, self.interpolated) for n, image in enumerate(sorted(images, key=_when))
        ]
        early: dict[int, _Measured | None] = {}
        ready: list[_Measured] = []
        turn = 0
        for task, outcome in tally.track("Measuring images", workers.map(_Task.run, tasks), len(tasks)):
            early[task.number] = outcome.value if tally.accept(task, outcome) else None
            while turn in early:  # Workers finish in any order.
                ready += filter(None, [early.pop(turn)])
                turn += 1
            if ready and (len(ready) * len(self.grid) >= _ROWS_AT_ONCE or turn == len(tasks)):
                yield self._table(ready)
                ready = []

    def _table(self, images: Sequence[_Measured]) -> QTable:
        bins = len(self.grid)
        times = Time([image.time.replace(tzinfo=None) for image in images], scale="utc", precision=3)
        times.format = "isot"
        table = QTable(
            {"time": times[np.repeat(np.arange(len(images)), bins)]}, meta={"radius_kind": self.grid.radius}
        )
        for name in images[0].columns:
            columns = [np.broadcast_to(image.columns[name], bins, subok=True) for image in images]
            table[name] = np.concatenate(columns)
        if self.solar_flux:
            flux = [_flux_at(self.solar_flux, image.time) for image in images]
            table["solar_flux"] = np.repeat(flux, bins) * LINE_CENTRE_UNIT
            for name in (*_RADIANCES, "even_mean"):
                table[f"{name}_over_flux"] = table[name] / table["solar_flux"]
        return table


@dataclass(frozen=True, eq=False)
class _Task:
    """The work on one image. It runs on any worker."""

    number: int
    image: Source | Frame
    grid: PolarGrid
    interpolated: bool

    def run(self) -> _Measured:
        frame = read(self.image.path, self.image.index) if isinstance(self.image, Source) else self.image
        header, to_rayleigh = frame.meta, rayleigh_per_unit(frame) * u.R
        columns: dict[str, Any] = {"channel": keywords.channel(header), "filter": _filter_name(frame)}
        middle = _middle(frame)
        origin = "refined" if header.get("REFINED") else "gcicorr" if "GCINSTEP" in header else "official"
        if origin == "official" and "SYSADD" not in header:
            warn(InputWarning("its systematic error is unknown; the pipeline l1c_refine measures it"))
        places, values = measure_bins(frame, self.grid, usable_pixels(frame, interpolated=self.interpolated))
        columns |= places | {name: values[name] * to_rayleigh for name in (*_RADIANCES, *_DETAILS)}
        file, index = (self.image.path.name, self.image.index) if isinstance(self.image, Source) else ("", 0)
        about = {"origin": origin, "spoiled": keywords.spoiled(header) or "no", "file": _printable(file)}
        return _Measured(middle, columns | about | {"index": index})

    def __str__(self) -> str:
        return str(self.image) if isinstance(self.image, Source) else f"image {self.number} in time order"


def _middle(frame: Frame) -> datetime:
    return keywords.start_time(frame.meta) + timedelta(seconds=keywords.exposure(frame.meta) / 2)


def _when(image: Source | Frame) -> float:
    """Return the time to sort an image by. One that has none fails when it is measured."""
    if isinstance(image, Source):
        time = image.observation.middle if image.observation else image.selector.time
    else:
        time = if_stated(_middle, image)
    return time.timestamp() if time else 0.0


def _filter_name(frame: Frame) -> str:
    with suppress(InputError):
        return keywords.filter_name(frame.meta)
    return header_text(frame.meta.get("FILTER") or "unknown")


def _printable(name: str) -> str:
    return name if name.isprintable() else header_text(name)


def _flux_at(solar_flux: SolarFlux, time: datetime) -> float:
    try:
        return solar_flux.at(time)
    except MissingReferenceError:
        warn(CalibrationWarning("the solar flux does not cover every image; where it does not, it is NaN"))
        return np.nan
