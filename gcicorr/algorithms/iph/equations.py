r"""The least-squares problem of one visit, linearised, with its nuisance parameters marginalised.

.. math:: y = G F(x, y) [S(\lambda, \beta) D(\lambda, \beta, t) E(t, e) + f(t) H(r, \phi, t)]

:math:`G` is the gain of the channel and filter, :math:`F` the flat field (`response`), :math:`S` the sky at
opposition (`spline`), :math:`D` its `parallax`, :math:`E` and :math:`f` the `sunlight`, and :math:`H` the
`exosphere`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.flat.response import response_terms
from gcicorr.algorithms.iph.model import CHANGE_STEP
from gcicorr.algorithms.iph.nuisance import FIRST_SIZES, Nuisance
from gcicorr.algorithms.iph.parallax import elongation, parallax_terms
from gcicorr.algorithms.iph.sunlight import Derivatives, SolarHistory, Sunlight, hat_weights, nodes
from gcicorr.algorithms.iph.visits import Visit
from gcicorr.algorithms.scene.exosphere import CHANGES, radial_basis, shape_basis
from gcicorr.algorithms.scene.sky import SkySpline


@dataclass(frozen=True)
class Equations:
    """A visit's normal equations, ``matrix @ step = gradient``, for a step of m of the shared unknowns.

    With its k nuisance parameters :math:`u` they would be :math:`[[A, B], [B^T, C]]`. Those are
    marginalised: `matrix` is the Schur complement :math:`A - B C^{-1} B^T`.

    Attributes
    ----------
    places : ndarray of int, shape (m,)
        Where the unknowns are in the vector of all.
    matrix, gradient : ndarray, shapes (m, m) and (m,)
    coupling, own_values, own_variances : ndarray, shapes (k, m), (k,) and (k,)
        :math:`C^{-1} B^T`, and the values and variances of :math:`u` if the step is 0.
    columns, residual : ndarray, shapes (cells, m + k) and (cells,)
        The Jacobian, and the data less the model.
    """

    places: np.ndarray
    matrix: np.ndarray
    gradient: np.ndarray
    coupling: np.ndarray
    own_values: np.ndarray
    own_variances: np.ndarray
    columns: np.ndarray
    residual: np.ndarray

    def back_substitute(self, step: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, ...]:
        """Recover the nuisance parameters, given the step and the covariance of all shared unknowns.

        Returns
        -------
        values, variances : ndarray, shape (k,)
        residual : ndarray, shape (cells,)
            What is left of the data.
        """
        own_step = step[self.places]
        values = self.own_values - self.coupling @ own_step
        inherited = self.coupling @ covariance[np.ix_(self.places, self.places)] * self.coupling
        left = self.residual - self.columns @ np.append(own_step, values)
        return values, self.own_variances + inherited.sum(axis=1), left


class VisitModel:
    """The model of one visit. What depends only on its geometry is worked out once.

    Parameters
    ----------
    knots : ndarray of int
        The knots of `spline` that are unknowns, in order.
    gain
        The number of the visit's configuration among the gains.
    span
        The first and the last day of the fit.
    """

    def __init__(
        self, visit: Visit, spline: SkySpline, knots: np.ndarray, gain: int, span: tuple[float, float]
    ) -> None:
        self.visit, self._gain = visit, gain
        self.nuisance = Nuisance(visit, FIRST_SIZES)
        # Each basis below has a row for each cell. The sky's has a column for each knot in reach.
        reached, weights = spline.weights(visit.lon, visit.lat)
        own, columns = np.unique(reached, return_inverse=True)
        self.knots = np.searchsorted(knots, own)
        self._sky = np.zeros((len(weights), len(own)))
        np.put_along_axis(self._sky, columns.reshape(weights.shape), weights, axis=1)
        self._elongation = elongation(visit.lon, visit.day)
        self._parallax = parallax_terms(visit.lon, visit.lat, self._elongation)
        self._flat = response_terms(visit.east, visit.north) * visit.configuration.startswith("WFI")
        self._radial, self._shape = radial_basis(visit.radius), shape_basis(visit.radius, visit.azimuth)
        used, shares = hat_weights(np.array([visit.day]), nodes(*span, CHANGE_STEP))
        self._change_places = (used[:, None] * CHANGES + np.arange(CHANGES)).ravel()
        self._change = np.kron(shares, self.nuisance.changes)
        self.mean_iph = 1.0

    def linearise(
        self,
        unknowns: Mapping[str, np.ndarray],
        starts: Mapping[str, int],
        sunlight: Sunlight,
        sun: SolarHistory,
    ) -> Equations:
        """Return the normal equations about the present `unknowns`, whose groups begin at `starts`."""
        iph, exosphere, derivatives = self._evaluate(unknowns, sunlight, sun)
        self.mean_iph = float(iph.mean())
        places = np.concatenate([starts[name] + numbers for name, (numbers, _) in derivatives.items()])
        columns = np.hstack(
            [*(block for _, block in derivatives.values()), self.nuisance.columns(iph, exosphere)]
        )
        residual = self.visit.value - iph - exosphere

        weighted = columns * self.nuisance.weights[:, None]
        normal, gradient = weighted.T @ weighted, weighted.T @ (residual * self.nuisance.weights)
        shared, own = slice(len(places)), slice(len(places), None)
        own_covariance = np.linalg.inv(normal[own, own] + self.nuisance.prior_precision)
        coupling = own_covariance @ normal[own, shared]
        return Equations(
            places,
            normal[shared, shared] - normal[shared, own] @ coupling,
            gradient[shared] - coupling.T @ gradient[own],
            coupling,
            own_covariance @ gradient[own],
            np.diag(own_covariance),
            columns,
            residual,
        )

    def _evaluate(
        self, unknowns: Mapping[str, np.ndarray], sunlight: Sunlight, sun: SolarHistory
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Derivatives]]:
        """Return the IPH and the exosphere in each cell, and the derivatives of their sum."""
        day = self.visit.day
        gain, flat = 1 + unknowns["gain"][self._gain], 1 + self._flat @ unknowns["flat"]
        motion = 1 + self._parallax @ unknowns["parallax"]
        per_sky = gain * flat * motion * sunlight.on_sky(sun, day, self._elongation)
        iph = per_sky * (self._sky @ unknowns["sky"][self.knots])

        uneven = 1 + self._shape @ unknowns["shape"] + self._change @ unknowns["change"][self._change_places]
        lit = gain * flat * sun.at(day)
        round_part = lit * (self._radial @ unknowns["profile"])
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
            "profile": whole(self._radial, lit),
            **sunlight.derivatives(sun, day, self._elongation, iph),
        }
        return iph, exosphere, derivatives
