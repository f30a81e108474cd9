"""Plots of a retrieved hydrogen density."""

from typing import Any, Literal

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from gcicorr.algorithms.hydrogen.models import MODELS
from gcicorr.core.errors import InputError
from gcicorr.density import Density
from gcicorr.io.netcdf.credit import SIMULATED
from gcicorr.report import style

Quantity = Literal["density", "asymmetry", "error", "data"]
Plane = Literal["xy", "xz", "yz"]

_RADIUS_LABEL = "Distance from Earth's centre (Earth radii)"
_BLUE, _GREY = style.CHANNEL_COLOURS["WFI"], "#7b8494"
_MODEL_LINES = (("#c8500a", "--"), ("#009e73", ":"), ("#009e73", "--"), ("#9440c4", "-."))
_AXIS_LABELS = {"x": "GSE x, to the Sun", "y": "GSE y, to dusk", "z": "GSE z, to north"}
_RADIUS_MARKS = (1, 1.5, 2, 3, 5, 7)


def plot_density_profile(ax: Axes, found: Density) -> None:
    """Draw the quiet profile with twice its error, beside the models. Dots are an extrapolation."""
    radius, profile, error = found.radius, found.quiet_profile, found.quiet_profile_error
    observed = found.observed[found.quiet].any(axis=0)
    factor = 1 + 2 * error / np.abs(profile)  # As a factor, so that a large error stays on the log scale.
    ax.fill_between(radius, profile / factor, profile * factor, color=_BLUE, alpha=0.25, lw=0)
    ax.plot(radius, profile, color=_BLUE, ls=":")
    ax.plot(radius, np.where(observed, profile, np.nan), color=_BLUE, lw=2, label="Retrieved, with 2 errors")
    for (label, model), (colour, dashes) in zip(MODELS.items(), _MODEL_LINES, strict=False):
        ax.plot(radius, model(radius), color=colour, ls=dashes, lw=1.2, label=label)
    if found.optically_thick.any():
        edge = radius[found.optically_thick].max()
        ax.axvspan(radius[0], edge, color=_GREY, alpha=0.15, lw=0, label="Not optically thin")
    ax.set(
        xscale="log", yscale="log", xlim=radius[[0, -1]], xlabel=_RADIUS_LABEL, ylabel="Hydrogen (cm$^{-3}$)"
    )
    ax.set_ylim(bottom=0.3)
    ax.legend(fontsize="x-small", frameon=False, loc="lower left")
    style.plain_log(ax.xaxis, _RADIUS_MARKS)
    style.plain_log(ax.yaxis, (1,))
    style.tidy(ax)


def plot_density_slice(ax: Axes, found: Density, plane: Plane = "xy", show: Quantity = "asymmetry") -> None:
    """Draw a plane through Earth: ``xy`` is the ecliptic, ``xz`` noon to midnight, ``yz`` the terminator.

    `show` is the quiet ``density``, its ``asymmetry`` against the mean of each sphere, its relative
    ``error``, or how far the ``data`` and not the prior decide it.
    """
    if found.density is None or found.density_error is None:
        raise InputError("one image gives a profile and no more, so there is no density to slice")
    cube, label, colours, norm = {
        "density": (found.density, "Hydrogen (cm$^{-3}$)", "radiance", LogNorm()),
        "asymmetry": (
            100 * (found.density / found.quiet_profile[:, None, None] - 1),
            "Over the sphere's mean (%)",
            "signed",
            CenteredNorm(),
        ),
        "error": (100 * found.density_error / np.abs(found.density), "Error (%)", "layer", Normalize(0)),
        "data": (found.data_fraction, "Decided by: prior 0, data 1", "layer", Normalize(0, 1)),
    }[show]
    angle = np.radians(np.arange(0, 361, 5))
    unit = np.zeros((3, len(angle)))
    unit[["xyz".index(axis) for axis in plane]] = np.cos(angle), np.sin(angle)
    rows = np.rint((np.arcsin(unit[2]) / np.pi + 0.5) * (cube.shape[1] - 1)).astype(int)
    columns = np.rint(np.arctan2(unit[1], unit[0]) / (2 * np.pi) * cube.shape[2]).astype(int) % cube.shape[2]
    across, up = (np.outer(found.radius, wave(angle)) for wave in (np.cos, np.sin))
    look: dict[str, Any] = {
        "cmap": style.COLOURS[colours],
        "norm": norm,
        "shading": "gouraud",
        "rasterized": True,
    }
    style.add_colorbar(ax, ax.pcolormesh(across, up, cube[:, rows, columns], **look), label)
    ax.add_patch(Wedge((0, 0), 1, 0, 360, facecolor="white", edgecolor=style.INK, lw=0.5))
    if plane[0] == "x":
        ax.add_patch(Wedge((0, 0), 1, 90, 270, color=style.INK, lw=0))
    xlabel, ylabel = (f"{_AXIS_LABELS[axis]} (Earth radii)" for axis in plane)
    ax.set(aspect="equal", xlabel=xlabel, ylabel=ylabel)


def plot_density_change(ax: Axes, found: Density) -> None:
    """Draw each profile's change from the quiet one, by time and radius, for the camera that sees most."""
    channel = max(set(found.channel), key=lambda name: (found.observed[found.channel == name].sum(), name))
    own = found.channel == channel
    change = np.where(found.observed, 100 * (found.profile / found.quiet_profile - 1), np.nan)[own]
    days = dates.date2num(found.time[own])
    edges = style.time_edges(days)
    image = np.array([style.column_means(days, row, edges) for row in change.T])
    step = np.sqrt(found.radius[1] / found.radius[0])
    radii = np.append(found.radius / step, found.radius[-1] * step)
    norm = CenteredNorm(halfrange=max(float(np.nanpercentile(np.abs(change), 99.5)), 2))
    colours = style.COLOURS["signed"].with_extremes(bad="#d5d9e0")
    mesh = ax.pcolormesh(edges, radii, image, cmap=colours, norm=norm, rasterized=True)
    style.add_colorbar(ax, mesh, "Change from quiet (%)")
    ax.set(yscale="log", ylabel="Distance (Earth radii)")
    style.plain_log(ax.yaxis, _RADIUS_MARKS)
    style.date_axis(ax)


def plot_density_residuals(ax: Axes, found: Density) -> None:
    """Draw the radiance less the fitted model for a sample of the rays, with twice their random error."""
    residual = 100 * found.ray_residual
    ax.plot(found.ray_radius, residual, ".", color=_BLUE, ms=2, alpha=0.4, rasterized=True)
    parts = np.array_split(np.argsort(found.ray_radius), min(20, len(residual)))
    radius, error = (
        np.array([np.median(each[part]) for part in parts]) for each in (found.ray_radius, found.ray_error)
    )
    ax.plot(radius, 200 * error, color=style.INK, lw=1, label="2 random errors")
    ax.plot(radius, -200 * error, color=style.INK, lw=1)
    limit = 1.5 * max(np.percentile(np.abs(residual), 99.5), 200 * error.max())
    ax.set(xscale="log", ylim=(-limit, limit), xlabel=style.RADIUS_LABEL, ylabel="Radiance less model (%)")
    ax.legend(fontsize="x-small", frameon=False, loc="upper left")
    style.plain_log(ax.xaxis, (1, 1.5, 2, 3, 4, 5, 7))
    style.tidy(ax)


def density_figure(found: Density) -> Figure:
    """Return one figure with the profile, the residuals, and the change and the slices if there are any."""
    has_cube, has_series = found.density is not None, len(found.time) > 1
    figure = Figure((13, 7.6 if has_cube else 3.8), layout="constrained")
    strips = figure.subfigures(1 + has_cube, squeeze=False)[:, 0]
    plots = [plot_density_profile, *[plot_density_change] * has_series, plot_density_residuals]
    for ax, plot in zip(strips[0].subplots(1, len(plots)), plots, strict=True):
        plot(ax, found)
    if has_cube:
        slices: list[tuple[Plane, Quantity]] = [("xy", "asymmetry"), ("xz", "asymmetry"), ("xy", "data")]
        for ax, (plane, show) in zip(strips[1].subplots(1, 3), slices, strict=True):
            plot_density_slice(ax, found, plane, show)
    if SIMULATED in found.credit:
        figure.suptitle("Simulated data", fontsize="medium")
    return figure
