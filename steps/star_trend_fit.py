"""The ``star_trend_fit`` calibration."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby

from numpy.typing import ArrayLike

from gcicorr import Calibration, CalibrationWarning, Frame, Group, Observation, References, parameter, warn
from gcicorr.algorithms.photometry.sightings import Sightings
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.priors.responsivity import ResponsivityPriors
from gcicorr.references.star_trend import StarTrend, describe_trend
from gcicorr.toolkit.star_table import STAR_TABLE, sightings_of

_MEMO_FORMAT = 1

log = logging.getLogger("gcicorr")


class StarTrendFit(Calibration):
    """Follow each camera's responsivity on the stars, and warn if they contradict the table in use.

    It changes no product. ``gcicorr responsivity`` turns the stars into a new table.
    """

    name = "star_trend_fit"
    makes = "star_trend"
    input = "fill_holes"
    optional_references = ("iph_map", "cross_cal", "responsivity", "priors")

    cadence: float = parameter(
        12.0, "Use one nadir frame of each channel and filter in this time, and all others.", unit="h", gt=0
    )

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        chosen: dict[object, Observation] = {}
        for frame in (frame for frame in observations if frame.filter in LYMAN_ALPHA_FILTERS):
            interval = frame.configuration, frame.start.timestamp() // (3600 * self.cadence)
            chosen.setdefault(interval if frame.nadir else frame, frame)
        return {"all": list(chosen.values())}

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, ArrayLike]:
        return vars(sightings_of(ccd)) if STAR_TABLE in ccd.tables else {"unmeasured": True}

    def combine(self, group: Group, refs: References) -> StarTrend | None:
        def month(frames: Sequence[Observation]) -> Mapping[str, ArrayLike]:
            measured = [summary for frame in frames if "rate" in (summary := group.summary(frame))]
            return vars(Sightings.joined(measured)) if measured else {}

        by_month = {
            name: list(own) for name, own in groupby(group.observations, lambda frame: f"{frame.start:%Y%m}")
        }
        months = [group.memo(name, own, _MEMO_FORMAT, partial(month, own)) for name, own in by_month.items()]
        if not any(months):
            return None
        priors = refs.priors_of(ResponsivityPriors)
        result = StarTrend.fit(
            Sightings.joined(filter(None, months)), refs.get("iph_map"), refs.get("cross_cal"), priors
        )
        for channel, trend in result.trends.items():
            log.info("%s", describe_trend(channel, trend))
        for text in result.disagreements(table, priors) if (table := refs.get("responsivity")) else ():
            warn(CalibrationWarning(text))
        return result if result.trends or len(result.off_nadir) else None
