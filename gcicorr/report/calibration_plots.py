"""Plots of what the calibrations measured. Each takes a reference, or the path of its file."""

from collections.abc import Iterable
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from gcicorr.core.errors import InputError, naming
from gcicorr.core.frame import PHOTONS_PER_RAYLEIGH
from gcicorr.references.base import Reference
from gcicorr.references.channel_ratio import ChannelRatio
from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.iph_map import FLUX_UNIT, IphMap
from gcicorr.references.oob import Oob
from gcicorr.references.psf import Psf
from gcicorr.report import style

R = TypeVar("R", bound=Reference)
File = str | PathLike[str]

_MARGIN = 3.0
"""The degrees of sky shown round what has been measured."""


def plot_iph_map(
    ax: Axes, iph: IphMap | File, *, responsivity: float | None = None, solar_flux: float = FLUX_UNIT
) -> AxesImage:
    """Show the IPH map over the part of the sky that has been measured, and return its artist.

    Parameters
    ----------
    responsivity
        The responsivity of WFI/LyaN, in DN cm2/photon. With it the map is in Rayleigh; without, in DN/s/sr.
    solar_flux
        The flux at line centre to scale the map to, in photons/s/cm2/A.
    """
    iph = _opened(IphMap, iph)
    sky = np.where(iph.seconds > 0, iph.sky, np.nan) * (solar_flux / FLUX_UNIT)
    if responsivity:
        sky *= 4 * np.pi / responsivity / PHOTONS_PER_RAYLEIGH
    label = "IPH (R)" if responsivity else "IPH (DN/s/sr)"
    return _show_sky(ax, iph, sky, label, **style.look("layer IPH", sky))


def plot_measurement_time(ax: Axes, iph: IphMap | File) -> AxesImage:
    """Show how long each cell of the IPH map has been measured, in seconds, and return its artist."""
    iph = _opened(IphMap, iph)
    seconds = np.where(iph.seconds > 0, iph.seconds, np.nan)
    return _show_sky(ax, iph, seconds, "Measurement time (s)", **style.look("radiance", seconds))


def plot_oob(ax: Axes, oob: Oob | File) -> None:
    """Plot each fitted component of the out-of-band light: its mean, and its range round the limb."""
    oob = _opened(Oob, oob)
    radius = np.linspace(oob.inner, oob.outer, len(oob.o1304))
    tables = {"O I 1304 Å": oob.o1304, "O I 1356 Å": oob.o1356, "Continuum": oob.continuum}
    for label, table in tables.items():
        if table.any():
            rayleigh = table / PHOTONS_PER_RAYLEIGH
            (line,) = ax.plot(radius, rayleigh.mean(axis=1), label=label)
            ax.fill_between(radius, rayleigh.min(1), rayleigh.max(1), color=line.get_color(), alpha=0.2, lw=0)
    top = max(2 * ax.dataLim.y1, 10)
    ax.set(ylim=(top / 3e4, top), yscale="log", xlabel=style.RADIUS_LABEL, ylabel="Radiance (R)")
    _finish(ax)


def plot_oob_residuals(ax: Axes, oob: Oob | File) -> None:
    """Plot the mean misfit of each filter by radius, in units of one pixel's noise."""
    residuals = dict(_opened(Oob, oob).residuals)
    radius = residuals.pop("radius")
    ax.axhline(0, color="0.5", linewidth=1)
    for name, misfit in residuals.items():
        ax.plot(radius, misfit, ".-", label=name, linewidth=1)
    limit = max(0.25, *np.abs(ax.get_ylim()))
    ax.set(
        xlabel=style.RADIUS_LABEL, ylabel="Data minus fit, over a pixel's noise", ylim=(-limit, 1.5 * limit)
    )
    _finish(ax)


def plot_oob_drift(ax: Axes, fits: Iterable[Oob | File]) -> None:
    """Plot how much the limb changed from the first image of each OOB sequence to its last."""
    points: list[Any] = [(oob.time, 100 * oob.drift) for oob in (_opened(Oob, fit) for fit in fits)]
    ax.plot(*zip(*points, strict=True), "o", color=style.CHANNEL_COLOURS["NFI"])
    style.date_axis(ax)
    ax.axhline(0, color="0.5", linewidth=1)
    limit = max([2, *(1.2 * abs(drift) for _, drift in points)])
    ax.set(ylabel="Drift during the sequence (%)", ylim=(-limit, limit))
    _finish(ax)


def plot_cross_cal(ax: Axes, cross_cal: CrossCal | File) -> None:
    """Plot the ratio of each pair of images over time, about the median of its kind."""
    pairs = _opened(CrossCal, cross_cal).pairs
    times = np.array([datetime.fromtimestamp(seconds, UTC) for seconds in pairs["time"]])
    kinds = np.array([f"{a} over {b}" for a, b in zip(pairs["numerator"], pairs["denominator"], strict=True)])
    for kind in np.unique(kinds):
        own = kinds == kind
        median = np.median(pairs["ratio"][own])
        excess, error = 100 * (pairs["ratio"][own] / median - 1), 100 * pairs["error"][own]
        ax.errorbar(times[own], excess, error, fmt="o", ms=4, elinewidth=1, label=f"{kind}: {median:.4g}")
    style.date_axis(ax)
    ax.axhline(0, color="0.5", linewidth=1)
    limit = max(1, *np.abs(ax.get_ylim()))
    ax.set(ylabel="Ratio about its median (%)", ylim=(-limit, 1.5 * limit))
    _finish(ax)


def plot_channel_tie(ax: Axes, ratio: ChannelRatio | File) -> None:
    """Plot WFI over NFI in each pair of L1C images, as ``l1c_refine`` measures it apart from any offset."""
    pairs = _opened(ChannelRatio, ratio).pairs
    times = np.array([datetime.fromtimestamp(seconds, UTC) for seconds in pairs["time"]])
    ax.errorbar(times, pairs["ratio"], pairs["ratio"] * pairs["error"], fmt="o", ms=4, color=style.INK)
    style.date_axis(ax)
    ax.axhline(1, color="0.5", linewidth=1)
    ax.set_ylabel("WFI / NFI")
    _finish(ax)


def plot_psf(ax: Axes, psf: Psf | File) -> None:
    """Plot the width of each star that a PSF was fitted to, against its distance from the image's centre."""
    if (measurement := _opened(Psf, psf).measurement) is None:
        raise InputError("this PSF was supplied, not fitted, so it has no stars")
    stars = measurement.stars
    look: dict[str, Any] = {"fmt": "o", "ms": 3, "color": style.INK, "ecolor": "0.75", "elinewidth": 0.7}
    ax.errorbar(np.hypot(stars["x"], stars["y"]), stars["width"], stars["error"], **look)
    ax.set(xlabel="Distance from the centre, over half the side", ylabel="Width of a star (pixels)", xlim=0)
    _finish(ax)


def _opened(kind: type[R], source: R | File) -> R:
    if not isinstance(source, str | PathLike):
        return source
    with naming(source):
        return kind.read(Path(source))


def _finish(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="upper right")
    style.tidy(ax)


def _show_sky(ax: Axes, iph: IphMap, values: np.ndarray, label: str, **options: Any) -> AxesImage:
    rows, cols = _measured_window(iph)
    step = iph.grid.resolution
    extent = (cols[0] * step, (cols[-1] + 1) * step, rows[0] * step - 90, (rows[-1] + 1) * step - 90)
    image = ax.imshow(values[rows].take(cols, 1, mode="wrap"), origin="lower", extent=extent, **options)
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda degrees, _: f"{degrees % 360:g}"))
    ax.set(xlabel="Ecliptic longitude (degrees)", ylabel="Ecliptic latitude (degrees)")
    style.add_colorbar(ax, image, label)
    return image


def _measured_window(iph: IphMap) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns that hold all measured cells. The columns may run on past longitude 360."""
    (height, width), spare = iph.seconds.shape, round(_MARGIN / iph.grid.resolution)
    rows, cols = (np.flatnonzero((iph.seconds > 0).any(axis)) for axis in (1, 0))
    if not rows.size:
        return np.arange(height), np.arange(width)
    gaps = np.diff(cols, prepend=cols[-1] - width)
    first, span = cols[gaps.argmax()] - spare, width - gaps.max() + 1 + 2 * spare
    columns = np.arange(width) if span >= width else np.arange(first, first + span)
    return np.arange(max(rows[0] - spare, 0), min(rows[-1] + spare + 1, height)), columns
