r"""Each camera's change of responsivity, from repeated measurements of the same stars.

The rate of star :math:`s`, at time :math:`t` and place :math:`x` in the field of camera :math:`c`, is

.. math:: \ln f = m_s + d_s (t - \bar t_s) + T_c(t) + A_c(t) + F_c(x).

The trend :math:`T` is piecewise linear, and 0 at the first date. The star's level :math:`m` is free, and its
drift :math:`d` has a heavy-tailed prior, so a variable star cannot lead the fit. :math:`A` is the error
of the aperture correction, which only its prior tells from :math:`T`. The flat field :math:`F` is a
polynomial. At nadir the stars cross the field at a steady pace, where a slope of :math:`F` looks just like
a trend. Two things tell them apart: the flat field that was measured on the sky, as a prior; and off-nadir
images, which show a star at another place and time. NFI sees few stars twice, so its measured ratio to WFI
enters too, as a light curve of :math:`T_\mathrm{NFI} - T_\mathrm{WFI}`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import (
    Block,
    BlockFit,
    Estimate,
    Group,
    NormalEquations,
    Prior,
    capped,
    fit_blocks,
)
from gcicorr.algorithms.flat.response import TERM_SIZES, response_terms
from gcicorr.algorithms.photometry.pooling import pool_apertures
from gcicorr.algorithms.photometry.sightings import Sightings, light_curves
from gcicorr.instrument.names import CHANNELS
from gcicorr.priors.responsivity import ResponsivityPriors

MONTH = 30 * 86400.0
"""In seconds."""

_MAX_NODE_GAP = 28 * 86400.0
"""The longest time between two dates of the trend, in seconds, so that every calendar month has one."""

_MAX_ERROR = 0.12
"""The median relative error of a star that is used. A fainter one is found only when noise brightens it."""

_VARIABLE = 2.5
"""The scatter of a light curve, over its errors, from which the star counts as variable and is left out."""

_RADIAL_TERMS = [2, 3]
"""Which of `response_terms` depend only on the distance from the axis: vignetting, and its fourth order."""

_ITERATIONS = 6
"""The number of IRLS iterations."""


class RatioCurve(NamedTuple):
    """The ratio of NFI to WFI in one pair of filters: POSIX times, its logarithm, and that one's errors."""

    time: np.ndarray
    log_ratio: np.ndarray
    error: np.ndarray


class Points(NamedTuple):
    """What the stars of each image say alone: its POSIX time, the log of the change, and its error."""

    time: np.ndarray
    change: np.ndarray
    error: np.ndarray


@dataclass(frozen=True, eq=False)
class Trend:
    """One camera's responsivity at K dates, over that at the first.

    Attributes
    ----------
    times : (K,)
        POSIX seconds.
    change, covariance : (K,) and (K, K)
        The natural logarithm of the ratio, which is linear between the dates.
    flat : (8,)
        The coefficients of `response_terms` that the stars show.
    stars, variable
        The numbers of stars that were used, and that were left out as variable.
    """

    times: np.ndarray
    change: np.ndarray
    covariance: np.ndarray
    flat: np.ndarray
    stars: int
    variable: int
    points: Points

    @property
    def error(self) -> np.ndarray:
        """The error of `change`, (K,)."""
        return np.sqrt(self.covariance.diagonal())

    def monthly(self) -> tuple[float, float]:
        """Return the mean relative change in 30 days, and its error."""
        months = np.ptp(self.times) / MONTH
        return float(np.expm1(self.change[-1] / months)), float(self.error[-1] / months)

    def response(self, sightings: Sightings) -> np.ndarray:
        """Return the response at each sighting, (N,), over that on the axis at the first date."""
        flat = response_terms(sightings.east, sightings.north) @ self.flat
        return np.exp(np.interp(sightings.time, self.times, self.change) + flat)


def fit_trends(
    sightings: Sightings,
    flats: Mapping[str, Estimate],
    ratios: Sequence[RatioCurve] = (),
    priors: ResponsivityPriors | None = None,
) -> dict[str, Trend]:
    """Fit both cameras' trends together.

    Parameters
    ----------
    flats
        For each camera, the coefficients of `response_terms` that the sky gave, with their covariance.

    Returns
    -------
    dict
        The `Trend` of each camera whose data decide one. It is empty if no star was seen twice.
    """
    priors = priors or ResponsivityPriors()
    curves = [rows for rows in light_curves(sightings) if np.median(sightings.error[rows]) < _MAX_ERROR]
    if not (curves := [rows for rows in curves if len(rows) > 1]):
        return {}
    model = _Model(sightings.time, priors)
    sightings, apertures = replace(sightings, rate=sightings.rate.copy()), {}
    for camera in CHANNELS:
        own_rows = sightings.channel == camera
        pooled, apertures[camera] = pool_apertures(sightings[own_rows], model.times, priors)
        sightings.rate[own_rows] = pooled.rate
    blocks = [model.star(sightings[rows]) for rows in curves]
    pairs = [block for curve in ratios if (block := model.ratio(curve))]
    penalty, prior, loss = model.penalty(flats, apertures), Prior(np.full(model.size, np.inf)), capped(3)

    # The first fit finds the variable stars, and the second does without them.
    _, own = fit_blocks(blocks + pairs, prior, loss=loss, iterations=_ITERATIONS, penalty=penalty)
    steady = [index for index in range(len(blocks)) if own[index].scale < _VARIABLE]
    kept = [blocks[index] for index in steady]
    shared, own = fit_blocks(kept + pairs, prior, loss=loss, iterations=_ITERATIONS, penalty=penalty)

    trends = {}
    for camera in CHANNELS:
        nodes, _, flat = model.places(camera)
        used = [(curves[i], blocks[i], fit) for i, fit in zip(steady, own, strict=False)]
        used = [each for each in used if sightings.channel[each[0][0]] == camera]
        seen = sum(sightings.channel[rows[0]] == camera for rows in curves)
        change, covariance = np.r_[0, shared.mean[nodes]], np.pad(shared.covariance[nodes, nodes], (1, 0))
        points = _points(sightings, used, model.times, change)
        trend = Trend(model.times, change, covariance, shared.mean[flat], len(used), seen - len(used), points)
        if trend.monthly()[1] < priors.trend / 2 / np.sqrt(len(change) - 1):
            trends[camera] = trend
    return trends


class _Places(NamedTuple):
    """Where one camera's parameters are among all. The first two have one for each date but the first."""

    trend: slice
    aperture: slice
    flat: slice


class _Model:
    """The design of the fit, and its priors."""

    def __init__(self, times: np.ndarray, priors: ResponsivityPriors) -> None:
        self.priors = priors
        self.times = np.linspace(times.min(), times.max(), int(np.ceil(np.ptp(times) / _MAX_NODE_GAP)) + 1)
        self._edges = np.cumsum([0, len(self.times) - 1, len(self.times) - 1, len(TERM_SIZES)])
        self.size = len(CHANNELS) * int(self._edges[-1])

    def places(self, camera: str) -> _Places:
        """Return the slices of a camera's parameters."""
        edges = self._edges + CHANNELS.index(camera) * self._edges[-1]
        return _Places(*starmap(slice, pairwise(edges.tolist())))

    def star(self, own: Sightings) -> Block:
        """Return the equations of one light curve."""
        design, places = np.zeros((len(own), self.size)), self.places(own.channel[0])
        design[:, places.trend] = design[:, places.aperture] = self._hats(own.time)
        design[:, places.flat] = response_terms(own.east, own.north)
        nuisance = np.column_stack([np.ones(len(own)), (own.time - own.time.mean()) / MONTH])
        data, drift = np.log(own.rate / np.median(own.rate)), self.priors.star_drift
        sigma = np.hypot(own.error * own.rate / np.median(own.rate), self.priors.photometry_floor)
        heavy_tail = Group([1], min_width=drift, expected=drift, weight=1)
        return Block(design, nuisance, data, sigma, Prior([np.inf, drift]), [heavy_tail], first_residual=data)

    def ratio(self, curve: RatioCurve) -> Block | None:
        """Return the equations of the ratios that were measured between the trend's dates, if two were."""
        within = (curve.time >= self.times[0]) & (curve.time <= self.times[-1])
        if within.sum() < 2:
            return None
        time, data, error = (values[within] for values in curve)
        design = np.zeros((len(time), self.size))
        for camera, sign in (("NFI", 1), ("WFI", -1)):
            design[:, self.places(camera).trend] = sign * self._hats(time)
        sigma = np.hypot(error, self.priors.pair_floor)
        return Block(design, np.ones((len(time), 1)), data - np.median(data), sigma, Prior([np.inf]))

    def penalty(self, flats: Mapping[str, Estimate], apertures: Mapping[str, np.ndarray]) -> NormalEquations:
        """Return the priors: on the slope and curvature, the aperture correction and the flat field."""
        total, months = NormalEquations.zeros(self.size), (self.times[1] - self.times[0]) / MONTH
        values = np.eye(len(self.times))[:, 1:]
        since_first = (np.eye(len(self.times)) - np.eye(len(self.times))[0])[1:]
        vignetting = self.priors.stellar_vignetting * TERM_SIZES[_RADIAL_TERMS] / TERM_SIZES[_RADIAL_TERMS[0]]
        for camera in CHANNELS:
            nodes, aperture, flat = self.places(camera)
            for order, sigma in ((1, self.priors.trend), (2, self.priors.bend)):
                if len(differences := np.diff(values, order, axis=0) / months**order):
                    total.add_at(
                        nodes, NormalEquations.from_design(differences, np.zeros(len(differences)), sigma)
                    )
            covariance = since_first @ apertures[camera] @ since_first.T
            total.add_at(aperture, _gaussian(np.zeros(len(covariance)), covariance))
            covariance = flats[camera].covariance.copy()
            covariance[_RADIAL_TERMS, _RADIAL_TERMS] += vignetting**2
            total.add_at(flat, _gaussian(flats[camera].mean, covariance))
        return total

    def _hats(self, time: np.ndarray) -> np.ndarray:
        """Return the weights, (N, K - 1), that interpolate the trend linearly."""
        return np.column_stack([np.interp(time, self.times, node) for node in np.eye(len(self.times))[1:]])


def _gaussian(mean: np.ndarray, covariance: np.ndarray) -> NormalEquations:
    """Return the equations of a correlated prior."""
    precision = np.linalg.inv(covariance)
    return NormalEquations(precision, precision @ mean)


def _points(
    sightings: Sightings,
    used: Sequence[tuple[np.ndarray, Block, BlockFit]],
    times: np.ndarray,
    change: np.ndarray,
) -> Points:
    """Return the trend plus the weighted mean residual of each image's stars."""
    if not used:
        return Points(*np.empty((3, 0)))
    when, image = np.unique(
        np.concatenate([sightings.time[rows] for rows, _, _ in used]), return_inverse=True
    )
    weight = np.concatenate(
        [fit.weights / (fit.scale * np.asarray(block.sigma)) ** 2 for _, block, fit in used]
    )
    residual, total = np.concatenate([fit.residual for _, _, fit in used]), np.bincount(image, weight)
    return Points(
        when, np.interp(when, times, change) + np.bincount(image, weight * residual) / total, total**-0.5
    )
