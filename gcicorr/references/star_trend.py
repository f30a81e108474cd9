"""Each camera's change of responsivity, as the stars show it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.fitting import Estimate
from gcicorr.algorithms.flat.response import TERM_SIZES
from gcicorr.algorithms.photometry.sightings import Sightings
from gcicorr.algorithms.photometry.trend import MONTH, Points, RatioCurve, Trend, fit_trends
from gcicorr.priors.responsivity import ResponsivityPriors
from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.fitted import FittedReference, table_columns, table_hdu
from gcicorr.references.iph_map import IphMap
from gcicorr.references.responsivity import Responsivity


@dataclass(eq=False)
class StarTrend(FittedReference):
    """The trend of each camera for which the stars decide one. No step uses it: it checks the responsivity.

    Attributes
    ----------
    trends
        By channel.
    off_nadir
        The stars of the off-nadir frames, of which there are no products to read them from.
    """

    kind = "star_trend"
    made_by = "star_trend_fit"
    hint = "run 'gcicorr process' on a week or more of frames"

    trends: dict[str, Trend]
    off_nadir: Sightings

    @classmethod
    def fit(
        cls, sightings: Sightings, iph_map: IphMap | None, pairs: CrossCal | None, priors: ResponsivityPriors
    ) -> Self:
        """Fit the trends, with WFI's flat field from the IPH map, and the cameras' ratios from `pairs`."""
        unmeasured = Estimate(np.zeros(len(TERM_SIZES)), np.diag(TERM_SIZES**2))
        flats = {"NFI": unmeasured, "WFI": (iph_map and _wfi_flat(iph_map, sightings)) or unmeasured}
        ratios = list(_ratio_curves(pairs)) if pairs else []
        return cls(fit_trends(sightings, flats, ratios, priors), sightings[~sightings.nadir])

    def stated_change(self, channel: str, table: Responsivity) -> np.ndarray | None:
        """Return the log of a table's change at the trend's dates; None if it lacks the channel's LyaN."""
        if not table.has(channel, "LyaN"):
            return None
        values = [table.at(channel, "LyaN", time=date).value for date in dates_of(self.trends[channel])]
        return np.log(np.divide(values, values[0]))

    def disagreements(self, table: Responsivity, priors: ResponsivityPriors | None = None) -> Iterator[str]:
        """Yield a sentence for each camera whose stars contradict a table of responsivities."""
        limit = (priors or ResponsivityPriors()).disagreement
        for channel, trend in self.trends.items():
            if (stated := self.stated_change(channel, table)) is None:
                continue
            worst = 1 + np.argmax(np.abs(trend.change - stated)[1:] / trend.error[1:])
            if abs(trend.change[worst] - stated[worst]) > limit * trend.error[worst]:
                first, date = dates_of(trend)[0], dates_of(trend)[worst]
                found, expected = np.expm1([trend.change[worst], stated[worst]])
                yield (
                    f"the stars disagree with the responsivity in use: {channel} changed by {found:+.1%} +- "
                    f"{trend.error[worst]:.1%} from {first:%Y-%m-%d} to {date:%Y-%m-%d}, and the table by "
                    f"{expected:+.1%}; 'gcicorr responsivity' writes a table that follows them"
                )

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        """Make the reference from its file's HDUs."""
        trends = {}
        for hdu in (hdu for hdu in hdus if hdu.name.startswith("TREND_")):
            channel, header = hdu.name.removeprefix("TREND_"), hdu.header
            nodes, points = table_columns(hdu), Points(**table_columns(hdus[f"POINTS_{channel}"]))
            flat = table_columns(hdus[f"FLAT_{channel}"])["coefficient"]
            trends[channel] = Trend(
                **nodes, flat=flat, stars=header["NSTARS"], variable=header["NVARIABL"], points=points
            )
        columns = table_columns(hdus["OFF_NADIR"])
        return cls(trends, Sightings.joined([{**columns, "nadir": np.zeros(len(columns["time"]), bool)}]))

    def to_hdus(self) -> Iterable[Any]:
        """Return the HDUs of its file."""
        yield fits.PrimaryHDU()
        for channel, trend in self.trends.items():
            hdu = table_hdu(
                f"TREND_{channel}", {name: getattr(trend, name) for name in ("times", "change", "covariance")}
            )
            hdu.header.update(NSTARS=trend.stars, NVARIABL=trend.variable)
            yield hdu
            yield table_hdu(f"POINTS_{channel}", trend.points._asdict())
            yield table_hdu(f"FLAT_{channel}", {"coefficient": trend.flat})
        yield table_hdu(
            "OFF_NADIR", {name: rows for name, rows in vars(self.off_nadir).items() if name != "nadir"}
        )


def dates_of(trend: Trend) -> list[datetime]:
    """Return a trend's dates, to the second."""
    return [datetime.fromtimestamp(round(time), UTC) for time in trend.times.tolist()]


def describe_trend(channel: str, trend: Trend) -> str:
    """Return a trend in one line."""
    change, error = trend.monthly()
    source = f"{trend.stars} stars" if trend.stars else "its ratio to the other camera"
    variable = f"; {trend.variable} variable ones were left out" if trend.variable else ""
    rate = f"{change:+.1%} +- {error:.1%} in 30 days"
    return f"{channel}'s responsivity changes by {rate}, from {source}{variable}"


def _wfi_flat(iph_map: IphMap, sightings: Sightings) -> Estimate | None:
    """Return the mean of the flat fields that the map has for each month of WFI's nadir sightings."""
    own = sightings[sightings.nadir & (sightings.channel == "WFI")]
    months, flats = (own.time - own.time.min(initial=np.inf)) // MONTH, []
    for month in np.unique(months):
        time = np.sort(own.time[months == month])[np.count_nonzero(months == month) // 2]
        if sky := iph_map.sky_for(datetime.fromtimestamp(time, UTC), own.direction[own.time == time]):
            flats.append(sky.flat)
    return Estimate(*(np.mean(part, axis=0) for part in zip(*flats, strict=True))) if flats else None


def _ratio_curves(measured: CrossCal) -> Iterator[RatioCurve]:
    """Yield the history of each ratio between the two cameras."""
    pairs = measured.pairs
    for top, bottom in sorted(
        set(zip(pairs["numerator"].tolist(), pairs["denominator"].tolist(), strict=True))
    ):
        if sign := top.startswith("NFI") - bottom.startswith("NFI"):
            rows = (pairs["numerator"] == top) & (pairs["denominator"] == bottom)
            yield RatioCurve(pairs["time"][rows], sign * np.log(pairs["ratio"][rows]), pairs["error"][rows])
