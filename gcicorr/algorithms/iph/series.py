"""What a map keeps of each WFI nadir frame, so that an image can be compared with its neighbours in time."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from gcicorr.algorithms.fitting import Group, Prior, capped, fit_linear
from gcicorr.algorithms.fitting.medians import median, quantile, row_medians
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA
from gcicorr.algorithms.iph.sky_image import INNER_CELLS
from gcicorr.algorithms.iph.sunlight import REACH_DAYS, SolarHistory
from gcicorr.priors.iph import IphPriors

_NEIGHBOURS, _MIN_NEIGHBOURS = 5, 3
"""The frames whose median pattern an image is compared with. Two bad ones among five do not move it."""

_REACH_DAYS = 10.0
"""How far in time a neighbour may be."""

_STEP_DAYS = 5
"""The days on each side whose medians show that a step lasts. One wrong solar flux spoils two."""

_MIN_STEP_DAYS, _MAX_STEP_GAP = 3, 4
"""The days that a step needs on each side, and the longest gap across which it counts as abrupt."""

_STEP_AGREEMENT = 3.0
"""The factor within which the four measures of a step must agree. A storm moves the exosphere far more."""

_FLUX_WEIGHT = 4.0
"""The number of days that the stated error of the solar flux is worth, against the scatter that is seen."""

_WITHIN_DAY = 0.5
"""The part of the flux's error that is each frame's own: the Sun does not vary linearly from noon to noon."""

_SAME_FRAME = 1e-4
"""The days within which a frame of the series is the image itself."""

_USUAL_LIGHT_FACTOR = 3.0
"""A sound frame's extra light, which is noise and stripes, stays below this many lower quartiles."""

_PREFIX = "series_"
"""What the names of its arrays begin with in a file."""


class Pattern(NamedTuple):
    """The `SkyImage.pattern` that an image's neighbours lead one to expect.

    Attributes
    ----------
    median : ndarray, shape ``INNER_CELLS.shape``
    scatter : ndarray, shape (rings, 1)
        The neighbours' robust standard deviation about it.
    age
        The days from the image to their median time.
    """

    median: np.ndarray
    scatter: np.ndarray
    age: float


class GainStep(NamedTuple):
    """A lasting change of brightness: its first day, since 1970, and its relative size."""

    day: float
    size: float


@dataclass(frozen=True, eq=False)
class NadirSeries:
    """The n nadir frames, or daily means, of one window of time, with those that the fit left out.

    Attributes
    ----------
    days : ndarray, shape (n,)
        Days since 1970, rising.
    sky_levels : ndarray, shape (n,)
        The frame's IPH over what the tabulated solar flux predicts, without the fit's corrections to that.
    rings, ring_errors : ndarray, shape (n,)
        `SkyImage.inner_ring` for unit solar flux, and its relative error. NaN where it is unknown.
    patterns : ndarray, shape (n, rings, sectors)
        `SkyImage.pattern`.
    extra_light : ndarray, shape (n,)
        The rms of the light beyond the model's, as a fraction of IPH. NaN if the frame's scale is wrong.
    """

    days: np.ndarray
    sky_levels: np.ndarray
    rings: np.ndarray
    ring_errors: np.ndarray
    patterns: np.ndarray
    extra_light: np.ndarray

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Undo `to_arrays`. A map of format 2 has none of them, and gives an empty series."""
        values = {item.name: np.array(arrays.get(_PREFIX + item.name, ()), float) for item in fields(cls)}
        return cls(**values | {"patterns": values["patterns"].reshape(-1, *INNER_CELLS.shape)})

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return every attribute as a one-dimensional array."""
        return {_PREFIX + item.name: np.ravel(getattr(self, item.name)) for item in fields(self)}

    def level_at(
        self, day: float, sun: SolarHistory, flux_error: float, priors: IphPriors
    ) -> tuple[float, float]:
        """Predict the `sky_levels` at a time from the frames round it, leaving out one at that very time.

        Frames of one day share the error of that day's flux, so a near neighbour predicts best.

        Parameters
        ----------
        sun, flux_error
            The solar flux round that time, and the relative error of a day's value.

        Returns
        -------
        level, error : float
            The level, and the relative amount by which a sound frame may differ from it.
        """
        gap = np.abs(self.days - day)
        near = (gap > _SAME_FRAME) & (gap < REACH_DAYS) & (self.sky_levels > 0)
        days, levels = np.append(self.days[near], day), np.log(self.sky_levels[near])
        daily = priors.single_scattering * sun.errors(flux_error, priors)
        by_day = np.maximum(1 - np.abs(days[:, None] - sun.days), 0) * daily
        design = np.column_stack([np.ones_like(days), (days - day) / REACH_DAYS, by_day])
        prior = Prior(np.append([2 * priors.slow_change, priors.slow_change], np.ones(len(daily))))
        widths = Group(slice(2, None), min_width=1.0, expected=1.0, weight=_FLUX_WEIGHT)
        own = np.hypot(priors.frame_scale, _WITHIN_DAY * by_day.sum(axis=1))
        # The first weights are against the median, lest a day's flux take up the error of one bad frame.
        start = (levels - median(levels)) * own[:-1] / priors.slow_change if near.any() else None
        fit = fit_linear(
            design[:-1],
            levels,
            own[:-1],
            prior,
            loss=capped(),
            groups=[widths],
            iterations=3,
            first_residual=start,
        )
        return float(np.exp(design[-1] @ fit.mean)), float(np.hypot(fit.error_of(design[-1]), own[-1]))

    def ring_at(
        self, day: float, sun: SolarHistory, flux_error: float, priors: IphPriors
    ) -> tuple[float, float, float] | None:
        """Interpolate the inner ring to a time. A frame whose sky shows a wrong gain is first corrected.

        Returns
        -------
        ring, error, gap : float
            For unit solar flux; its relative error; and the days to the nearest frame. None if there is none.
        """
        if not len(known := np.flatnonzero((self.rings > 0) & (self.sky_levels > 0))):
            return None
        gaps = np.abs(self.days[known] - day)
        rings, errors, nearest = self.rings.copy(), self.ring_errors.copy(), known[gaps.argmin()]
        level, error = self.level_at(self.days[nearest], sun, flux_error, priors)
        if abs(np.log(gain := self.sky_levels[nearest] / level)) > priors.max_deviation * error:
            rings[nearest], errors[nearest] = rings[nearest] / gain, np.hypot(errors[nearest], error)
        ring, error = (float(np.interp(day, self.days[known], values[known])) for values in (rings, errors))
        return ring, error, float(gaps.min())

    def pattern_at(self, day: float) -> Pattern | None:
        """Return the pattern of the frames round a time, but for one at that very time; None if too few."""
        gap = np.abs(self.days - day)
        usable = (gap > _SAME_FRAME) & (gap < _REACH_DAYS) & np.isfinite(self.patterns).any(axis=(1, 2))
        nearest = np.flatnonzero(usable)[np.argsort(gap[usable], kind="stable")[:_NEIGHBOURS]]
        if len(nearest) < _MIN_NEIGHBOURS:
            return None
        patterns = self.patterns[nearest]
        usual = _median_of_known(patterns, _MIN_NEIGHBOURS)
        deviations = np.abs(patterns - usual).transpose(0, 2, 1).reshape(-1, len(usual))
        scatter = MAD_TO_SIGMA * _median_of_known(deviations, 1)[:, None]
        return Pattern(usual, scatter, abs(float(median(self.days[nearest])) - day))

    def light_at(self, day: float) -> tuple[float, float]:
        """Find the light beyond the usual in the frames round a time.

        Returns
        -------
        nearest, lasting : float
            Fractions of IPH: that interpolated to the time, and the lesser of the two nearest frames'. Both
            are 0 more than a day outside the series.
        """
        known = np.isfinite(self.extra_light)
        days, light = self.days[known], self.extra_light[known]
        if len(days) < 2 or not days[0] - 1 < day < days[-1] + 1:
            return 0.0, 0.0
        unusual = np.sqrt(np.maximum(light**2 - (_USUAL_LIGHT_FACTOR * quantile(light, 0.25)) ** 2, 0))
        return float(np.interp(day, days, unusual)), float(unusual[np.argsort(np.abs(days - day))[:2]].min())

    def gain_step(self, priors: IphPriors) -> GainStep | None:
        """Return the largest abrupt and lasting step that the sky and the inner exosphere take together.

        Real changes seldom move both alike. None if there is no such step.
        """
        known = (self.sky_levels > 0) & (self.rings > 0) & ~(self.extra_light > priors.max_nadir_stray_light)
        dates, place = np.unique(self.days[known] // 1, return_inverse=True)
        if len(dates) < 2 * _MIN_STEP_DAYS:
            return None
        logs = np.log([self.rings[known], self.sky_levels[known]])
        # One row for each date: the means of the ring and of the sky.
        daily = np.transpose([np.bincount(place, values) / np.bincount(place) for values in logs])
        jumps, steps = np.diff(daily, axis=0, prepend=np.nan), []
        for split in np.flatnonzero(np.abs(jumps).min(axis=1) > priors.max_gain_step):
            before, after = daily[max(split - _STEP_DAYS, 0) : split], daily[split : split + _STEP_DAYS]
            if (
                min(len(before), len(after)) < _MIN_STEP_DAYS
                or dates[split] - dates[split - 1] > _MAX_STEP_GAP
            ):
                continue
            lasting = np.median(after, axis=0) - np.median(before, axis=0)
            sizes = np.append(jumps[split], lasting) * np.sign(jumps[split, 0])
            if sizes.min() > max(priors.max_gain_step, sizes.max() / _STEP_AGREEMENT):
                steps.append(GainStep(float(dates[split]), float(np.expm1(jumps[split, 0]))))
        return max(steps, key=lambda step: abs(step.size), default=None)


def _median_of_known(values: np.ndarray, min_count: int) -> np.ndarray:
    """Return the median of the finite values along the first axis; NaN where there are under `min_count`."""
    return np.where(
        np.isfinite(values).sum(axis=0) >= min_count, row_medians(np.moveaxis(values, 0, -1)), np.nan
    )
