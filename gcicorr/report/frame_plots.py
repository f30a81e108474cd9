"""Plots of L1C images. Each draws on the Axes that it is given, in Rayleigh and Earth radii."""

from typing import Any, Literal

import numpy as np
from astropy.nddata import CCDData
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from gcicorr.analysis import channel_ratio, radial_profile, to_rayleigh
from gcicorr.core.errors import ConfigError, InputError, did_you_mean
from gcicorr.core.frame import as_frame
from gcicorr.instrument.observation import Selector, view_of
from gcicorr.report import style
from gcicorr.report.upright import Upright

_SECTORS = 12


def plot_image(
    ax: Axes,
    ccd: CCDData,
    *,
    layer: str | None = None,
    reach: float | None = None,
    colorbar: bool = True,
    **options: Any,
) -> AxesImage:
    """Show an image with Earth in the middle, dusk to the right and ecliptic north up.

    Parameters
    ----------
    layer
        Show this subtracted layer, ``IPH`` or ``OOB``, in place of the image.
    reach
        The Earth radii from the middle to each side. By default the whole field is shown.
    **options
        For `Axes.imshow`, such as ``norm`` and ``cmap``.
    """
    frame = to_rayleigh(ccd)
    if layer is not None and layer not in frame.layers:
        raise InputError(f"the image has no {layer} layer. {did_you_mean(layer, frame.layers)}")
    grid = _upright(frame, reach)
    values = grid.values(frame.data if layer is None else frame.layers[layer])
    options.setdefault("cmap", style.RADIANCE_COLOURS if layer is None else style.LAYER_COLOURS)
    if not options.keys() & {"norm", "vmin", "vmax"}:
        options["norm"] = style.log_scale(values) if layer is None else style.linear_scale(values)
    image = _show(ax, grid, values, **options)
    if colorbar:
        style.add_colorbar(ax, image, f"{layer or 'Radiance'} (R)")
    return image


def plot_mask(ax: Axes, ccd: CCDData, *, reach: float | None = None) -> AxesImage:
    """Show the data-quality flags, on the axes of `plot_image`."""
    frame = as_frame(ccd)
    grid = _upright(frame, reach)
    classes = style.flag_classes(grid.flags(frame.dq))
    patches = [Patch(color=colour, label=name) for name, (_, colour) in style.FLAG_COLOURS.items()]
    ax.legend(handles=[patches[i] for i in np.unique(classes)], loc="upper left", bbox_to_anchor=(1, 1))
    colours = ListedColormap([patch.get_facecolor() for patch in patches])
    return _show(ax, grid, classes, cmap=colours, vmin=-0.5, vmax=len(patches) - 0.5, interpolation="nearest")


def plot_profile(ax: Axes, ccd: CCDData, edges: ArrayLike | None = None, **options: Any) -> None:
    """Plot the radial profile, with bars for its random error and a band for its systematic error.

    Call it once for each image to compare. `options` are for `Axes.errorbar`.
    """
    table, channel = radial_profile(to_rayleigh(ccd), edges), Selector.from_header(ccd.meta).channel
    radius, mean, error, systematic = (
        np.asarray(table[key]) for key in ("radius", "mean", "error", "systematic")
    )
    options = {"label": channel, "color": style.CHANNEL_COLOURS.get(channel or ""), "fmt": "."} | options
    line, *_ = ax.errorbar(radius, mean, np.nan_to_num(error), **options)
    ax.fill_between(radius, mean - systematic, mean + systematic, color=line.get_color(), alpha=0.25, lw=0)
    ax.set(xscale="log", yscale="log", xlabel=style.RADIUS_LABEL, ylabel="Radiance (R)")
    style.plain_log(ax.xaxis)
    style.tidy(ax)


def plot_ratio(ax: Axes, wfi: CCDData, nfi: CCDData, *, by: Literal["radius", "azimuth"] = "radius") -> None:
    """Plot WFI over NFI where they overlap, with its random error, by radius or by azimuth."""
    if by == "radius":
        table = channel_ratio(wfi, nfi)
        ax.set_xlabel(style.RADIUS_LABEL)
    elif by == "azimuth":
        outer = min(view_of(ccd).whole_radius for ccd in (wfi, nfi))
        table = channel_ratio(wfi, nfi, [2, max(outer, 3)], _SECTORS)
        ax.set(xlabel="Azimuth from dusk through north (degrees)", xlim=(0, 360), xticks=range(0, 361, 90))
    else:
        raise ConfigError(f"cannot plot a ratio by '{by}'. {did_you_mean(by, ('radius', 'azimuth'))}")
    ax.axhline(1, color="0.5", linewidth=1)
    ax.errorbar(
        np.asarray(table[by]), table["ratio"], np.nan_to_num(table["error"]), fmt="o", color="#222", ms=4
    )
    low, high = ax.get_ylim()
    ax.set(ylabel="WFI / NFI", ylim=(min(low, 0.99), max(high, 1.01)))
    style.tidy(ax)


def _upright(ccd: CCDData, reach: float | None) -> Upright:
    if not (view := view_of(ccd)).is_nadir:
        raise InputError(
            f"the image points {view.off_nadir:.1f} degrees from Earth; only nadir images are shown"
        )
    return Upright(view, reach)


def _show(ax: Axes, grid: Upright, values: np.ndarray, **options: Any) -> AxesImage:
    ax.set(xlabel="Dawn to dusk (Earth radii)", ylabel="South to north (Earth radii)")
    return ax.imshow(values, origin="lower", extent=grid.extent, **options)
