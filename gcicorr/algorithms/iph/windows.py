"""A mission as overlapping windows of time, each fitted by itself.

So one more day costs the same in any year, old results stop changing, and the sky and the flat field are
free to follow the solar cycle and the detector's age.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gcicorr.algorithms.common.filters import smoothstep
from gcicorr.algorithms.flat.response import TERM_SIZES
from gcicorr.algorithms.iph.model import SkyModel
from gcicorr.algorithms.iph.nuisance import SCALE
from gcicorr.algorithms.iph.parallax import elongation
from gcicorr.algorithms.iph.series import NadirSeries
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.priors.iph import IphPriors

WINDOW_STEP, _STEPS = 30, 3
"""A window starts every 30 days and lasts 90, which spans a five-week gap between off-nadir frames."""

_BLEND_DAYS = 10.0
"""The time over which one window's model gives way to the next, so that no light curve gets a step."""

_TRUSTED_DAYS = 1.5
"""How far from a nadir frame the fitted corrections to the solar flux still hold."""


class Window(NamedTuple):
    """The numbers of some frames, the day on which their window opens, and the last that it may depend on."""

    members: range
    start: int
    horizon: int


def plan_windows(days: np.ndarray) -> list[Window]:
    """Sort frames into windows. A window whose frames all lie in another is merged into that one.

    Parameters
    ----------
    days : ndarray, shape (n,)
        The frames' days since 1970, rising.

    Returns
    -------
    list of Window
        In time order. Only the last changes when a day is added.
    """
    windows: list[Window] = []
    for middle in np.unique(days // WINDOW_STEP).astype(int).tolist():  # Each step with a frame gets one.
        start = (middle - _STEPS // 2) * WINDOW_STEP
        end = start + _STEPS * WINDOW_STEP
        members = range(*np.searchsorted(days, [start, end]))
        if windows and members.stop == windows[-1].members.stop:
            windows[-1] = windows[-1]._replace(horizon=end)
        elif windows and members.start == windows[-1].members.start:
            windows[-1] = Window(members, start, end)
        else:
            windows.append(Window(members, start, end))
    return windows


def depth(model: SkyModel, day: float) -> float:
    """Find how far a time lies inside a model's span.

    Returns
    -------
    float
        In days; negative outside it.
    """
    return min(day - model.first_day, model.last_day - day)


@dataclass(frozen=True)
class DatedSky:
    """The sky of one field at one time: a weighted mean of the one or two models that know it best.

    Attributes
    ----------
    day
        Days since 1970.
    """

    day: float
    models: Sequence[SkyModel]
    weights: Sequence[float]

    @classmethod
    def choose(cls, models: Sequence[SkyModel], day: float, lon: np.ndarray, lat: np.ndarray) -> Self | None:
        """Return a field's sky, given some directions in ecliptic degrees; None if no model reaches.

        The model in whose span the day lies deepest serves. If the next holds the day too, and nearly as
        deep, the two are blended.
        """
        deepest_first = sorted(models, key=lambda model: -depth(model, day))
        best = next((model for model in deepest_first if model.reaches(lon, lat).any()), None)
        if best is None:
            return None
        for other in deepest_first[deepest_first.index(best) + 1 :]:
            lead = depth(best, day) - depth(other, day)
            if lead >= _BLEND_DAYS or depth(other, day) < 0:
                break
            if other.reaches(lon, lat).any():
                weight = float(smoothstep(np.array(0.5 + lead / _BLEND_DAYS / 2)))
                return cls(day, (best, other), (weight, 1 - weight))
        return cls(day, (best,), (1.0,))

    def mean(self, quantity: Callable[[SkyModel], Any]) -> Any:
        """Return the weighted mean of any quantity of the models."""
        return sum(weight * quantity(model) for model, weight in zip(self.models, self.weights, strict=True))

    @property
    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of WFI's flat field, and their covariance."""
        covariance = self.mean(lambda model: model.flat_covariance)
        return self.mean(lambda model: model.flat), covariance.reshape(len(TERM_SIZES), -1)

    @property
    def level_error(self) -> float:
        """How much of the outer exosphere may belong to the sky, in DN/s/sr of WFI/LyaN for unit flux."""
        return float(self.mean(lambda model: model.level_error))

    @property
    def scale_scatter(self) -> float:
        """The relative amount by which one nadir frame's IPH typically differs from the model's."""
        return float(self.mean(lambda model: model.frame_sizes[SCALE]))

    @property
    def separated(self) -> bool:
        """Whether off-nadir frames told the sky from the exosphere."""
        return bool(self.mean(lambda model: model.separated) >= 0.5)

    @property
    def series(self) -> NadirSeries:
        """The nadir frames of the window that knows this time best."""
        return self.models[0].series

    @property
    def gap(self) -> float:
        """The days to the nearest nadir frame; infinite if there is none."""
        return float(np.abs(self.models[0].nadir_days - self.day).min(initial=np.inf))

    @property
    def trust(self) -> float:
        """1 among nadir frames, whose fit has corrected the solar flux, and 0 far from them."""
        return float(np.exp(-0.5 * min(self.gap / _TRUSTED_DAYS, 10) ** 4))

    def over_tabulated(self, lon: np.ndarray, sun: SolarHistory) -> float:
        """Return `iph` over what the tabulated solar flux alone predicts, at some ecliptic longitudes."""
        away = elongation(lon, self.day)
        return self.mean(
            lambda model: self._own_scale(model) * model.sunlight.correction(sun, self.day, away)
        )

    def _own_scale(self, model: SkyModel) -> float:
        """Return the brightness of the nadir frames of this time over the model's."""
        scale = np.interp(self.day, model.nadir_days, model.nadir_scales) if len(model.nadir_days) else 1.0
        return 1 + self.trust * (float(scale) - 1)

    def iph(self, lon: np.ndarray, lat: np.ndarray, sun: SolarHistory) -> np.ndarray:
        """Return IPH in n directions (ecliptic degrees), in DN/s/sr of WFI/LyaN."""

        def predict(model: SkyModel) -> np.ndarray:
            sunlight = model.illumination(lon, self.day, sun) * self._own_scale(model)
            return model.steady_iph(lon, lat, self.day) * sunlight

        return self.mean(predict)

    def iph_error(self, lon: np.ndarray, lat: np.ndarray, priors: IphPriors) -> np.ndarray:
        """Return the map's relative error in n directions (ecliptic degrees)."""
        return self.mean(lambda model: model.iph_error(lon, lat, self.day, priors))

    def exosphere(self, radius: np.ndarray, azimuth: np.ndarray, sun: SolarHistory) -> np.ndarray:
        """Return the outer exosphere at n tangent radii and azimuths, in DN/s/sr of WFI/LyaN."""
        return self.mean(lambda model: model.exosphere(radius, azimuth, self.day)) * sun.at(self.day)
