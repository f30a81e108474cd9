"""The section that draws each camera's responsivity, as the stars show it and as the table states it."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from gcicorr.algorithms.photometry.trend import Trend
from gcicorr.caldb.catalog import ACTIVE
from gcicorr.engine.library import Library
from gcicorr.instrument.observation import Selector
from gcicorr.priors.responsivity import ResponsivityPriors
from gcicorr.references.star_trend import dates_of, describe_trend
from gcicorr.report.charts import charted
from gcicorr.report.rows import Material, Row, Section
from gcicorr.report.style import CHANNEL_COLOURS, INK, date_axis, tidy
from gcicorr.report.wording import sentence


def plot_trend(ax: Axes, channel: str, trend: Trend, stated: np.ndarray | None = None) -> None:
    """Draw a camera's trend with its error, each image's stars, and the log change that a table states."""
    colour, when = CHANNEL_COLOURS[channel], np.array([date.replace(tzinfo=None) for date in dates_of(trend)])
    low, middle, high = (100 * np.expm1(trend.change + side * trend.error) for side in (-1, 0, 1))
    ax.fill_between(when, low, high, color=colour, alpha=0.18, linewidth=0)
    ax.plot(when, middle, color=colour, label="Trend, with 1 sigma")
    if len((points := trend.points).time):
        values = points.time.astype("datetime64[s]"), 100 * np.expm1(points.change), 100 * points.error
        ax.errorbar(*values, fmt="o", color=colour, markersize=3, linewidth=0.7, label="Stars of one image")
    if stated is not None:
        ax.plot(when, 100 * np.expm1(stated), "--", color=INK, linewidth=1, label="Table in use")
    ax.set_ylabel(f"Change of {channel}'s responsivity (%)")
    ax.legend(frameon=False, fontsize="small")
    date_axis(ax)
    tidy(ax)


def _rows(material: Material) -> Iterator[Row]:
    catalog = material.references.catalog
    if not catalog or not any(
        (entry.kind, entry.status) == ("star_trend", ACTIVE) for entry in catalog.entries
    ):
        return
    refs = Library(catalog).load(["star_trend"], ["responsivity", "priors"], Selector())
    stars, table = refs.star_trend, refs.get("responsivity")
    charts = [
        charted(
            describe_trend(channel, trend),
            plot_trend,
            channel,
            trend,
            table and stars.stated_change(channel, table),
        )
        for channel, trend in stars.trends.items()
    ]
    if charts:
        notes = stars.disagreements(table, refs.priors_of(ResponsivityPriors)) if table else ()
        yield Row(note=" ".join(map(sentence, notes)), charts=charts)


STARS = Section(
    "stars",
    "Stars",
    "Responsivity from stars",
    _rows,
    "Stars do not change with the exosphere, so they show how each camera ages.",
)
