"""``gcicorr timeseries``, ``profile`` and ``sightlines``."""

import logging
from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from gcicorr.analysis import sightline_files
from gcicorr.analysis.curves import files as series_files
from gcicorr.analysis.curves.change import Interval
from gcicorr.analysis.grid import BinGrid
from gcicorr.analysis.outputs import check_target, spare_inputs
from gcicorr.analysis.products import Products, open_products
from gcicorr.analysis.series import Series, load_priors
from gcicorr.analysis.sightlines import measure_sightlines
from gcicorr.analysis.sunlight import load_solar_flux
from gcicorr.cli import console
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.errors import ConfigError, MissingReferenceError
from gcicorr.engine.batch.tally import counted
from gcicorr.engine.files import NETCDF_SUFFIXES
from gcicorr.engine.library import caldb_path
from gcicorr.references.solar_flux import SolarFlux

log = logging.getLogger("gcicorr")


def timeseries(arguments: Namespace) -> int:
    """Write the light curves. The status is 1 if an input could not be measured."""
    grid = BinGrid.of(_radii(arguments.edges), _sectors(arguments.sectors), arguments.radius)
    flux, database = None, caldb_path(arguments.caldb)
    if arguments.solar_flux or arguments.over_solar_flux:
        if not (source := arguments.solar_flux or database):
            raise ConfigError("--over-solar-flux needs --solar-flux FILE, or a --caldb that has the flux")
        flux = load_solar_flux(source)
    quiet = None if arguments.quiet is None else Interval.of(arguments.quiet)
    series = Series(grid, arguments.interpolated, flux, quiet, load_priors(database))
    targets = _checked_targets(arguments, series_files.KIND, series_files.SUFFIXES)
    with command_products(arguments, targets) as products:
        series_files.write_series(series.measure(products), grid, arguments.output_file, products.credit)
    return finish(products, targets)


def sightlines(arguments: Namespace) -> int:
    """Write the rays that a retrieval of density needs."""
    edges, flux = arguments.edges and _radii(arguments.edges), _any_solar_flux(arguments, "g_factor is NaN")
    targets = _checked_targets(arguments, sightline_files.KIND, NETCDF_SUFFIXES)
    with command_products(arguments, targets) as products:
        images = measure_sightlines(products, edges, arguments.sectors, flux)
        sightline_files.write_sightlines(images, arguments.output_file, products.credit)
    return finish(products, targets)


@contextmanager
def command_products(arguments: Namespace, targets: Collection[Path]) -> Iterator[Products]:
    """Yield the images that a command was given, with its workers and a progress bar. None is a target."""
    jobs = arguments.jobs or console.jobs_for(arguments.inputs)
    options = {"scheduler": arguments.scheduler, "include_bad": arguments.include_bad}
    with (
        console.progress() as bar,
        open_products(arguments.inputs, jobs=jobs, progress=bar, **options) as found,
    ):
        for target in targets:
            spare_inputs(target, found.paths)
        yield found


def finish(products: Products, targets: Collection[Path]) -> int:
    """Log what was written, and return the exit status."""
    counts = f"{len(products.left_out)} left out as bad, {len(products.tally.failed)} failed"
    if not products.measured:
        log.error("nothing was written, since no image could be used: %s", counts)
        return FAILED
    log.info("wrote %s: %s, %s", " and ".join(map(str, targets)), counted(products.measured, "image"), counts)
    return FAILED if products.tally.failed else DONE


def _checked_targets(arguments: Namespace, kind: str, suffixes: Collection[str]) -> list[Path]:
    """Return the files to write, once it is sure that they may be."""
    target = arguments.output_file
    spare_inputs(target, filter(None, (*arguments.inputs, arguments.solar_flux)))
    check_target(target, kind, suffixes, overwrite=arguments.overwrite)
    return [target]


def _any_solar_flux(arguments: Namespace, otherwise: str) -> SolarFlux | None:
    """Return the flux of ``--solar-flux``, or else the database's. Warn if there is none."""
    try:
        flux = load_solar_flux(arguments.solar_flux or caldb_path(arguments.caldb))
    except MissingReferenceError:
        flux = None
    if flux is None:
        log.warning("there is no solar flux, so %s; give --solar-flux FILE, or %s", otherwise, SolarFlux.hint)
    return flux


def _sectors(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _radii(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ConfigError(f"--edges must be radii with commas between, as in 4.5,5.5, not '{text}'") from None
