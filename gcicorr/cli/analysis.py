"""``gcicorr timeseries``, ``profile`` and ``sightlines``."""

import logging
from argparse import Namespace
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from gcicorr.analysis import sightline_files
from gcicorr.analysis.curves import files as series_files
from gcicorr.analysis.curves.change import Interval
from gcicorr.analysis.grid import BinGrid
from gcicorr.analysis.indices.reading import Indices, read_indices
from gcicorr.analysis.outputs import FIGURE_SUFFIXES, check_target, spare_inputs
from gcicorr.analysis.products import Products, open_products
from gcicorr.analysis.profiles import mean
from gcicorr.analysis.profiles.files import write_profile
from gcicorr.analysis.series import Series
from gcicorr.analysis.sightlines import measure_sightlines
from gcicorr.analysis.sources import load_priors, load_solar_flux
from gcicorr.analysis.tables import TABLE_SUFFIXES
from gcicorr.cli import console
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.errors import ConfigError, InputError, MissingReferenceError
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
    if arguments.index_name and not arguments.index:
        raise ConfigError("--index-name needs --index FILE")
    tables, figures = _table_targets(arguments, series_files.KIND, arguments.index or ())
    indices = arguments.index and _indices(arguments)
    series = Series(grid, arguments.interpolated, flux, quiet, load_priors(database), indices)
    with command_products(arguments, tables + figures) as products:
        parts = series.measure(products)
        if figures:
            from gcicorr.analysis.figures.light_curves import LightCurves

            parts = (curves := LightCurves(series)).record(parts)
        if tables:
            series_files.write_series(parts, grid, tables[0], products.credit)
        else:
            deque(parts, maxlen=0)
    if figures and products.measured:
        curves.save(figures, products.bad, products.credit)
    return finish(products, tables + figures)


def profile(arguments: Namespace) -> int:
    """Write the mean radial profile."""
    edges, priors = arguments.edges and _radii(arguments.edges), load_priors(caldb_path(arguments.caldb))
    average = mean.Average.of(edges, _any_solar_flux(arguments), priors)
    tables, figures = _table_targets(arguments, mean.KIND)
    with command_products(arguments, tables + figures) as products:
        table = average.measure(products)
    if table and tables:
        write_profile(table, tables[0], products.credit)
    if table and figures:
        from gcicorr.analysis.figures.radial import save_profile_figure

        save_profile_figure(table, figures, products.credit)
    return finish(products, tables + figures)


def sightlines(arguments: Namespace) -> int:
    """Write the rays that a retrieval of density needs."""
    edges, flux = arguments.edges and _radii(arguments.edges), _any_solar_flux(arguments)
    if flux is None:
        log.warning(
            "there is no solar flux, so g_factor is NaN; give --solar-flux FILE, or %s", SolarFlux.hint
        )
    targets, priors = [arguments.output_file], load_priors(caldb_path(arguments.caldb))
    _check_target(arguments, targets[0], sightline_files.KIND, NETCDF_SUFFIXES)
    with command_products(arguments, targets) as products:
        images = measure_sightlines(products, priors, edges, arguments.sectors, flux)
        sightline_files.write_sightlines(images, arguments.output_file, priors, products.credit)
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
    log.info("wrote %s: %s, %s", ", ".join(map(str, targets)), counted(products.measured, "image"), counts)
    return FAILED if products.tally.failed else DONE


def _table_targets(
    arguments: Namespace, kind: str, inputs: Collection[Path] = ()
) -> tuple[list[Path], list[Path]]:
    """Return the table to write, if any, and the figures, once it is sure that they may be written."""
    output = arguments.output_file
    _check_target(arguments, output, kind, (*TABLE_SUFFIXES, *FIGURE_SUFFIXES), inputs)
    for figure in arguments.figure:
        _check_target(arguments, figure, kind, FIGURE_SUFFIXES, inputs)
    if output.suffix.lower() in FIGURE_SUFFIXES:
        return [], [output, *arguments.figure]
    return [output], arguments.figure


def _check_target(
    arguments: Namespace, target: Path, kind: str, suffixes: Collection[str], inputs: Collection[Path] = ()
) -> None:
    spare_inputs(target, filter(None, (*arguments.inputs, arguments.solar_flux, *inputs)))
    check_target(target, kind, suffixes, overwrite=arguments.overwrite)


def _indices(arguments: Namespace) -> Indices:
    try:
        return read_indices(arguments.index, arguments.index_name)
    except InputError as error:
        raise ConfigError(f"--index: {error}") from error


def _any_solar_flux(arguments: Namespace) -> SolarFlux | None:
    """Return the flux of ``--solar-flux``, or else the database's, if it has one."""
    try:
        return load_solar_flux(arguments.solar_flux or caldb_path(arguments.caldb))
    except MissingReferenceError:
        return None


def _sectors(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _radii(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ConfigError(f"--edges must be radii with commas between, as in 4.5,5.5, not '{text}'") from None
