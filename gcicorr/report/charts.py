"""Plots that the page's script draws with plotly.js, so that they can be zoomed, read and downloaded."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

_DIGITS = 6
_DASHES = {"--": "dash", ":": "dot", "-.": "dashdot"}


@dataclass(frozen=True)
class Axis:
    """An axis. Without `limits`, the script fits it to the points that can be trusted."""

    label: str
    logarithmic: bool = False
    is_time: bool = False
    limits: tuple[float, float] | None = None


TIME = Axis("UTC", is_time=True)


@dataclass(frozen=True)
class Curve:
    """One curve. Each array has a value for each point, and NaN is no value.

    Attributes
    ----------
    x, images
        Either the points' places, with times in milliseconds since 1970; or their images' numbers in the
        survey, which give the times, and which a click opens.
    error, systematic
        The 1-sigma error that is drawn as a bar, and one that is only read out.
    doubt
        0 for a point that can be trusted, 1 for a doubtful one, and 2 for one of a bad image.
    look
        ``lines``, ``markers`` or ``lines+markers``; or ``band`` for the outline of a shaded area.
    dash
        Plotly's name for the style of a broken line.
    """

    name: str
    colour: str
    y: ArrayLike
    x: ArrayLike | None = None
    images: Sequence[int] | None = None
    error: ArrayLike | None = None
    systematic: ArrayLike | None = None
    doubt: ArrayLike | None = None
    look: str = "lines+markers"
    dash: str | None = None


@dataclass(frozen=True)
class Cells:
    """A stream's values in percent, (rows, columns), between the edges `y` and the times `x`."""

    x: ArrayLike
    y: ArrayLike
    values: ArrayLike
    limit: float
    stream: str


@dataclass(frozen=True)
class Chart:
    """A plot of curves or of cells.

    Attributes
    ----------
    level
        Where to draw a horizontal line, such as 0 for a change.
    view
        The view in which a click opens an image. By default the viewer keeps its own.
    """

    caption: str
    x: Axis
    y: Axis
    curves: Sequence[Curve] = field(default_factory=list)
    cells: Cells | None = None
    level: float | None = None
    view: str | None = None

    def as_json(self) -> dict[str, Any]:
        """Return it as plain data."""
        return _plain(self)


def charted(caption: str, plot: Callable[..., Any], *data: Any, **options: Any) -> Chart:
    """Return as a chart the lines, error bars and bands that ``plot(ax, *data, **options)`` draws."""
    ax: Any = Figure().add_subplot()
    plot(ax, *data, **options)
    is_time = isinstance(ax.xaxis.get_major_locator(), dates.DateLocator)

    def converted(x: Any) -> np.ndarray:
        return (np.asarray(x) - dates.date2num(np.datetime64(0, "s"))) * 86400e3 if is_time else np.asarray(x)

    return Chart(
        caption,
        Axis(ax.get_xlabel(), ax.get_xscale() == "log", is_time, tuple(converted(ax.get_xlim()))),
        Axis(ax.get_ylabel().replace("$^{-3}$", "⁻³"), ax.get_yscale() == "log", limits=ax.get_ylim()),
        [replace(curve, x=converted(curve.x)) for curve in (*_bands(ax), *_lines(ax))],
        level=next((line.get_ydata()[0] for line in ax.lines if _is_level(line)), None),
    )


def _bands(ax: Any) -> Iterator[Curve]:
    for band in ax.collections:
        for path in band.get_paths() if isinstance(band, PolyCollection) else ():
            x, y = np.transpose(path.vertices)
            yield Curve("", to_hex(band.get_facecolor()[0]), y, x, look="band")
    for span in ax.patches:  # As `Axes.axvspan` draws it.
        x, y = span.get_bbox().intervalx[[0, 0, 1, 1]], np.array(ax.get_ylim())[[0, 1, 1, 0]]
        yield Curve(_name(span), to_hex(span.get_facecolor()), y, x, look="band")


def _lines(ax: Any) -> Iterator[Curve]:
    bars = {each.lines[0]: each for each in ax.containers if isinstance(each, ErrorbarContainer)}
    caps = [cap for each in bars.values() for cap in each.lines[1]]
    for line in (line for line in ax.lines if not _is_level(line) and line not in caps):
        (x, y), error = np.transpose(line.get_xydata()), None
        if line in bars and bars[line].has_yerr:
            segments = bars[line].lines[2][-1].get_segments()
            error = [np.ptp(each[:, 1]) / 2 if len(each) == 2 else np.nan for each in segments]
        styles = {"lines": line.get_linestyle(), "markers": line.get_marker()}
        yield Curve(
            _name(bars.get(line, line)),
            to_hex(line.get_color()),
            y,
            x,
            error=error,
            look="+".join(part for part, style in styles.items() if style not in ("None", "")),
            dash=_DASHES.get(styles["lines"]),
        )


def _name(artist: Any) -> str:
    """Return the text that matplotlib's legend would have for an artist."""
    label = str(artist.get_label())
    return "" if label.startswith("_") or label == "None" else label


def _is_level(line: Line2D) -> bool:
    """Say whether a line is one that `Axes.axhline` drew."""
    return line.axes is not None and line.get_transform() is line.axes.get_yaxis_transform()


def _plain(value: Any, name: str = "") -> Any:
    """Return data as JSON holds it: no NaN, no field that is None, and no more digits than a plot needs."""
    if hasattr(value, "__dataclass_fields__"):
        return {key: _plain(item, key) for key, item in vars(value).items() if item is not None}
    if isinstance(value, np.ndarray | list | tuple):
        return [_plain(item, name) for item in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, float | np.floating):
        digits = 15 if name in ("x", "limits") else _DIGITS  # These may be times.
        return float(f"{value:.{digits}g}") if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
