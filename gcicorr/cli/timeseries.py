"""``gcicorr timeseries``."""

import logging
import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from gcicorr.analysis.grid import PolarGrid
from gcicorr.analysis.series import Series, find_images, load_solar_flux
from gcicorr.analysis.series_files import check_target, write_series
from gcicorr.cli import console
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import start_workers
from gcicorr.engine.library import caldb_path
from gcicorr.references.solar_flux import SolarFlux

log = logging.getLogger("gcicorr")


def timeseries(arguments: Namespace) -> int:
    """Write the light curves. The status is 1 if an input could not be measured."""
    sectors = int(arguments.sectors) if arguments.sectors.isdecimal() else arguments.sectors
    grid = PolarGrid.of(_radii(arguments.edges), sectors, arguments.radius)
    series, target = Series(grid, arguments.interpolated, _solar_flux(arguments)), arguments.output_file
    named = [path for path in (*arguments.inputs, arguments.solar_flux) if path]
    _spare_inputs(target, named)
    check_target(target, overwrite=arguments.overwrite)
    jobs = arguments.jobs or console.jobs_for(arguments.inputs)
    with start_workers(jobs, arguments.scheduler) as workers, console.progress() as progress:
        tally = Tally(progress=progress)
        images = find_images(arguments.inputs, workers, tally)
        _spare_inputs(target, {image.path for image in images})
        if write_series(series.measure(images, workers, tally), target):
            measured = sum(str(image) not in tally.failed for image in images)
            log.info("wrote %s: %d images, %d failed", target, measured, len(tally.failed))
    return FAILED if tally.failed else DONE


def _radii(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ConfigError(f"--edges must be radii with commas between, as in 4.5,5.5, not '{text}'") from None


def _solar_flux(arguments: Namespace) -> SolarFlux | None:
    if not arguments.solar_flux and not arguments.over_solar_flux:
        return None
    if not (source := arguments.solar_flux or caldb_path(arguments.caldb)):
        raise ConfigError("--over-solar-flux needs --solar-flux FILE, or a --caldb that has the flux")
    return load_solar_flux(source)


def _spare_inputs(target: Path, inputs: Iterable[Path]) -> None:
    if target.exists() and any(path.exists() and os.path.samefile(path, target) for path in inputs):
        raise ConfigError(f"{target}: this is an input, and inputs are never overwritten")
