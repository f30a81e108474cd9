r"""The least-squares problem of one frame, linearised, with its nuisance parameters marginalised.

.. math:: y = G F(x, y) [S(\lambda, \beta) D(\lambda, \beta, t) E(t, e) + f(t) H(r, \phi, t)]

:math:`G` is the gain of the channel and filter, :math:`F` the flat field (`response`), :math:`S` the sky at
opposition (`SkySpline`), :math:`D` its `parallax`, :math:`E` and :math:`f` the `sunlight`, and :math:`H` the
`exosphere`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.fitting import Estimate, Marginalised, NormalEquations
from gcicorr.algorithms.flat.response import response_terms
from gcicorr.algorithms.iph.binned import BinnedFrame
from gcicorr.algorithms.iph.model import CHANGE_STEP
from gcicorr.algorithms.iph.nuisance import FIRST_SIZES, Nuisance, Prediction
from gcicorr.algorithms.iph.parallax import elongation, parallax_terms
from gcicorr.algorithms.iph.sunlight import Derivatives, SolarHistory, Sunlight, hat_weights, nodes
from gcicorr.algorithms.scene.exosphere import CHANGES, radial_basis, shape_basis
from gcicorr.algorithms.scene.sky import SkySpline


@dataclass(frozen=True)
class Equations:
    """A frame's normal equations for a step of m of the shared unknowns.

    Attributes
    ----------
    places : ndarray of int, shape (m,)
        Where the unknowns are in the vector of all.
    reduced
        The equations, with the frame's k nuisance parameters marginalised.
    columns, residual : ndarray, shapes (cells, m + k) and (cells,)
        The Jacobian, and the data less the model.
    """

    places: np.ndarray
    reduced: Marginalised
    columns: np.ndarray
    residual: np.ndarray

    def back_substitute(self, step: np.ndarray, covariance: np.ndarray) -> tuple[Estimate, np.ndarray]:
        """Recover the nuisance parameters, given the step and the covariance of all shared unknowns.

        Returns
        -------
        nuisance : Estimate
        residual : ndarray, shape (cells,)
            What is left of the data.
        """
        own = self.reduced.recover(step[self.places], covariance[self.places].take(self.places, axis=1))
        return own, self.residual - self.columns @ np.append(step[self.places], own.mean)


class FrameModel:
    """The model of one frame. What depends only on its geometry is worked out once.

    Parameters
    ----------
    knots, reached : ndarray of int
        The knots of `spline` that are unknowns, and those of them that reach the frame, in order.
    gain
        The number of the frame's configuration among the gains.
    span
        The first and the last day of the fit.
    """

    def __init__(
        self,
        frame: BinnedFrame,
        spline: SkySpline,
        knots: np.ndarray,
        reached: np.ndarray,
        gain: int,
        span: tuple[float, float],
    ) -> None:
        self.frame, self._gain = frame, gain
        self.nuisance = Nuisance(frame, FIRST_SIZES)
        # Each basis below has a row for each cell. The sky's has a column for each knot in reach.
        self.knots = np.searchsorted(knots, reached)
        self._sky = spline.basis(frame.lon, frame.lat, reached)
        self._elongation = elongation(frame.lon, frame.day)
        self._parallax = parallax_terms(frame.lon, frame.lat, self._elongation)
        self._flat = response_terms(frame.east, frame.north) * frame.configuration.startswith("WFI")
        radial, self._shape = radial_basis(frame.radius), shape_basis(frame.radius, frame.azimuth)
        self._profile_places = np.flatnonzero(radial.any(axis=0))
        self._radial = radial[:, self._profile_places]
        used, weights = hat_weights(frame.day, nodes(*span, CHANGE_STEP))
        self._change_places = (used[:, None] * CHANGES + np.arange(CHANGES)).ravel()
        self._change = np.kron(weights, self.nuisance.changes)

    def linearise(
        self,
        unknowns: Mapping[str, np.ndarray],
        starts: Mapping[str, int],
        sunlight: Sunlight,
        sun: SolarHistory,
    ) -> Equations:
        """Return the normal equations about the present `unknowns`, whose groups begin at `starts`."""
        model, derivatives = self._evaluate(unknowns, sunlight, sun)
        places = np.concatenate([starts[name] + numbers for name, (numbers, _) in derivatives.items()])
        columns = np.hstack([*(block for _, block in derivatives.values()), self.nuisance.columns(model)])
        residual = self.frame.value - model.iph - model.exosphere
        equations = NormalEquations.from_design(columns, residual, self.frame.sigma, self.nuisance.weights)
        reduced = equations.marginalise(slice(len(places), None), self.nuisance.prior)
        return Equations(places, reduced, columns, residual)

    def _evaluate(
        self, unknowns: Mapping[str, np.ndarray], sunlight: Sunlight, sun: SolarHistory
    ) -> tuple[Prediction, dict[str, Derivatives]]:
        """Return the IPH and the exosphere in each cell, and the derivatives of their sum."""
        day = self.frame.day
        gain, flat = 1 + unknowns["gain"][self._gain], 1 + self._flat @ unknowns["flat"]
        motion = 1 + self._parallax @ unknowns["parallax"]
        flux, by_sunlight = sunlight.linearise(sun, day, self._elongation)
        per_sky = gain * flat * motion * flux
        iph = per_sky * (self._sky @ unknowns["sky"][self.knots])

        uneven = 1 + self._shape @ unknowns["shape"] + self._change @ unknowns["change"][self._change_places]
        lit = gain * flat * sun.at(day)
        round_part = lit * (self._radial @ unknowns["profile"][self._profile_places])
        exosphere = round_part * uneven

        def whole(basis: np.ndarray, factor: np.ndarray) -> Derivatives:
            return np.arange(basis.shape[1]), basis * factor[:, None]

        derivatives = {
            "sky": (self.knots, self._sky * per_sky[:, None]),
            "parallax": whole(self._parallax, iph / motion),
            "flat": whole(self._flat, (iph + exosphere) / flat),
            "gain": (np.array([self._gain]), ((iph + exosphere) / gain)[:, None]),
            "shape": whole(self._shape, round_part),
            "change": (self._change_places, self._change * round_part[:, None]),
            # The profile only sets the size of the uneven part's prior. With `uneven` in this derivative,
            # the fit would brighten a faint exosphere to loosen that prior.
            "profile": (self._profile_places, self._radial * lit[:, None]),
            **{name: (places, block * iph[:, None]) for name, (places, block) in by_sunlight.items()},
        }
        return Prediction(iph, exosphere, round_part), derivatives
