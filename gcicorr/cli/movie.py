"""``gcicorr movie``."""

from argparse import Namespace
from dataclasses import fields

from gcicorr.cli.console import jobs_for, printable, progress
from gcicorr.cli.main import DONE, FAILED
from gcicorr.engine.batch.tally import Tally
from gcicorr.report.movie import Movie


def movie(arguments: Namespace) -> int:
    """Write the movie and print its path. The status is 1 if an image could not be shown."""
    settings = {each.name: getattr(arguments, each.name) for each in fields(Movie)}
    settings["jobs"] = arguments.jobs or jobs_for(arguments.inputs)
    with progress() as show:
        tally = Tally(progress=show)
        path = Movie(**settings).write(arguments.inputs, arguments.output_file, tally)
    print(printable(str(path)))
    return FAILED if tally.failed else DONE
