"""The report: one HTML file that needs nothing beside it."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from gcicorr._version import __version__
from gcicorr.core.errors import ConfigError, InputError
from gcicorr.engine.batch.maintenance.status import Status, database_status
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import Outcome, attempt, start_workers
from gcicorr.engine.library import caldb_path
from gcicorr.io.atomic import atomic_path
from gcicorr.report.extra_sections import EXTRA_SECTIONS
from gcicorr.report.findings import GROUPS, overview
from gcicorr.report.nearby import Nearby
from gcicorr.report.pictures import INPUT_TITLES
from gcicorr.report.ratios import RELIABLE_FROM
from gcicorr.report.recorded import RecordedReferences, checksum, count_uses, find_solar_flux, named_catalog
from gcicorr.report.rows import Row
from gcicorr.report.sections import sections
from gcicorr.report.streams import Stream, as_day, streams_of
from gcicorr.report.survey import Survey
from gcicorr.report.target import check_target
from gcicorr.report.viewer import Viewer, frames_by_warning

File = str | PathLike[str]

_SIGNATURE = b'<meta name="generator" content="gcicorr '
_MOST_ROWS = 200
"""The rows of any table of warnings, files or references."""

log = logging.getLogger("gcicorr")


def write_report(
    folder: File,
    *,
    output: File | None = None,
    caldb: File | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    l1b: File | None = None,
    solar_flux: Any = None,
    quiet_day: date | str | None = None,
    jobs: int = 1,
) -> Path:
    """Write one self-contained HTML page on a folder of L1C files, and return its path.

    A file that cannot be read is logged and named on the page, and the others are still shown.

    Parameters
    ----------
    folder
        FITS or daily netCDF files: ours, refined or official.
    output
        By default ``report.html`` in `folder`.
    caldb
        The calibration database. By default the one that ``GCICORR_CALDB`` names, or else one beside
        `folder` that holds the references which the products record.
    overwrite
        Whether to replace a file that is not an earlier report.
    progress
        Called with the name of a stage, the tasks finished and their total.
    l1b
        The folder of the products' inputs, for the picture before correction. By default they are looked
        for in `folder`, its parent and the folders beside it.
    solar_flux
        A file or a table of the solar flux. By default the database's, or else what the products record.
    quiet_day
        The UTC day to compare with, as ``YYYY-MM-DD``. By default each channel's day of median brightness.
    jobs
        The number of processes. With more than one, call this under ``if __name__ == "__main__":``.
    """
    report = Report(caldb, l1b, solar_flux, quiet_day, overwrite, jobs)
    return report.write(folder, output, Tally(progress=progress))


@dataclass(frozen=True)
class Report:
    """The settings of `write_report`."""

    caldb: File | None
    l1b: File | None
    solar_flux: Any
    quiet_day: date | str | None
    overwrite: bool
    jobs: int

    def write(self, folder: File, output: File | None, tally: Tally) -> Path:
        """Check the settings, and write the page. The files that fail are noted in `tally`."""
        source = _folder(folder, "the L1C files")
        nearby = Nearby(source, _folder(self.l1b, "the L1B files") if self.l1b else None)
        target = Path(output).expanduser() if output else source / "report.html"
        check_target(target, _SIGNATURE, "report", overwrite=self.overwrite)
        catalog, day = named_catalog(self.caldb), as_day(self.quiet_day)
        flux = find_solar_flux(self.solar_flux, catalog)
        with start_workers(self.jobs, None) as workers:
            survey = Survey.of([source], workers, tally)
            if not survey.frames:
                raise InputError(f"{source}: no readable L1C image here (folders inside it are not searched)")
            used = count_uses(survey)
            root = caldb_path(self.caldb) or nearby.database({checksum(label) for _, label in used})
            catalog = catalog or named_catalog(root)
            streams = streams_of(survey.frames, flux or find_solar_flux(None, catalog), day)
            viewer = Viewer.of(survey, streams, nearby, workers, tally)
        titles = {picture.title for *_, pictures in viewer.shown for picture in pictures}
        if self.l1b and titles.isdisjoint(INPUT_TITLES.values()):
            log.warning("%s: it holds none of the files that the products were made from", self.l1b)
        references = RecordedReferences(catalog, used)
        status = attempt(lambda caldb: database_status(caldb, [source]), root) if root else None
        drawing = sections(survey, streams, references)
        rows = {name: drawing[name]() for name in tally.track("Drawing figures", drawing, len(drawing))}
        with (
            atomic_path(target) as partial,
            partial.open("w", encoding="utf-8", errors="backslashreplace") as file,
        ):
            file.writelines(_html(source.resolve().name, survey, viewer, references, rows, status))
        return target


def _folder(path: File, contents: str) -> Path:
    if not (folder := Path(path).expanduser()).is_dir():
        raise ConfigError(f"{folder}: not a folder; give the folder that holds {contents}")
    return folder


def _html(
    title: str,
    survey: Survey,
    viewer: Viewer,
    references: RecordedReferences,
    rows: dict[str, list[Row]],
    status: Outcome[Status] | None,
) -> Iterator[str]:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    frames = survey.frames
    return templates.get_template("page.html.j2").generate(
        version=__version__,
        title=title,
        survey=survey,
        viewer=viewer,
        references=references,
        rows=rows,
        extras=EXTRA_SECTIONS,
        status=status and status.value,
        attention=_attention(status),
        most=_MOST_ROWS,
        reliable=RELIABLE_FROM,
        configurations=Counter(frame.observation.configuration for frame in frames),
        origins=Counter(frame.recipe.origin for frame in frames),
        recipe_counts=Counter(survey.recipes.index(frame.recipe) for frame in frames),
        standins=sorted({kind for frame in frames for kind in frame.standins}),
        warnings=frames_by_warning(frames),
        findings=_findings(viewer.streams),
    )


def _attention(status: Outcome[Status] | None) -> list[str]:
    """Return the warnings of ``gcicorr caldb status``, or why there are none to be had."""
    if status is None:
        return []
    return status.value.warnings if status.value else [f"its status cannot be read: {status.error}"]


def _findings(streams: Sequence[Stream]) -> dict[str, list[tuple[str, str, list[str]]]]:
    """Return, by group, each finding that a frame has: its label, its keyword, and a cell for each stream."""
    table: dict[str, list[tuple[str, str, list[str]]]] = {}
    for name, group in GROUPS.items():
        for each in group:
            columns = [np.array([frame.findings[each.key] for frame in stream.frames]) for stream in streams]
            if any(np.isfinite(column).any() for column in columns):
                cells = [overview(each, column) for column in columns]
                table.setdefault(name, []).append((each.label, each.key, cells))
    return table
