"""Plots of L1C images. Each draws on the Axes that it is given, in Rayleigh and Earth radii."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from gcicorr.analysis import channel_ratio, radial_profile, to_rayleigh
from gcicorr.analysis.images import Image, load
from gcicorr.core.errors import ConfigError, InputError, did_you_mean
from gcicorr.core.frame import Frame
from gcicorr.instrument.observation import Selector, view_of
from gcicorr.report import style
from gcicorr.report.ratios import RELIABLE_FROM, excess, reliable_values
from gcicorr.report.upright import Upright

_SECTORS = 12


def plot_image(
    ax: Axes,
    ccd: Image,
    *,
    layer: str | None = None,
    reach: float | None = None,
    colorbar: bool = True,
    over: Image | Literal["mean"] | None = None,
    **options: Any,
) -> AxesImage:
    """Show an image with Earth in the middle, dusk to the right and north up, and return its artist.

    Parameters
    ----------
    layer
        Show this subtracted layer, ``IPH`` or ``OOB``, in place of the image.
    reach
        The Earth radii from the middle to each side. By default the whole field is shown.
    over
        Show the excess in percent over the image's own radial mean (``"mean"``), or over another image.
    **options
        For `Axes.imshow`, such as ``norm`` and ``cmap``.
    """
    frame = to_rayleigh(ccd)
    if layer is not None and layer not in frame.layers:
        raise InputError(f"the image has no {layer} layer. {did_you_mean(layer, frame.layers)}")
    grid = _upright(frame, reach)
    values = grid.values(frame.data if layer is None else frame.layers[layer])
    view, label = ("radiance", "Radiance (R)") if layer is None else (f"layer {layer}", f"{layer} (R)")
    if over is not None:
        other = None if isinstance(over, str) and over == "mean" else to_rayleigh(over)
        base = None if other is None else _upright(other, grid.reach, grid.size).values(other.data)
        values = values if layer else grid.values(reliable_values(frame))
        values = excess(values, grid, Selector.from_header(frame.meta).channel, base)
        view, label = "mean", "Excess (%)"
    look = style.look(view, values)
    if options.keys() & {"norm", "vmin", "vmax"}:
        del look["norm"]
    elif isinstance(look["norm"], LogNorm):
        look["norm"].clip = True  # Noise below zero is dark, not missing.
    image = style.show_upright(ax, values, grid.reach, **look | options)
    if colorbar:
        style.add_colorbar(ax, image, label)
    return image


def plot_mask(ax: Axes, ccd: Image, *, reach: float | None = None) -> AxesImage:
    """Show the data-quality flags, on the axes of `plot_image`, and return their artist."""
    frame = load(ccd)
    grid = _upright(frame, reach)
    classes = style.flag_classes(grid.flags(frame.dq))
    patches = [Patch(color=colour, label=name) for name, (_, colour) in style.FLAG_COLOURS.items()]
    ax.legend(handles=[patches[i] for i in np.unique(classes)], loc="upper left", bbox_to_anchor=(1, 1))
    colours = ListedColormap([patch.get_facecolor() for patch in patches])
    look = {"cmap": colours, "vmin": -0.5, "vmax": len(patches) - 0.5, "interpolation": "nearest"}
    return style.show_upright(ax, classes, grid.reach, **look)


def plot_profile(
    ax: Axes, ccd: Image, edges: ArrayLike | None = None, *, priors: Any = None, **options: Any
) -> None:
    """Plot the radial profile, with bars for its random error and a band for its systematic error.

    Call it once for each image to compare. Without `edges`, the unreliable rings next to the limb are
    left out. `priors` are as in `gcicorr.analysis.radial_profile`, and `options` are for `Axes.errorbar`.
    """
    frame = to_rayleigh(ccd)
    table, channel = radial_profile(frame, edges, priors=priors), Selector.from_header(frame.meta).channel
    if edges is None:
        table = table[table["inner"] >= RELIABLE_FROM.get(channel or "", 0)]
    radius, mean, error, systematic = (
        np.asarray(table[key]) for key in ("radius", "mean", "error", "systematic")
    )
    options = {"label": channel, "color": style.CHANNEL_COLOURS.get(channel or ""), "fmt": "."} | options
    line, *_ = ax.errorbar(radius, mean, np.nan_to_num(error), **options)
    ax.fill_between(radius, mean - systematic, mean + systematic, color=line.get_color(), alpha=0.25, lw=0)
    ax.set(xscale="log", yscale="log", xlabel=style.RADIUS_LABEL, ylabel="Radiance (R)")
    style.plain_log(ax.xaxis)
    style.tidy(ax)


def plot_ratio(
    ax: Axes, wfi: Image, nfi: Image, *, by: Literal["radius", "azimuth"] = "radius", priors: Any = None
) -> None:
    """Plot WFI over NFI where they overlap, by radius or by azimuth. Bars hold the noise and the pointing."""
    wfi, nfi = load(wfi), load(nfi)
    if by == "radius":
        table = channel_ratio(wfi, nfi, priors=priors)
        ax.set_xlabel(style.RADIUS_LABEL)
    elif by == "azimuth":
        outer = min(view_of(ccd).whole_radius for ccd in (wfi, nfi))
        table = channel_ratio(wfi, nfi, [2, max(outer, 3)], _SECTORS, priors=priors)
        ax.set(xlabel="Azimuth from dusk through north (degrees)", xlim=(0, 360), xticks=range(0, 361, 90))
    else:
        raise ConfigError(f"cannot plot a ratio by '{by}'. {did_you_mean(by, ('radius', 'azimuth'))}")
    ax.axhline(1, color="0.5", linewidth=1)
    error = np.hypot(np.nan_to_num(table["error"]), np.nan_to_num(table["systematic_pointing"]))
    ax.errorbar(np.asarray(table[by]), table["ratio"], error, fmt="o", color=style.INK, ms=4)
    low, high = ax.get_ylim()
    ax.set(ylabel="WFI / NFI", ylim=(min(low, 0.99), max(high, 1.01)))
    style.tidy(ax)


def _upright(ccd: Frame, reach: float | None, size: int | None = None) -> Upright:
    if not (view := view_of(ccd)).is_nadir:
        raise InputError(
            f"the image points {view.off_nadir:.1f} degrees from Earth; only nadir images are shown"
        )
    return Upright(view, reach, size)
