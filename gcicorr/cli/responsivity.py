"""``gcicorr responsivity``."""

from argparse import Namespace

from gcicorr.analysis.outputs import check_target, spare_inputs
from gcicorr.analysis.responsivity import Standards, measure_responsivity
from gcicorr.cli.analysis import command_products, finish
from gcicorr.engine.library import Library, required_caldb
from gcicorr.io.tables.reader import write_csv


def responsivity(arguments: Namespace) -> int:
    """Write a dated table of responsivities. The status is 1 if an input could not be measured."""
    target, library = arguments.output_file, Library.open(required_caldb(arguments.caldb))
    spare_inputs(target, filter(None, (*arguments.inputs, *arguments.catalogue, arguments.passband)))
    check_target(target, "responsivity", (".csv",), overwrite=arguments.overwrite)
    standards = Standards.read(arguments.catalogue, arguments.passband)
    with command_products(arguments, [target]) as products:
        table = measure_responsivity(products, library, standards)
    write_csv(target, [table.colnames, *table.iterrows()])
    return finish(products, [target])
