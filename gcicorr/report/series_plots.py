"""Plots against time. Each takes a table from `gcicorr.analysis.time_series`, and the Axes to draw on.

They show its ``even_mean`` where it has one, since that does not change with the masks. Their bars hold
every error that differs from image to image: the noise, the image's own systematic errors, and any additive
error beyond the usual one, as from stray light. So what stands out of the bars is a change of the exosphere.
"""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from gcicorr.core.errors import InputError
from gcicorr.report import style
from gcicorr.report.ratios import RELIABLE_FROM

Columns = dict[str, np.ndarray]
Series: TypeAlias = Table | Mapping[str, Any]

_NAMES = ("channel", "inner", "outer", "sector", "mean", "systematic", "solar_flux")
_ERRORS = ("error", "systematic_pointing", "systematic_additive", "systematic_own")
"""The errors that go into a bar. One that is unknown counts as zero."""

_CROWDED = 150
"""The points on a curve beyond which they are drawn small."""

_LARGE_ERROR = 2.0
"""The percent of error beyond which a time-radius plot blanks a cell, unless its change is twice that."""


def plot_light_curves(
    ax: Axes, series: Series, *, relative: bool = False, quiet_day: date | None = None
) -> None:
    """Plot each ring and sector against time, with bars for the errors of each image.

    Bad and spoiled images, and rings that reach into the unreliable pixels next to the limb, are left out.

    Parameters
    ----------
    relative
        Show each curve as a change in percent, over the solar flux if the table has it. Otherwise it is
        in Rayleigh, with a band for its systematic error.
    quiet_day
        The day that changes are measured from.
        By default, or if a curve lacks that day, they are from its median.
    """
    curves = list(_curves(_columns(series)))
    for (label, curve), colour in zip(curves, style.ring_colours(len(curves)), strict=True):
        mean, error = _change(curve, quiet_day) if relative else (curve["mean"], _own_error(curve))
        _draw(ax, curve["time"], mean, error, colour, label)
        if not relative:
            band = mean - curve["systematic"], mean + curve["systematic"]
            ax.fill_between(curve["time"], *band, color=colour, alpha=0.15, linewidth=0)
    _finish(ax, "Change (%)" if relative else "Radiance (R)", zero=relative)


def plot_asymmetry(ax: Axes, series: Series) -> None:
    """Plot by how many percent dawn exceeds dusk in each ring, or north exceeds south, with error bars.

    The bars leave out what the direction of view adds, which is the table's ``dusk_over_dawn_viewing``.
    """
    columns = _columns(series)
    halves = [pair for pair in (("dawn", "dusk"), ("north", "south")) if {*pair} == {*columns["sector"]}]
    if not halves:
        raise InputError("give a time series made with sectors='dawn-dusk' or 'north-south'")
    first, second = (dict(_curves(_rows(columns, columns["sector"] == name))) for name in halves[0])
    rings = [label for label in first if label in second]
    for label, colour in zip(rings, style.ring_colours(len(rings)), strict=True):
        times, *shared = np.intersect1d(first[label]["time"], second[label]["time"], return_indices=True)
        above, below = _rows(first[label], shared[0]), _rows(second[label], shared[1])
        base = np.where(_is_significant(below), below["mean"], np.nan)
        ratio = above["mean"] / base
        noise = np.hypot(above["error"], ratio * below["error"])
        # A shift moves the two sides in opposite senses, and stray light may lie on either alone.
        pointing = above["systematic_pointing"] + ratio * below["systematic_pointing"]
        error = np.linalg.norm([noise, pointing, _unusual_additive_error(above)], axis=0) / base
        _draw(ax, times, 100 * (ratio - 1), 100 * error, colour, label)
    _finish(ax, "{} over {} (%)".format(*halves[0]).capitalize(), zero=True)


def plot_time_radius(ax: Axes, series: Series, *, quiet_day: date | None = None) -> QuadMesh:
    """Show one channel's and sector's change in percent, by time and radius, and return the mesh.

    It is over the solar flux if the table has that, and measured from `quiet_day` or else from the median.
    A cell is grey where the image's own errors could hide or mimic a change, or the quiet day lacks its ring.
    """
    edges, radii, image, scale = change_by_time_and_radius(series, quiet_day)
    colours = style.COLOURS[scale.colours].with_extremes(bad="#d5d9e0")
    mesh = ax.pcolormesh(dates.num2date(edges), radii, image, cmap=colours, norm=scale.norm())
    ax.set(yscale="log", ylabel=style.RADIUS_LABEL)
    style.plain_log(ax.yaxis, (1, 1.5, 2, 3, 5, 7))
    style.date_axis(ax, min_days=0)
    ax.figure.colorbar(mesh, ax=ax, label="Change (%)", pad=0.02)
    return mesh


def change_by_time_and_radius(
    series: Series, quiet_day: date | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, style.Scale]:
    """Return the edges in matplotlib's days and in Earth radii, the change (radii, days), and its scale."""
    columns = _columns(series)
    if len({*columns["channel"]}) > 1 or len({*columns["sector"]}) > 1:
        raise InputError(
            "give the rows of one channel and one sector, as in table[table['channel'] == 'WFI']"
        )
    days = dates.date2num(np.unique(columns["time"]))
    edges, radii = style.time_edges(days), np.union1d(columns["inner"].round(6), columns["outer"].round(6))
    image = np.full((len(radii) - 1, len(edges) - 1), np.nan)
    has_quiet_day = _is_on(columns, quiet_day).any()
    for _, curve in _curves(columns):
        if has_quiet_day and not _is_on(curve, quiet_day).any():
            continue  # A change from its own median would pass for one from that day.
        change, error = _change(curve, quiet_day)
        shown = error <= np.maximum(_LARGE_ERROR, np.abs(change) / 2)
        row = style.column_means(dates.date2num(curve["time"]), np.where(shown, change, np.nan), edges)
        image[np.searchsorted(radii, curve["inner"][0].round(6))] = row
    scale = style.scale_for("quiet", np.nanpercentile(np.append(image, 0), [1, 99]))
    return edges, radii, image, scale


def _columns(series: Series) -> Columns:
    """Return the rows that can be relied on, as plain arrays in time order."""
    present, time = series.keys(), series["time"]
    columns = {name: np.asarray(series[name]) for name in _NAMES if name in present}
    columns["time"] = np.asarray(time.utc.datetime64 if hasattr(time, "utc") else time, "M8[ms]")
    if "even_mean" in present:
        even = np.asarray(series["even_mean"])
        columns["mean"] = np.where(np.isfinite(even), even, columns["mean"])
    for name in _ERRORS:
        columns[name] = np.nan_to_num(np.asarray(series[name])) if name in present else np.zeros(len(time))
    kept = np.isfinite(columns["mean"])
    for channel, radius in RELIABLE_FROM.items():
        kept &= (columns["channel"] != channel) | (columns["inner"] >= radius)
    if "spoiled" in present:
        kept &= np.asarray(series["spoiled"]).astype(str) == "no"
    if "quality" in present:
        kept &= np.asarray(series["quality"]).astype(str) != "bad"
    if not kept.any():
        raise InputError("no ring of the time series has a reliable value")
    return _rows(columns, np.flatnonzero(kept)[np.argsort(columns["time"][kept], kind="stable")])


def _rows(columns: Columns, which: np.ndarray) -> Columns:
    return {name: column[which] for name, column in columns.items()}


def _curves(columns: Columns) -> Iterator[tuple[str, Columns]]:
    """Yield each curve with its label, which names the channel and the sector only if there are several."""
    channels, sectors = np.unique(columns["channel"]), np.unique(columns["sector"])
    for channel in channels:
        for inner in np.unique(columns["inner"]):
            ring = (columns["channel"] == channel) & (columns["inner"] == inner)
            for sector in sectors:
                if (own := ring & (columns["sector"] == sector)).any():
                    prefix = f"{channel} " if len(channels) > 1 else ""
                    suffix = f" {sector}" if len(sectors) > 1 else ""
                    yield f"{prefix}{inner:g} to {columns['outer'][own][0]:g}{suffix}", _rows(columns, own)


def _change(curve: Columns, quiet_day: date | None) -> tuple[np.ndarray, np.ndarray]:
    """Return a curve and its error in percent of its usual level; NaN if that is lost in the noise."""
    flux = curve.get("solar_flux", 1.0)
    mean, error = curve["mean"] / flux, _own_error(curve) / flux
    known = np.isfinite(mean)
    quiet = known & _is_on(curve, quiet_day)
    if not (known & _is_significant(curve)).any():
        return mean * np.nan, error * np.nan
    level = mean[quiet].mean() if quiet.any() else np.median(mean[known])
    level = level if level > 0 else np.nan
    return 100 * (mean / level - 1), 100 * error / level


def _is_on(columns: Columns, day: date | None) -> np.ndarray:
    return columns["time"].astype("M8[D]") == np.datetime64(day or "NaT", "D")


def _own_error(curve: Columns) -> np.ndarray:
    """Return the error of each point that the other points do not share."""
    # Tables of earlier releases lack systematic_own, and it is unknown if any of its terms is.
    known = np.hypot(curve["systematic_pointing"], _unusual_additive_error(curve))
    return np.hypot(curve["error"], np.maximum(curve["systematic_own"], known))


def _unusual_additive_error(curve: Columns) -> np.ndarray:
    """Return what each point's additive error has beyond the median one, in quadrature."""
    additive = curve["systematic_additive"]
    return np.sqrt(np.maximum(additive**2 - np.median(additive) ** 2, 0))


def _is_significant(curve: Columns) -> np.ndarray:
    return curve["mean"] > 3 * curve["error"]


def _draw(ax: Axes, time: np.ndarray, mean: np.ndarray, error: np.ndarray, colour: Any, label: str) -> None:
    crowded = len(time) > _CROWDED
    look = {"markersize": 1, "linestyle": "none"} if crowded else {"markersize": 3, "linewidth": 0.7}
    ax.plot(time, mean, marker="o", color=colour, label=label, **look)
    limits = ax.dataLim.frozen()
    ax.vlines(time, mean - error, mean + error, color=colour, linewidth=0.4 if crowded else 1)
    ax.dataLim.set(limits)  # One image's long bar would flatten the curve.


def _finish(ax: Axes, label: str, *, zero: bool) -> None:
    if len(ax.lines) > 1:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "markerscale": 2}
        ax.legend(title="Earth radii", frameon=False, fontsize="small", title_fontsize="small", **place)
    if zero:
        ax.axhline(0, color="0.5", linewidth=1, zorder=0.8)
    ax.set_ylabel(label)
    style.date_axis(ax, min_days=1 / 24)
    style.tidy(ax)
