"""``gcicorr report``."""

from argparse import Namespace
from dataclasses import fields

from gcicorr.cli.console import jobs_for, printable, progress
from gcicorr.cli.main import DONE, FAILED
from gcicorr.engine.batch.tally import Tally
from gcicorr.report.page import Report


def report(arguments: Namespace) -> int:
    """Write the page and print its path. The status is 1 if a file could not be shown."""
    inputs = [arguments.folder, *arguments.more]
    settings = {each.name: getattr(arguments, each.name) for each in fields(Report)}
    settings["jobs"] = arguments.jobs or jobs_for(inputs)
    with progress() as show:
        tally = Tally(progress=show)
        path = Report(**settings).write(inputs, arguments.output_file, tally)
    print(printable(str(path)))
    return FAILED if tally.failed else DONE
