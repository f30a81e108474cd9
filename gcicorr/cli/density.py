"""``gcicorr density``."""

import logging
from argparse import Namespace

from gcicorr.analysis.outputs import check_target, spare_inputs
from gcicorr.cli import console
from gcicorr.cli.main import DONE, FAILED
from gcicorr.density.inputs import Loader
from gcicorr.density.result import PRODUCT
from gcicorr.density.retrieval import Retrieval
from gcicorr.engine.batch.tally import Tally, counted
from gcicorr.engine.batch.workers import start_workers
from gcicorr.engine.files import NETCDF_SUFFIXES

log = logging.getLogger("gcicorr")


def density(arguments: Namespace) -> int:
    """Retrieve the density and write it. The status is 1 if an input could not be used."""
    target = arguments.output_file
    spare_inputs(target, filter(None, (*arguments.inputs, arguments.solar_flux)))
    check_target(target, PRODUCT, NETCDF_SUFFIXES, overwrite=arguments.overwrite)
    light = arguments.solar_flux, arguments.g_factor
    retrieval = Retrieval.of(*light, arguments.albedo != "none", arguments.quiet, None, arguments.caldb)
    with console.progress() as progress:
        loader = Loader(retrieval.light, retrieval.priors, Tally(progress=progress), arguments.include_bad)
        with start_workers(
            arguments.jobs or console.jobs_for(arguments.inputs), arguments.scheduler
        ) as workers:
            loader.read(arguments.inputs, workers, spared=[target])
        counts = f"{len(loader.left_out)} left out as bad, {len(loader.tally.failed)} failed"
        if not loader.views:
            log.error("nothing was written, since no input could be used: %s", counts)
            return FAILED
        found = retrieval.solve(loader)
    found.write(target)
    log.info("%s", found.summary())
    log.info("wrote %s: %s, %s", target, counted(len(found.time), "profile"), counts)
    return FAILED if loader.tally.failed else DONE
