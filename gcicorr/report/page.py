"""The report: one HTML file that needs nothing beside it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import astuple
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import jinja2
import numpy as np
from matplotlib.colors import to_hex

from gcicorr._version import __version__
from gcicorr.core.errors import ConfigError, InputError
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.library import Library, caldb_path
from gcicorr.io.atomic import atomic_path
from gcicorr.report import style
from gcicorr.report.nearby import Nearby
from gcicorr.report.references import Shelf, checksum, recorded
from gcicorr.report.sections import Row, sections
from gcicorr.report.survey import TRACKED_RADIUS, Summary, Survey

File = str | PathLike[str]

_SIGNATURE = b'<meta name="generator" content="gcicorr '
_FACTS = {
    "XCAL": ("Responsivity over WFI/LyaN", "{:.4f}"),
    "XCALDIFF": ("Measured over table", "{:+z.1%}"),
    "SOLFLUX": ("Solar flux", "{:.3g} ph/s/cm²/Å"),
    "SYSIPH": ("Error of IPH", "{:.1%}"),
    "SYSOOB": ("Error of OOB", "{:.1%}"),
    "SYSRESP": ("Error of responsivity", "{:.1%}"),
}


def write_report(
    folder: File,
    *,
    output: File | None = None,
    caldb: File | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write one self-contained HTML page on a folder of L1C files, and return its path.

    A file that cannot be read is logged and named on the page, and the others are still shown.

    Parameters
    ----------
    folder
        FITS or daily netCDF files, from gcicorr or from the mission.
    output
        By default ``report.html`` in `folder`.
    caldb
        The calibration database. By default the one that ``GCICORR_CALDB`` names, or else one beside
        `folder` that holds the references which the products record.
    overwrite
        Whether to replace a file that is not an earlier report.
    progress
        Called with the name of a stage, the tasks finished and their total.
    """
    return write_page(folder, output, caldb, Tally(progress=progress), overwrite=overwrite)


def write_page(
    folder: File, output: File | None, caldb: File | None, tally: Tally, *, overwrite: bool
) -> Path:
    """Do the work of `write_report`, and note in `tally` the files that failed."""
    source = Path(folder).expanduser()
    if not source.is_dir():
        raise ConfigError(f"{source}: not a folder; give the folder that holds the L1C files")
    target = Path(output).expanduser() if output else source / "report.html"
    _check_target(target, overwrite)
    named = Library.open(caldb).catalog if caldb_path(caldb) else None
    nearby = Nearby(source)
    survey = Survey.of(source, nearby, tally)
    if not survey.frames:
        raise InputError(f"{source}: no readable L1C image here (folders inside it are not searched)")
    used = recorded(survey)
    shelf = Shelf(named or nearby.catalog({checksum(label) for _, label in used}), used)
    drawing = sections(survey, shelf)
    rows = {name: drawing[name]() for name in tally.track("Drawing figures", drawing, len(drawing))}
    with (
        atomic_path(target) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace") as file,
    ):
        file.writelines(_html(survey, shelf, rows))
    return target


def _check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise ConfigError(f"{path}: it is a folder; name the HTML file to write")
    try:
        if path.exists() and not overwrite:
            with path.open("rb") as file:
                if _SIGNATURE not in file.read(512):
                    raise ConfigError(f"{path}: it is not a report by gcicorr; use --overwrite to replace it")
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise ConfigError(f"{path}: cannot write the report there: {error.strerror}") from error


def _html(survey: Survey, shelf: Shelf, rows: dict[str, list[Row]]) -> Iterator[str]:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    frames = survey.frames
    return templates.get_template("page.html.j2").generate(
        version=__version__,
        title=survey.folder.resolve().name,
        survey=survey,
        shelf=shelf,
        rows=rows,
        radius=TRACKED_RADIUS,
        configurations=Counter(frame.seen.configuration for frame in frames),
        recipe_counts=Counter(frame.recipe for frame in frames),
        foreign=sum(not survey.recipes[frame.recipe].steps for frame in frames),
        standins=sorted({kind for frame in frames for kind in frame.standins}),
        warnings=_frames_by_warning(frames),
        flags={name: colour for name, (_, colour) in style.FLAG_COLOURS.items()},
        gradients={
            colours.name: [to_hex(colour) for colour in colours(np.linspace(0, 1, 17))]
            for colours in (style.RADIANCE_COLOURS, style.LAYER_COLOURS)
        },
        viewer=map(_for_viewer, frames),
    )


def _frames_by_warning(frames: list[Summary]) -> list[tuple[str, list[int]]]:
    """Return each warning with the frames that have it, the commonest first."""
    found = defaultdict(list)
    for index, frame in enumerate(frames):
        for text in frame.warnings:
            found[text].append(index)
    return sorted(found.items(), key=lambda item: -len(item[1]))


def _for_viewer(frame: Summary) -> dict[str, Any]:
    facts = [
        (name, form.format(frame.numbers[key]))
        for key, (name, form) in _FACTS.items()
        if key in frame.numbers
    ]
    return {
        "title": f"{frame.seen.configuration}, {frame.seen.start:%Y-%m-%d %H:%M:%S} UTC",
        "file": str(frame.place),
        "facts": facts,
        "references": sorted(label for _, label in frame.references),
        "warnings": frame.warnings,
        "pictures": [astuple(picture) for picture in frame.pictures],
    }
