"""The colours, scales and labels that the plots and the page share."""

from typing import Any

import numpy as np
from matplotlib import colormaps, dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize

from gcicorr.core.frame import DQ

BLANK = "#262b36"
"""The colour of a pixel that has no value."""

RADIANCE_COLOURS = colormaps["inferno"].with_extremes(bad=BLANK)
LAYER_COLOURS = colormaps["viridis"].with_extremes(bad=BLANK)
CHANNEL_COLOURS = {"NFI": "#c8500a", "WFI": "#1668b0"}

FLAG_COLOURS = {
    "Clean": (0, "#e9ecf1"),
    "IPH extrapolated": (DQ.IPH_EXTRAPOLATED, "#f0dc96"),
    "OOB corrected": (DQ.OOB_CORRECTED, "#a5d8c6"),
    "Unusable": (DQ.DO_NOT_USE, "#7b8494"),
    "Filled": (DQ.INTERPOLATED, "#e69f00"),
    "Star": (DQ.STAR, "#d03b14"),
    "Moon or planet": (DQ.MOON | DQ.PLANET, "#9440c4"),
    "Earth's disk": (DQ.EARTH_DISK, "#1668b0"),
    "Outside the field": (DQ.OUTSIDE_FIELD, BLANK),
}
"""The bits and the colour of each class of pixel. A later class covers an earlier one."""

RADIUS_LABEL = "Tangent radius (Earth radii)"

_MOST_DECADES = 4


def flag_classes(dq: np.ndarray) -> np.ndarray:
    """Return each pixel's place in `FLAG_COLOURS`."""
    classes = np.zeros(dq.shape, np.uint8)
    for index, (bits, _) in enumerate(FLAG_COLOURS.values()):
        classes[(dq & int(bits)) != 0] = index
    return classes


def log_scale(values: np.ndarray) -> LogNorm:
    """Return a logarithmic scale with round limits, so that similar images share one."""
    positive = values[(values > 0) & np.isfinite(values)]
    low, high = np.log10(np.percentile(positive, [2, 99.95])) if positive.size else (0, 1)
    steps = np.array([np.floor(2 * max(low, high - _MOST_DECADES)), np.floor(2 * high) + 1])
    bottom, top = np.where(steps % 2, 3, 1) * 10 ** (steps // 2)
    return LogNorm(bottom, top, clip=True)


def linear_scale(values: np.ndarray) -> Normalize:
    """Return a linear scale with round limits, from zero or above."""
    known = np.maximum(values[np.isfinite(values)].astype(float), 0)
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    ticks = ticker.MaxNLocator(4).tick_values(low, max(high, low + 1))
    return Normalize(ticks[0], ticks[-1])


def add_colorbar(ax: Axes, image: Any, label: str) -> None:
    """Put a colour bar beside an image, as tall as it is."""
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)


def tidy(ax: Axes) -> None:
    """Give a line plot a light grid and an open frame."""
    ax.grid(color="#e3e6ec")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def plain_log(axis: Axis) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def date_axis(ax: Axes) -> None:
    """Label the x axis with short dates. It spans two days at least."""
    low, high = ax.dataLim.intervalx
    if high - low < 2 and np.isfinite(low + high):
        ax.set_xlim((low + high) / 2 - 1, (low + high) / 2 + 1)
    locator = dates.AutoDateLocator(minticks=2, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    ax.set_xlabel("UTC")
