"""The colours, scales and labels that the plots and the page share."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from gcicorr.core.frame import DQ

BLANK = "#262b36"
"""The colour of a pixel that has no value."""

INK = "#1c2230"

COLOURS = {
    name: colormaps[own].with_extremes(bad=BLANK)
    for name, own in {"radiance": "inferno", "layer": "viridis", "signed": "RdBu_r"}.items()
}
CHANNEL_COLOURS = {"NFI": "#c8500a", "WFI": "#1668b0"}

DARK: dict[Any, Any] = {
    **dict.fromkeys(("figure.facecolor", "axes.facecolor"), "#151a26"),
    **dict.fromkeys(
        ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), "#dfe3ec"
    ),
}
"""Matplotlib's settings for a movie."""

LAYER_NAMES = {
    "IPH": "interplanetary hydrogen",
    "OOB": "airglow",
    "BACKGROUND": "residual background",
    "STRIPING": "stripes",
}

FLAG_COLOURS = {
    "Clean": (0, "#e9ecf1"),
    "IPH poorly known": (DQ.IPH_EXTRAPOLATED, "#f0dc96"),
    "Airglow removed": (DQ.OOB_CORRECTED, "#a5d8c6"),
    "Unreliable": (DQ.UNRELIABLE, "#f2b6c6"),
    "Unusable": (DQ.DO_NOT_USE, "#7b8494"),
    "Filled": (DQ.INTERPOLATED, "#e69f00"),
    "Hot pixel or track": (DQ.OUTLIER, "#009e73"),
    "Saturated": (DQ.SATURATED, "#111111"),
    "Star": (DQ.STAR, "#d03b14"),
    "Moon or planet": (DQ.MOON | DQ.PLANET, "#9440c4"),
    "Earth's disk": (DQ.EARTH_DISK, "#1668b0"),
    "Outside the field": (DQ.OUTSIDE_FIELD, BLANK),
}
"""The bits and the colour of each class of pixel. A later class covers an earlier one."""

RADIUS_LABEL = "Tangent radius (Earth radii)"

_MAX_COLUMNS = 600
"""The columns of a time-radius plot. More images than that are averaged, as no screen would show them."""

_GAP = 3.0
"""The interval between images, over the usual one, beyond which the time between is left blank."""

_MAX_DECADES = {"layer OOB": 3}
"""The decades of a logarithmic colour scale, where they are not 4."""

_LOGARITHMIC = ("radiance", "before", "layer OOB")
_RATIOS = ("mean", "quiet")
_CORRECTIONS = ("flat", "deblur")
PERCENTS = (1, 2, 3, 5, 10, 15, 20, 30, 40, 50, 100)
"""The ends that a ratio's colour scale can have."""


class Scale(NamedTuple):
    """A colour scale: the name of its `COLOURS`, its ends and their unit."""

    colours: str
    low: float
    high: float
    logarithmic: bool = False
    unit: str = "R"

    def norm(self) -> Normalize:
        """Return it for matplotlib."""
        return LogNorm(self.low, self.high) if self.logarithmic else Normalize(self.low, self.high)


def flag_classes(dq: np.ndarray) -> np.ndarray:
    """Return each pixel's place in `FLAG_COLOURS`."""
    classes = np.zeros(dq.shape, np.uint8)
    for index, (bits, _) in enumerate(FLAG_COLOURS.values()):
        classes[(dq & int(bits)) != 0] = index
    return classes


def value_range(view: str, values: np.ndarray) -> tuple[float, float]:
    """Return the range that holds nearly all of an image, for `scale_for`; NaN if it has no value."""
    known = values[np.isfinite(values) & ((values > 1e-30) | (view not in _LOGARITHMIC))]
    # The faint rim of a ratio is mostly noise, while the bright limb of an image must not be cut off.
    percentiles = (10, 90) if view in _RATIOS else (2, 99.95) if view in _LOGARITHMIC else (0.5, 99.5)
    low, high = np.percentile(known.astype(float), percentiles) if known.size else (np.nan, np.nan)
    return float(low), float(high)


def scale_for(view: str, limits: ArrayLike) -> Scale:
    """Return a colour scale with round ends that holds some `limits`.

    Parameters
    ----------
    view
        ``radiance``; ``mean``, ``quiet``, ``flat`` or ``deblur`` for a ratio in percent; or ``layer NAME``.
    """
    known = np.asarray(limits, float)[np.isfinite(limits)]
    low, high = (float(known.min()), float(known.max())) if known.size else (1.0, 1.0)
    if view in (*_RATIOS, *_CORRECTIONS):
        end = next((percent for percent in PERCENTS if percent >= max(-low, high)), PERCENTS[-1])
        return Scale("signed", -end, end, unit="%")
    colours = "layer" if view.startswith("layer") else "radiance"
    if view in _LOGARITHMIC:
        top = np.log10(high)
        bottom = max(np.log10(low), top - _MAX_DECADES.get(view, 4))
        return Scale(colours, _round_below(bottom), _round_below(top + 0.5), logarithmic=True)
    if low < 0 < high:
        colours, low, high = "signed", min(low, -high), max(high, -low)
    ticks = ticker.MaxNLocator(4, symmetric=colours == "signed").tick_values(low, high + 1e-3 * (high == low))
    return Scale(colours, float(ticks[0]), float(ticks[-1]))


def _round_below(exponent: float) -> float:
    """Return the last of ..., 1, 3, 10, 30, ... that is not above 10 to this power."""
    decade, upper_half = divmod(np.floor(2 * exponent), 2)
    return float((3 if upper_half else 1) * 10**decade)


def look(view: str, values: np.ndarray) -> dict[str, Any]:
    """Return the ``cmap`` and ``norm`` for one image."""
    scale = scale_for(view, value_range(view, values))
    return {"cmap": COLOURS[scale.colours], "norm": scale.norm()}


def show_upright(ax: Axes, values: np.ndarray, reach: float, **options: Any) -> AxesImage:
    """Draw an image that reaches so many radii to each side of Earth, and return its artist."""
    ax.set(xlabel="Dawn to dusk (Earth radii)", ylabel="South to north (Earth radii)")
    return ax.imshow(values, origin="lower", extent=(-reach, reach, -reach, reach), **options)


def add_colorbar(ax: Axes, image: Any, label: str) -> None:
    """Put a colour bar beside an image, as tall as it is."""
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)


def ring_colours(count: int) -> list[Any]:
    """Return colours that run from Earth outwards."""
    darkened = 0.82 * colormaps["turbo"](np.linspace(0.08, 0.92, count))[:, :3]
    return list(darkened) if count > 1 else [INK] * count


def tidy(ax: Axes) -> None:
    """Give a line plot a light grid and an open frame."""
    ax.grid(color="#e3e6ec")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def plain_log(axis: Axis, marks: tuple[float, ...] = (1, 2, 5)) -> None:
    """Label a logarithmic axis with ordinary numbers, at these `marks` in each decade."""
    axis.set_major_locator(ticker.LogLocator(subs=marks))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def time_edges(days: np.ndarray) -> np.ndarray:
    """Return the edges of columns about these rising times: halfway between them, but for long gaps."""
    if len(days) > _MAX_COLUMNS:
        return np.linspace(days[0], np.nextafter(days[-1], np.inf), _MAX_COLUMNS + 1)
    gaps = np.diff(days)
    usual = np.percentile(gaps, 75) if gaps.size else 1 / 24
    halves = np.where(gaps > _GAP * usual, usual, gaps) / 2
    starts, ends = days - np.append(usual / 2, halves), days + np.append(halves, usual / 2)
    return np.union1d(starts.round(7), ends.round(7))


def column_means(days: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the mean of the finite values between each two of `time_edges`; NaN where there is none."""
    known = np.isfinite(values)
    totals, counts = (np.histogram(days[known], edges, weights=part)[0] for part in (values[known], None))
    return totals / np.where(counts, counts, np.nan)


def date_axis(ax: Axes, min_days: float = 2) -> None:
    """Label the x axis with short dates, and let it span so many days at least."""
    low, high = ax.dataLim.intervalx
    if high - low < min_days and np.isfinite(low + high):
        ax.set_xlim((low + high - min_days) / 2, (low + high + min_days) / 2)
    locator = dates.AutoDateLocator(minticks=2, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    ax.set_xlabel("UTC")
