"""The report: one HTML file that needs nothing beside it."""

import base64
import logging
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2

from gcicorr._version import __version__
from gcicorr.analysis.outputs import check_signed_target
from gcicorr.analysis.sources import changed_priors, load_priors
from gcicorr.core.errors import ConfigError, InputError
from gcicorr.engine.batch.maintenance.status import Status, database_status
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import Outcome, attempt, start_workers
from gcicorr.engine.library import caldb_path
from gcicorr.io.atomic import atomic_path
from gcicorr.report import quality, wording
from gcicorr.report.measured import overview
from gcicorr.report.nearby import Nearby
from gcicorr.report.pictures import INPUT_TITLES
from gcicorr.report.recorded import RecordedReferences, checksum, count_uses, find_solar_flux, named_catalog
from gcicorr.report.rows import Material, Row, Section, drawn
from gcicorr.report.sections import SECTIONS
from gcicorr.report.streams import as_day, streams_of
from gcicorr.report.survey import Survey
from gcicorr.report.viewer import Viewer

File = str | PathLike[str]

_SIGNATURE = b'<meta name="generator" content="gcicorr '
_MAX_ROWS = 200
"""The rows of any table of warnings, files or references."""

log = logging.getLogger("gcicorr")


def write_report(
    folder: File | Iterable[File],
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

    Each exposure counts once. A file that cannot be read is logged and named on the page, and the others
    are still shown.

    Parameters
    ----------
    folder
        FITS or daily netCDF files: ours, refined or official. It may be a list of a folder and further
        files or folders, such as what ``gcicorr density`` wrote.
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
    return report.write(
        [folder] if isinstance(folder, str | PathLike) else list(folder), output, Tally(progress=progress)
    )


@dataclass(frozen=True)
class Report:
    """The settings of `write_report`."""

    caldb: File | None
    l1b: File | None
    solar_flux: Any
    quiet_day: date | str | None
    overwrite: bool
    jobs: int

    def write(self, inputs: Sequence[File], output: File | None, tally: Tally) -> Path:
        """Write the page, and return its path. The first input is a folder. Failures go to `tally`."""
        source = _folder(inputs[0] if inputs else "", "the L1C files")
        more = [Path(path).expanduser() for path in inputs[1:]]
        nearby = Nearby(source, _folder(self.l1b, "the L1B files") if self.l1b else None)
        target = Path(output).expanduser() if output else source / "report.html"
        check_signed_target(target, _SIGNATURE, "report", overwrite=self.overwrite)
        catalog, day = named_catalog(self.caldb), as_day(self.quiet_day)
        flux, priors = find_solar_flux(self.solar_flux, catalog), load_priors(caldb_path(self.caldb))
        with start_workers(self.jobs, None) as workers:
            survey = Survey.of([source, *more], workers, tally, priors)
            if not survey.frames:
                raise InputError(f"{source}: no readable L1C image here (folders inside it are not searched)")
            used = count_uses(survey)
            root = caldb_path(self.caldb) or nearby.database({checksum(label) for _, label in used})
            if changed_priors(stored := load_priors(root)) != changed_priors(priors):
                # Only the survey could say which database this is, and it has priors of its own.
                survey, priors = Survey.of([source, *more], workers, Tally(), stored), stored
            references = RecordedReferences(catalog or named_catalog(root), used)
            streams = streams_of(survey.frames, flux or find_solar_flux(None, references.catalog), day)
            viewer = Viewer.of(survey, streams, nearby, references, workers, tally)
        titles = {picture.title for pictures in viewer.pictures.values() for picture in pictures}
        if self.l1b and titles.isdisjoint(INPUT_TITLES.values()):
            log.warning("%s: it holds none of the files that the products were made from", self.l1b)
        status = attempt(lambda caldb: database_status(caldb, [source]), root) if root else None
        material = Material(survey, streams, references, priors)
        every = tally.track("Drawing figures", SECTIONS, len(SECTIONS))
        sections = [(section, rows) for section in every if (rows := drawn(section.rows(material)))]
        target.parent.mkdir(parents=True, exist_ok=True)
        with (
            atomic_path(target) as partial,
            partial.open("w", encoding="utf-8", errors="backslashreplace") as file,
        ):
            file.writelines(_html(source.resolve().name, material, viewer, sections, status, tally))
        return target


def _folder(path: File, contents: str) -> Path:
    if not path or not (folder := Path(path).expanduser()).is_dir():
        raise ConfigError(f"{path}: not a folder; give the folder that holds {contents}")
    return folder


def _html(
    title: str,
    material: Material,
    viewer: Viewer,
    sections: list[tuple[Section, list[Row]]],
    status: Outcome[Status] | None,
    tally: Tally,
) -> Iterator[str]:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("assets"))
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {"plain_name": wording.plain_name, "plain_text": wording.plain_text}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    survey, frames = material.survey, material.survey.frames
    return templates.get_template("page.html.j2").generate(
        version=__version__,
        title=title,
        survey=survey,
        viewer=viewer,
        references=material.references,
        sections=sections,
        status=status and status.value,
        attention=_attention(status),
        unreadable=sorted((Path(name).name, cause) for name, cause in tally.failed.items()),
        limit=_MAX_ROWS,
        configurations=Counter(frame.observation.configuration for frame in frames),
        origins=Counter(frame.recipe.origin for frame in frames),
        recipe_counts=Counter(survey.recipes.index(frame.recipe) for frame in frames),
        standins=sorted({kind for frame in frames for kind in frame.standins}),
        qualities=quality.count_qualities(frames),
        findings=quality.finding_remarks(frames),
        warnings=quality.warning_remarks(frames),
        budget=[(each.name, line) for each in material.streams for line in quality.budget_lines(each.frames)],
        measured=overview([[frame.measured for frame in stream.frames] for stream in material.streams]),
        plotly=_packed_plotly(),
    )


@cache
def _packed_plotly() -> str:
    """Return the plotly.js that the plotly package ships, deflated to a third of its size, in base64."""
    from plotly.offline import get_plotlyjs

    return base64.b64encode(zlib.compress(get_plotlyjs().encode(), 3)).decode()


def _attention(status: Outcome[Status] | None) -> list[str]:
    """Return the warnings of ``gcicorr caldb status``, or why there are none to be had."""
    if status is None:
        return []
    texts = status.value.warnings if status.value else [f"its status cannot be read: {status.error}"]
    return [wording.sentence(text) for text in texts]
