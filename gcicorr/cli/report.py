"""``gcicorr report``."""

from argparse import Namespace

from gcicorr.cli.console import printable, progress
from gcicorr.cli.main import DONE, FAILED
from gcicorr.engine.batch.tally import Tally
from gcicorr.report.page import write_page


def report(arguments: Namespace) -> int:
    """Write the page and print its path. The status is 1 if a file could not be shown."""
    with progress() as show:
        tally = Tally(progress=show)
        path = write_page(
            arguments.folder, arguments.output_file, arguments.caldb, tally, overwrite=arguments.overwrite
        )
    print(printable(str(path)))
    return FAILED if tally.failed else DONE
