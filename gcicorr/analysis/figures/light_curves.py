"""The figure of a storm: a panel for each ring, the asymmetry, and the indices underneath."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gcicorr.analysis.curves.files import KIND
from gcicorr.analysis.figures.journal import CAMERA_COLOURS, COLOURS, GREY, panels
from gcicorr.analysis.indices.index import DAY, Index
from gcicorr.analysis.products import ImageInfo
from gcicorr.analysis.series import Series
from gcicorr.core.errors import InputWarning, warn
from gcicorr.priors.analysis import AnalysisPriors

_WIDTH = 7.1
"""Two columns of a journal's page, in inches."""

_MAX_RINGS, _MAX_SECTORS = 5, 4
_CROWDED = 200
"""The points on a curve beyond which they are drawn small."""

_MAX_STRETCH = 2.0
"""How far beyond the range of the other points, in units of that range, a lone doubtful one is drawn."""

_MARKERS = {"WFI": "o", "NFI": "s"}
_BAD, _QUIET = "#c00000", "#ececec"


class _Curve(NamedTuple):
    """The points of one curve. Times are in days since 1970, as matplotlib counts them."""

    time: np.ndarray
    value: np.ndarray
    error: np.ndarray
    doubtful: np.ndarray
    bad: np.ndarray


class LightCurves:
    """Keeps what the figure needs of a time series as it passes, and then draws it."""

    def __init__(self, series: Series) -> None:
        self._series, grid = series, series.grid
        rings, sectors = grid.shape
        self._rings, self._sectors = _spread(rings, _MAX_RINGS), _spread(sectors, _MAX_SECTORS)
        if rings > _MAX_RINGS or sectors > _MAX_SECTORS:
            limits = f"{_MAX_RINGS} rings and {_MAX_SECTORS} sectors"
            warn(InputWarning(f"a figure has room for {limits}, so it shows an evenly spaced choice"))
        self._ratio = "{}_over_{}".format(*grid.halves) if grid.halves else ""
        self._parts: list[dict[str, np.ndarray]] = []

    def record(self, parts: Iterable[QTable]) -> Iterator[QTable]:
        """Yield the parts of a table of `Series.measure` unchanged."""
        rings, sectors = self._series.grid.shape
        for part in parts:
            ring, sector = np.divmod(np.arange(len(part)) % (rings * sectors), sectors)
            drawn = np.isin(ring, self._rings) & np.isin(sector, self._sectors)
            columns = self._columns(part) | {"ring": ring, "sector": sector}
            self._parts.append({name: np.asarray(column)[drawn] for name, column in columns.items()})
            yield part

    def save(self, paths: Sequence[Path], left_out: Sequence[ImageInfo], credit: Mapping[str, Any]) -> None:
        """Draw the figure, with a mark at the time of each bad image that was `left_out`."""
        rows = {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
        indices = self._series.indices.chosen if self._series.indices else ()
        count, quiet = len(self._rings), self._series.quiet
        heights = [1.5 if count < 4 else 1.15] * (count + bool(self._ratio)) + [0.9] * len(indices)
        missing = np.array([info.time.timestamp() / DAY for info in left_out])
        times = np.append(rows["time"], missing)
        margin = max(0.02 * np.ptp(times), 1 / 48)
        with panels(paths, KIND, _WIDTH, heights, credit) as axes:
            axes[0].set_xlim(times.min() - margin, times.max() + margin)
            key: dict[str, Any] = {}
            for ax, ring in zip(axes, self._rings, strict=False):
                key |= self._draw_ring(ax, _where(rows, rows["ring"] == ring), ring)
                ax.plot(
                    missing, 0 * missing + 0.05, "x", color=_BAD, ms=4, transform=ax.get_xaxis_transform()
                )
            if self._ratio:
                self._draw_asymmetry(axes[count], _where(rows, rows["sector"] == 0))
            for ax, index in zip(axes[len(axes) - len(indices) :], indices, strict=True):
                _draw_index(ax, index)
            if (rows["doubtful"] & ~rows["bad"] & np.isfinite(rows["value"])).any():
                key["Errors in doubt"] = Line2D([], [], ls="", marker="o", ms=3.5, color=GREY, mfc="white")
            if rows["bad"].any() or missing.size:
                name = "Bad image, left out" if missing.size else "Bad image"
                key[name] = Line2D([], [], ls="", marker="x", ms=4, color=_BAD)
            if quiet:
                key["Quiet interval"] = Patch(color=_QUIET)
                for ax in axes:
                    ax.axvspan(
                        quiet.start.timestamp() / DAY, quiet.end.timestamp() / DAY, color=_QUIET, zorder=0
                    )
            if key:
                axes[0].figure.legend(key.values(), key, loc="outside upper center", ncols=min(len(key), 7))
            _label_dates(axes[-1])

    def _columns(self, part: QTable) -> dict[str, Any]:
        """Return what is drawn of each row. The bars leave out the errors that move all points together."""
        suffix = "_over_flux" if self._series.solar_flux else ""
        quality, mean = np.asarray(part["quality"]), part[f"even_mean{suffix}"].value
        columns = {
            "time": part["time"].datetime64.astype(np.int64) / 1e9 / DAY,
            "channel": part["channel"],
            "bad": quality == "bad",
            "doubtful": (quality != "good") | ~np.asarray(part["usable"]),
            "shared": part[f"systematic_shared{suffix}"].value / np.where(mean > 0, mean, np.nan),
        }
        if self._series.quiet:
            columns |= {"value": 100 * part[f"change{suffix}"], "error": 100 * part[f"change{suffix}_error"]}
        else:
            random, own = (part[name + suffix].value for name in ("error", "systematic_own"))
            flux = self._series.priors.of(AnalysisPriors).typical_solar_flux if suffix else 1
            columns |= {"value": flux * mean, "error": flux * np.hypot(random, np.nan_to_num(own))}
        if self._ratio:
            ratio, error, viewing = (part[self._ratio + name] for name in ("", "_error", "_viewing"))
            columns |= {"ratio": 100 * (ratio - 1), "viewing": 100 * viewing / ratio}
            columns["ratio_error"] = 100 * np.sqrt(np.maximum(error**2 - viewing**2, 0))
        if self._series.indices:
            columns |= {name: part[name].value for name in ("lag", "lag_error")}
        return columns

    def _draw_ring(self, ax: Axes, rows: dict[str, np.ndarray], ring: int) -> dict[str, Any]:
        """Draw one ring's cameras and sectors, and return the key to them."""
        series, key, curves, lags = self._series, {}, [], []
        for channel in sorted(set(rows["channel"]), reverse=True):
            for sector, colour in zip(self._sectors, COLOURS, strict=False):
                mine = _where(rows, (rows["channel"] == channel) & (rows["sector"] == sector))
                name = f"{channel} {series.grid.names[sector]}"
                if series.grid.sectors == 1:
                    name, colour = channel, CAMERA_COLOURS.get(channel, colour)
                if (curve := _curve(mine, "value", "error")).time.size:
                    key[name] = _draw(ax, curve, colour, _MARKERS.get(channel, "D"))
                    curves.append(curve)
                    if series.indices and np.isfinite(mine["lag"][0]):
                        lags.append(f"{name} {mine['lag'][0]:.1f} ± {mine['lag_error'][0]:.1f} h")
        notes = [self._ring_name(ring)]
        if series.quiet:
            ax.axhline(0, color=GREY, lw=0.5, zorder=1)
            ax.set_ylabel("Change over\nsolar flux (%)" if series.solar_flux else "Change (%)")
        else:
            ax.set_ylabel("Radiance at a\nsteady Sun (R)" if series.solar_flux else "Radiance (R)")
            shared = rows["shared"][np.isfinite(rows["shared"])]
            notes.append(f"common error {np.median(shared):.0%}" if shared.size else "common error unknown")
        if lags and series.indices:
            notes.append(f"lag behind {series.indices.driver.label}: {', '.join(lags[:2])}")
        ax.set_title("; ".join(notes), loc="left")
        _fit_limits(ax, curves)
        return key

    def _draw_asymmetry(self, ax: Axes, rows: dict[str, np.ndarray]) -> None:
        """Draw each ring's ratio of halves, over a band for what the direction of view alone could give."""
        key: dict[str, Any] = {}
        curves = []
        for ring, colour in zip(self._rings, COLOURS[2:], strict=False):
            for channel in sorted(set(rows["channel"])):
                mine = _where(rows, (rows["ring"] == ring) & (rows["channel"] == channel))
                if (curve := _curve(mine, "ratio", "ratio_error")).time.size:
                    key[self._ring_name(ring)] = _draw(ax, curve, colour, _MARKERS.get(channel, "D"))
                    curves.append(curve)
        seen = _where(rows, np.isfinite(rows["viewing"]))
        times, first = np.unique(seen["time"], return_index=True)
        viewing = seen["viewing"][first]
        key["From the view alone"] = ax.fill_between(times, -viewing, viewing, color=GREY, alpha=0.2, lw=0)
        ax.axhline(0, color=GREY, lw=0.5, zorder=1)
        squares = "; squares are NFI" * ("NFI" in seen["channel"])
        ax.set_title(self._ratio.replace("_", " ").capitalize() + squares, loc="left")
        ax.set_ylabel("Excess (%)")
        _fit_limits(ax, curves, [*-viewing, *viewing])
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.3 * (high - low))
        ax.legend(key.values(), key, loc="upper center", ncols=len(key), borderaxespad=0.2, columnspacing=1)

    def _ring_name(self, ring: int) -> str:
        return self._series.grid.divided(1).title(ring)


def _spread(count: int, limit: int) -> np.ndarray:
    """Return up to `limit` evenly spaced numbers below `count`."""
    return np.arange(min(count, limit)) * count // min(count, limit)


def _where(rows: dict[str, np.ndarray], chosen: np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[chosen] for name, column in rows.items()}


def _curve(rows: dict[str, np.ndarray], value: str, error: str) -> _Curve:
    rows = _where(rows, np.isfinite(rows[value]))
    return _Curve(rows["time"], rows[value], np.nan_to_num(rows[error]), rows["doubtful"], rows["bad"])


def _draw(ax: Axes, curve: _Curve, colour: str, marker: str) -> Line2D:
    """Draw good points filled, doubtful ones open and bad ones as crosses. Return the curve's key."""
    size, width = (3.2, 0.6) if len(curve.time) < _CROWDED else (1.6, 0.25)
    look: dict[str, Any] = {"color": colour, "marker": marker, "ls": ""}
    for chosen, face in ((~curve.doubtful, colour), (curve.doubtful & ~curve.bad, "white")):
        time, value, error = (column[chosen] for column in curve[:3])
        ax.errorbar(time, value, error, mfc=face, ms=size, mew=width, elinewidth=width, **look)
    ax.plot(curve.time[curve.bad], curve.value[curve.bad], "x", color=_BAD, ms=4)
    return Line2D([], [], ms=3.5, **look)


def _fit_limits(ax: Axes, curves: Sequence[_Curve], also: Sequence[float] = ()) -> None:
    """Set the y axis so that no bad or lone doubtful image flattens the rest. One beyond it gets an arrow.

    A run of doubtful images always counts, since it may be the storm.
    """
    if not curves:
        ax.text(0.5, 0.5, "No image has a value here", color=GREY, ha="center", transform=ax.transAxes)
        return
    time, value, error, doubtful, bad = (np.concatenate(each) for each in zip(*curves, strict=True))
    in_run = np.concatenate([np.correlate(np.pad(each.doubtful, 1), [1, 0, 1]) > 0 for each in curves])
    trusted = ~bad & (~doubtful | in_run)
    trusted |= not trusted.any()
    reach = np.minimum(error, 3 * np.median(error[trusted]))
    ends = np.concatenate([(value - reach)[trusted], (value + reach)[trusted], also])
    is_near = ~bad & (np.abs(value - np.clip(value, ends.min(), ends.max())) <= _MAX_STRETCH * np.ptp(ends))
    ends = np.append(ends, value[is_near])
    margin = 0.12 * np.ptp(ends) or 1
    low, high = ax.set_ylim(ends.min() - margin, ends.max() + margin)
    for beyond, height, marker in ((value > high, 0.96, "^"), (value < low, 0.04, "v")):
        for chosen, colour in ((beyond & bad, _BAD), (beyond & ~bad, GREY)):
            heights, frame = np.full(chosen.sum(), height), ax.get_xaxis_transform()
            ax.plot(time[chosen], heights, marker, color=colour, mfc="white", ms=4, transform=frame)


def _draw_index(ax: Axes, index: Index) -> None:
    """Draw an index as steps, which break where it has a gap."""
    first, last = DAY * np.array(ax.get_xlim())
    shown = index.select((index.ends > first) & (index.starts < last))
    breaks = 2 * np.flatnonzero(shown.starts[1:] > shown.ends[:-1] + 1) + 2
    times, values = np.column_stack([shown.starts, shown.ends]).ravel() / DAY, np.repeat(shown.values, 2)
    ax.plot(np.insert(times, breaks, np.nan), np.insert(values, breaks, np.nan), color="black", lw=0.7)
    ax.set_title(index.label if times.size else f"{index.label}: none for these dates", loc="left")
    ax.set_ylabel(index.unit or index.label)


def _label_dates(ax: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=4, maxticks=12)
    ax.xaxis.set(
        major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False)
    )
    first, last = (dates.num2date(day) for day in ax.get_xlim())
    ax.set_xlabel(f"UTC, {first.day} {first:%b %Y} to {last.day} {last:%b %Y}")
