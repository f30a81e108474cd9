"""What a section of the page is made of. To add a section, list it in `sections.SECTIONS`."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from gcicorr.engine.batch.workers import attempt
from gcicorr.references.priors import PriorTable
from gcicorr.report.charts import Chart
from gcicorr.report.recorded import RecordedReferences
from gcicorr.report.streams import Stream
from gcicorr.report.survey import Survey
from gcicorr.report.wording import plain_text

NARROW, WIDE = (4.2, 3.2), (6.2, 3.4)
"""The sizes of figures, in inches."""


@dataclass(frozen=True)
class Row:
    """Plots that belong together, or only a note that says why there are none.

    Attributes
    ----------
    figures
        Still pictures by their captions, from `plotted` or `encoded`.
    charts
        Plots that can be explored. `charts.charted` makes one of any line plot.
    """

    title: str = ""
    note: str = ""
    figures: dict[str, str] = field(default_factory=dict)
    charts: Sequence[Chart] = ()


@dataclass(frozen=True)
class Material:
    """All that a section can draw on."""

    survey: Survey
    streams: Sequence[Stream]
    references: RecordedReferences
    priors: PriorTable


@dataclass(frozen=True)
class Section:
    """A part of the page. It is left out if it has no row.

    Attributes
    ----------
    name
        Its address in the page, as in ``report.html#density``.
    label, heading, lead
        Its link in the menu, its title, and the paragraph that explains it.
    rows
        What draws it. If that fails, the page gives the cause and goes on.
    """

    name: str
    label: str
    heading: str
    rows: Callable[[Material], Iterator[Row]]
    lead: str = ""


def drawn(rows: Iterator[Row]) -> list[Row]:
    """Return the rows. A failure becomes a note after those that were made."""
    made: list[Row] = []
    error = attempt(made.extend, rows).error
    return made if error is None else [*made, Row(note=f"Not shown. {plain_text(error)}")]


def plotted(plot: Callable[..., Any], *data: Any, size: tuple[float, float] = NARROW, **options: Any) -> str:
    """Return what ``plot(ax, *data, **options)`` draws, for `Row.figures`."""
    figure = Figure(size, layout="constrained")
    plot(figure.add_subplot(), *data, **options)
    return encoded(figure)


def encoded(figure: Figure) -> str:
    """Return a whole figure as the source of an HTML image, for `Row.figures`."""
    figure.set_dpi(160)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(file, "webp", quality=90, method=2)
    return f"data:image/webp;base64,{base64.b64encode(file.getvalue()).decode()}"
