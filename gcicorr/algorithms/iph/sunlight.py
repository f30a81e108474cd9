r"""The sunlight that IPH and the exosphere scatter.

The exosphere follows the day's flux :math:`f(t)`. IPH does so only in the fraction :math:`s` scattered
once, and that sees the side of the Sun that faces it, which Earth saw earlier or will see later (Bertaux et
al. 2000). The rest is scattered all round the Sun, and follows the mean :math:`\bar f` over one rotation:

.. math:: E(t, e) = [s \, f(t - \tau e) + (1 - s) \, \bar f(t)] \, [1 + w(t)],

where :math:`e` is the elongation from the anti-Sun direction, and :math:`w` a slow correction. Noise in the
tabulated flux would hide the delay :math:`\tau`, so each day's flux is itself an unknown near the table's
value: an errors-in-variables fit.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.splines import cubic_basis
from gcicorr.algorithms.iph.parallax import MAX_ELONGATION
from gcicorr.priors.iph import IphPriors

ROTATION_DAYS = 27
"""The Sun's rotation, as Earth sees it."""

REACH_DAYS = 7
"""How far from a frame its IPH can depend on one day's flux: more than the longest delay."""

SLOW_STEP = 7.0
"""The days between the nodes of the slow correction."""

_LONGEST_DELAY = REACH_DAYS - 2.0
"""The flux's cubic spline reaches two days beyond the time at which it is read."""

Derivatives = tuple[np.ndarray, np.ndarray]
"""The numbers of some unknowns, shape (m,), and each cell's derivative with respect to them, shape (n, m)."""


@dataclass(frozen=True)
class SolarHistory:
    """The tabulated solar flux at each noon of a span of days.

    Attributes
    ----------
    days : ndarray, shape (n,)
        Days since 1970.
    flux, rotation_mean : ndarray, shape (n,)
        The flux, and its mean over the nearest 27 days that have one.
    measured : ndarray of bool, shape (n,)
        Whether the table has a value for the day. Other days are interpolated or held.
    """

    days: np.ndarray
    flux: np.ndarray
    rotation_mean: np.ndarray
    measured: np.ndarray

    @classmethod
    def sample(cls, times: np.ndarray, flux: np.ndarray, first: float, last: float) -> Self:
        """Take from a table what frames from day `first` to day `last` need.

        Parameters
        ----------
        times : ndarray
            The table's days since 1970, rising. Empty if `flux` holds one value for all time.
        """
        days = nodes(first - REACH_DAYS, last + REACH_DAYS, 1.0)
        if not len(times):
            constant = np.full(len(days), flux[0])
            return cls(days, constant, constant, np.ones(len(days), bool))
        # Each row holds the days round one noon, nearest first, so that the mean can reach across a gap.
        offsets = np.array(sorted(range(-ROTATION_DAYS, ROTATION_DAYS + 1), key=abs))
        around = days[:, None] + offsets
        values = np.interp(around, times, flux)
        measured = np.searchsorted(times, around + 0.5) > np.searchsorted(times, around - 0.5)
        counted = (measured | (offsets == 0)) & (measured.cumsum(axis=1) <= ROTATION_DAYS)
        return cls(days, values[:, 0], np.mean(values, axis=1, where=counted), measured[:, 0])

    def at(self, day: float) -> float:
        """Return the tabulated flux at a time. The exosphere follows it.

        The fitted corrections are not applied: the exosphere's own changes would be taken for the Sun's.
        """
        return float(np.interp(day, self.days, self.flux))

    def mean_at(self, day: float) -> float:
        """Return the mean flux over the solar rotation round a time."""
        return float(np.interp(day, self.days, self.rotation_mean))

    def spikes(self, priors: IphPriors) -> np.ndarray:
        """Return how much further than usual each day is from the mean of the next two, shape (n,).

        It is a fraction of the flux. Such a day may be wrong, or real and too brief for IPH to follow.
        """
        departure = np.pad(np.diff(np.log(self.flux), 2) / 2, 1)
        return np.sqrt(np.maximum(departure**2 - priors.flux_spike**2, 0))

    def errors(self, measured: float, priors: IphPriors) -> np.ndarray:
        """Return the relative error of each day's flux, shape (n,), given that of an ordinary one."""
        stated = np.where(self.measured, measured, max(measured, priors.unmeasured_flux))
        return np.hypot(stated, self.spikes(priors))

    def error_at(self, day: float, measured: float, priors: IphPriors) -> float:
        """Return the relative error of `at`, given that of an ordinary measured day."""
        return float(np.interp(day, self.days, self.errors(measured, priors)))


@dataclass(frozen=True)
class Sunlight:
    """The fitted terms of the sunlight, for frames from `first_day` to `last_day`.

    Attributes
    ----------
    fraction : ndarray, shape (2,)
        The singly scattered fraction in the middle of the span, and its change a day.
    delay : ndarray, shape (1,)
        In days for each degree of elongation.
    flux_correction, slow_correction : ndarray
        Relative corrections at each noon and at each slow node. Beyond the span both fall to 0.
    """

    first_day: float
    last_day: float
    fraction: np.ndarray
    delay: np.ndarray
    flux_correction: np.ndarray
    slow_correction: np.ndarray

    def on_sky(self, sun: SolarHistory, day: float, elongation: np.ndarray) -> np.ndarray:
        """Return the flux that IPH follows at each elongation (degrees), in the unit of `sun`."""
        place = self._emitted(day, elongation) - sun.days[0]
        single = ndimage.map_coordinates(self._corrected(sun), [place], order=3, prefilter=False)
        slow = np.interp(day, nodes(self.first_day, self.last_day, SLOW_STEP), self.slow_correction)
        return self._mixture(sun, day, single) * (1 + slow)

    def correction(self, sun: SolarHistory, day: float, elongation: np.ndarray) -> float:
        """Return the mean factor by which the fitted corrections to the tabulated flux change `on_sky`."""
        plain = replace(
            self, flux_correction=0 * self.flux_correction, slow_correction=0 * self.slow_correction
        )
        return float(np.mean(self.on_sky(sun, day, elongation) / plain.on_sky(sun, day, elongation)))

    def linearise(
        self, sun: SolarHistory, day: float, elongation: np.ndarray
    ) -> tuple[np.ndarray, dict[str, Derivatives]]:
        """Evaluate and differentiate `on_sky`. `sun` must have been sampled for the span of the fit.

        Returns
        -------
        flux : ndarray, shape (n,)
            As from `on_sky`.
        derivatives : dict
            The relative change of that flux for a unit of each term, by the attribute's name.
        """
        place, corrected = self._emitted(day, elongation) - sun.days[0], self._corrected(sun)
        noons = np.arange(int(place.min()) - 1, int(place.max()) + 3)
        weights = cubic_basis(place - noons[0], len(noons))
        single = weights @ corrected[noons]
        # The slope of a cubic B-spline is the quadratic one of its coefficients' differences.
        rate = ndimage.map_coordinates(np.diff(corrected), [place - 0.5], order=2, prefilter=False)
        mixture, contrast = self._mixture(sun, day, single), single - sun.mean_at(day)
        per_single = self._fraction(day) / mixture
        slow_nodes, slow_weights = hat_weights(day, nodes(self.first_day, self.last_day, SLOW_STEP))
        return mixture * (1 + slow_weights @ self.slow_correction[slow_nodes]), {
            "flux_correction": (noons, weights * np.outer(per_single, sun.flux[noons])),
            "fraction": (np.arange(2), np.outer(contrast / mixture, [1, self._from_middle(day)])),
            "delay": (np.arange(1), (-per_single * rate * _held(elongation))[:, None]),
            "slow_correction": (slow_nodes, slow_weights[None]),
        }

    def _corrected(self, sun: SolarHistory) -> np.ndarray:
        """Return each noon's corrected flux. It is read as a cubic B-spline: corners would pin the delay."""
        noons = nodes(self.first_day - REACH_DAYS, self.last_day + REACH_DAYS, 1.0)
        return sun.flux * (1 + np.interp(sun.days, noons, self.flux_correction, left=0, right=0))

    def _emitted(self, day: float, elongation: np.ndarray) -> np.ndarray:
        """Return the day on which Earth saw the side of the Sun that now faces the gas."""
        return day - np.clip(self.delay[0] * _held(elongation), -_LONGEST_DELAY, _LONGEST_DELAY)

    def _mixture(self, sun: SolarHistory, day: float, single: np.ndarray) -> np.ndarray:
        """Mix the flux of the singly scattered light with the mean that the rest follows."""
        fraction = self._fraction(day)
        return fraction * single + (1 - fraction) * sun.mean_at(day)

    def _fraction(self, day: float) -> float:
        return float(self.fraction[0] + self.fraction[1] * self._from_middle(day))

    def _from_middle(self, day: float) -> float:
        return min(max(day, self.first_day), self.last_day) - (self.first_day + self.last_day) / 2


def damping_error(sun: SolarHistory, day: float, priors: IphPriors) -> float:
    """Find the error of taking IPH to follow a day's flux in full, as the paper does.

    Returns
    -------
    float
        A fraction of IPH.
    """
    departure = sun.at(day) / sun.mean_at(day) - 1
    return float((1 - priors.single_scattering) * abs(departure))


def nodes(first: float, last: float, step: float) -> np.ndarray:
    """List noons `step` days apart, from the last one before `first` to the first one after `last`.

    Returns
    -------
    ndarray, shape (nodes,)
        Days since 1970.
    """
    return np.arange((first - 0.5) // step, (last - 0.5) // step + 2) * step + 0.5


def hat_weights(day: float, node_days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate linearly from evenly spaced nodes to a day that lies among them.

    Returns
    -------
    used, weights : ndarray, shape (2,)
        The numbers of the nodes before and after it, and their weights.
    """
    place = (day - node_days[0]) / (node_days[1] - node_days[0])
    used = min(int(place), len(node_days) - 2) + np.arange(2)
    return used, 1 - np.abs(place - used)


def _held(elongation: np.ndarray) -> np.ndarray:
    return np.clip(elongation, -MAX_ELONGATION, MAX_ELONGATION)
