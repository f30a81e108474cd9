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

_INSTANT = 0.05
"""The step, in days, with which the flux is differentiated."""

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
        slow_days = nodes(self.first_day, self.last_day, SLOW_STEP)
        slow = np.interp(day, slow_days, self.slow_correction)
        return self._mixture(sun, day, self._flux(sun, self._emitted(day, elongation))) * (1 + slow)

    def correction(self, sun: SolarHistory, day: float, elongation: np.ndarray) -> float:
        """Return the mean factor by which the fitted corrections to the tabulated flux change `on_sky`."""
        plain = replace(
            self, flux_correction=0 * self.flux_correction, slow_correction=0 * self.slow_correction
        )
        return float(np.mean(self.on_sky(sun, day, elongation) / plain.on_sky(sun, day, elongation)))

    def derivatives(
        self, sun: SolarHistory, day: float, elongation: np.ndarray, iph: np.ndarray
    ) -> dict[str, Derivatives]:
        """Differentiate the `iph` in a frame's cells with respect to each term.

        `sun` must have been sampled for the span of the fit.
        """
        fraction, emitted = self._fraction(day), self._emitted(day, elongation)
        before, single, after = self._flux(sun, emitted + _INSTANT * np.array([[-1], [0], [1]]))
        per_flux = iph / self._mixture(sun, day, single)

        weights = cubic_basis(emitted - sun.days[0], len(sun.days))
        noons = np.flatnonzero(weights.any(axis=0))
        per_noon = weights[:, noons] * (fraction * per_flux)[:, None]

        contrast = single - np.interp(day, sun.days, sun.rotation_mean)
        rate = (after - before) / (2 * _INSTANT)
        slow_nodes, slow_weights = hat_weights(
            np.array([day]), nodes(self.first_day, self.last_day, SLOW_STEP)
        )
        return {
            "flux_correction": (noons, per_noon * sun.flux[noons]),
            "fraction": (np.arange(2), np.outer(contrast * per_flux, [1, self._from_middle(day)])),
            "delay": (np.arange(1), (-fraction * per_flux * rate * _held(elongation))[:, None]),
            "slow_correction": (slow_nodes, np.outer(iph, slow_weights)),
        }

    def _flux(self, sun: SolarHistory, days: np.ndarray) -> np.ndarray:
        """Return the corrected flux, as a cubic B-spline. A broken line's corners would pin the delay."""
        noons = nodes(self.first_day - REACH_DAYS, self.last_day + REACH_DAYS, 1.0)
        corrected = sun.flux * (1 + np.interp(sun.days, noons, self.flux_correction, left=0, right=0))
        return ndimage.map_coordinates(corrected, [days - sun.days[0]], order=3, prefilter=False)

    def _emitted(self, day: float, elongation: np.ndarray) -> np.ndarray:
        """Return the day on which Earth saw the side of the Sun that now faces the gas."""
        return day - np.clip(self.delay[0] * _held(elongation), -_LONGEST_DELAY, _LONGEST_DELAY)

    def _mixture(self, sun: SolarHistory, day: float, single: np.ndarray) -> np.ndarray:
        """Mix the flux of the singly scattered light with the mean that the rest follows."""
        fraction = self._fraction(day)
        return fraction * single + (1 - fraction) * np.interp(day, sun.days, sun.rotation_mean)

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
    departure = sun.at(day) / np.interp(day, sun.days, sun.rotation_mean) - 1
    return float((1 - priors.single_scattering) * abs(departure))


def nodes(first: float, last: float, step: float) -> np.ndarray:
    """List noons `step` days apart, from the last one before `first` to the first one after `last`.

    Returns
    -------
    ndarray, shape (nodes,)
        Days since 1970.
    """
    return np.arange((first - 0.5) // step, (last - 0.5) // step + 2) * step + 0.5


def hat_weights(days: np.ndarray, node_days: np.ndarray) -> Derivatives:
    """Interpolate linearly from evenly spaced nodes to n days.

    Returns
    -------
    used, weights : ndarray, shapes (m,) and (n, m)
        The numbers of the nodes that count, and their weights.
    """
    place = (days - node_days[0]) / (node_days[1] - node_days[0])
    used = np.arange(int(place.min()), min(int(place.max()) + 2, len(node_days)))
    return used, np.maximum(1 - np.abs(place[:, None] - used), 0)


def _held(elongation: np.ndarray) -> np.ndarray:
    return np.clip(elongation, -MAX_ELONGATION, MAX_ELONGATION)
