"""The figure of a mean radial profile, beside the models."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable
from matplotlib import ticker
from matplotlib.axes import Axes

from gcicorr.analysis.figures.journal import CAMERA_COLOURS, COLOURS, GREY, panels
from gcicorr.analysis.profiles.mean import KIND, MODEL_COLUMNS, THIN_RADIUS

_WIDTH = 5.0
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_BAND: dict[str, Any] = {"color": GREY, "alpha": 0.2, "lw": 0}

_MAX_PERCENT = 40
"""How far from the mean the last panel reaches at most. A blurred limb can be off by far more."""


def save_profile_figure(table: QTable, paths: Sequence[Path], credit: Mapping[str, Any]) -> None:
    """Draw a table of `mean_profile`: the profile, the models over it, and each camera against it."""
    radius, mean = np.asarray(table["radius"]), table["mean"].value
    mean, usable = np.where(mean > 0, mean, np.nan), np.asarray(table["usable"])
    error = np.hypot(table["error"].value, table["systematic"].value)
    with panels(paths, KIND, _WIDTH, [3.0, 1.3, 1.2], credit) as (top, middle, bottom):
        for chosen, face, label in ((usable, "black", "Measured"), (~usable, "white", "Errors in doubt")):
            if (chosen := chosen & np.isfinite(mean)).any():
                look: dict[str, Any] = {"fmt": "o", "color": "black", "ms": 2.6, "elinewidth": 0.6}
                bars = np.nan_to_num(error[chosen])
                top.errorbar(radius[chosen], mean[chosen], bars, mfc=face, label=label, zorder=3, **look)
        is_thin = radius >= THIN_RADIUS
        for (name, label), colour, dashes in zip(MODEL_COLUMNS.items(), COLOURS[2:], _DASHES, strict=False):
            model = table[name].value
            top.plot(radius, np.where(is_thin, model, np.nan), color=colour, ls=dashes, label=label)
            middle.plot(radius, np.where(is_thin, model / mean, np.nan), color=colour, ls=dashes)
        for channel, colour in CAMERA_COLOURS.items():
            if (name := f"mean_{channel.lower()}") in table.colnames:
                percent = 100 * (table[name].value / mean - 1)
                bottom.plot(radius, percent, ".", ms=3, color=colour, label=channel)
        middle.fill_between(radius, np.maximum(1 - error / mean, 0.01), 1 + error / mean, **_BAND)
        bottom.fill_between(radius, -100 * error / mean, 100 * error / mean, label="Error, 1 sigma", **_BAND)
        _label(top, middle, bottom, table)


def _label(top: Axes, middle: Axes, bottom: Axes, table: QTable) -> None:
    first, last = (table.meta[key][:10] for key in ("first_time", "last_time"))
    images = f"{table.meta['images']} images" if table.meta["images"] > 1 else "One image"
    top.set_title(f"{images}, {first}" + f" to {last}" * (last != first), loc="left")
    top.set(
        xscale="log",
        yscale="log",
        ylabel="Radiance (R)",
        xlim=(table["inner"][0] or None, table["outer"][-1]),
    )
    top.legend(loc="lower left")
    middle.set_title(f"Optically thin models over the measurement, beyond {THIN_RADIUS:g} radii", loc="left")
    middle.set(yscale="log", ylabel="Ratio")
    middle.axhline(1, color=GREY, lw=0.5)
    bottom.set_title("Each camera against the mean", loc="left")
    bottom.set(xlabel="Tangent radius (Earth radii)", ylabel="Difference (%)")
    reach = min(np.abs(bottom.get_ylim()).max(), _MAX_PERCENT)
    bottom.set_ylim(-1.1 * reach, 1.6 * reach)
    bottom.legend(loc="upper center", ncols=3, borderaxespad=0.1)
    # Plain numbers, since the style does not typeset powers.
    for axis, marks in ((top.yaxis, (1,)), (middle.yaxis, (1, 2, 5)), (bottom.xaxis, (1, 2, 3, 5))):
        axis.set(major_locator=ticker.LogLocator(subs=marks), minor_formatter=ticker.NullFormatter())
        axis.set_major_formatter("{x:g}")
