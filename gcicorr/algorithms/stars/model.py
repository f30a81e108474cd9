"""Take stars out of an image, one at a time: subtract what the PSF can model, and mask the rest."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.boxes import Box, overlap, widened
from gcicorr.algorithms.common.filters import box_sum, dilate, plane_polynomials
from gcicorr.algorithms.fitting import NormalEquations, Prior

_CORE, _APERTURE = 0.15, 0.02
"""The fractions of a star's peak within which it is always masked, and within which its flux is measured."""

_MIN_APERTURE_FLUX = 0.3
"""The floor on the fraction of a star's flux that its aperture is taken to hold, if it is mostly masked."""

_SHAPE_ERROR = 0.05
"""How much a real star differs from the PSF, as a fraction of each pixel."""

_WING_ERROR = 0.1
"""How far a star's wings may differ from what its core implies."""

_CHANCE_MISFIT = 1.2
"""The reduced chi-squared up to which a fit of wings is believed in full."""

_CORRELATED_PIXELS = 10
"""The pixels that count as one where a fit leaves real structure: about the area of the PSF."""

_MIN_CLEAR_SIGNIFICANCE = 4.0
"""What a star beside a defect must show, in sigma, in the pixels that the defect cannot have reached."""

_WING_LIMIT = 3.0
"""How far the wings of a sound star may differ from its core, in units of `_WING_ERROR`."""

_MAX_WING_STEP, _WING_ITERATIONS = 20.0, 5
"""A star whose wings are brighter than that has a clipped or nonlinear core. Its flux then grows in steps of
at most this, in the same unit, for at most so many iterations."""

_GROWTH, _OVER_STRUCTURE = 4, 4.0
"""The pixels by which a mask may grow, over light that is so many times the structure farther out."""

CLINGING_LIGHT = 1.5
"""The mean of 3 x 3 pixels, in sigma, from which light beside a mask joins it: 4.5 times its own noise."""


class StarModel:
    """The stars found so far.

    Parameters
    ----------
    star : array
        The image of a star of unit flux, centred.
    residual : (rows, cols) array
        The image without its background, over `sigma`. Stars are taken out of it in place.
    sigma, allowed : (rows, cols) arrays
        The noise of each pixel, and whether it holds data.
    trusted
        If not, `star` is only a guess: no light is modelled, and masks grow until they reach the sky.

    Attributes
    ----------
    light : (rows, cols) array
        The stars' light, in the unit of `sigma`.
    mask : (rows, cols) bool array
        The pixels that stars spoil even after `light` is subtracted.
    impostors : (rows, cols) bool array
        The part of `mask` that is a defect's light, and no star's.
    found
        The row, column and flux of each star.
    """

    def __init__(
        self, star: np.ndarray, residual: np.ndarray, sigma: np.ndarray, allowed: np.ndarray, *, trusted: bool
    ) -> None:
        self.star, self.trusted = star, trusted
        self.residual, self.sigma, self.allowed = residual, sigma, allowed
        self.mask, self.light = np.zeros(residual.shape, bool), np.zeros(residual.shape, np.float32)
        self.impostors = np.zeros(residual.shape, bool)
        self.found: list[tuple[int, int, float]] = []
        self._core, self._aperture = star > _CORE * star.max(), star > _APERTURE * star.max()
        # The star may also lie half a pixel off, which is a quarter of the change across three pixels.
        highest, lowest = ndimage.maximum_filter(star, 3), ndimage.minimum_filter(star, 3)
        self._error = (_SHAPE_ERROR if trusted else 1) * star + (highest - lowest) / 4

    def add(self, y: int, x: int, *, bright: bool) -> None:
        """Measure a star in an aperture, subtract it, and mask where that may be wrong by the noise."""
        box, part = overlap(y, x, self.star.shape, self.residual.shape)
        mask, allowed, residual = self.mask[box], self.allowed[box], self.residual[box]
        usable = allowed & ~mask
        sigma, star = np.where(usable, self.sigma[box], np.inf), self.star[part]
        aperture = self._aperture[part] & usable
        flux = max(float(residual[aperture] @ sigma[aperture]), 0)
        flux /= max(float(star[aperture].sum()), _MIN_APERTURE_FLUX)
        spoiled = self._core[part] | (flux * self._error[part] > sigma)
        if self.trusted:
            self.light[box] += flux * star
            residual -= flux * star / sigma
        mask |= (_grown(spoiled, residual) if bright else spoiled) & allowed
        residual[mask] = 0
        self.found.append((y, x, flux))

    def add_impostor(self, y: int, x: int) -> None:
        """Mask a peak that is a defect's light, with what clings to it. It has no wings to subtract."""
        box, part = overlap(y, x, self.star.shape, self.residual.shape)
        spoiled = _grown(self._core[part], self.residual[box]) & self.allowed[box]
        self.impostors[box] |= spoiled & ~self.mask[box]
        self.mask[box] |= spoiled
        self.residual[box][spoiled] = 0

    def is_rim_of_defect(self, y: int, x: int, rims: np.ndarray, area: float) -> bool:
        """Say whether a peak lies beside a defect, and shows no star in the pixels that are clear of it.

        `rims` marks defects and their neighbours, and `area` is the sum of the noise's correlation.
        """
        if not rims[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].any():
            return False
        box, part = overlap(y, x, self.star.shape, self.residual.shape)
        clear = self._aperture[part] & self.allowed[box] & ~rims[box]
        star = self.star[part][clear]
        score, noise = self.residual[box][clear] @ star, np.sqrt(area * star @ star)
        return bool(score <= _MIN_CLEAR_SIGNIFICANCE * noise)

    def add_by_wings(self, y: int, x: int, flux: float, flat: np.ndarray) -> None:
        """Subtract and mask a star whose core cannot be measured, from a first guess of its `flux`.

        `flat` is as in `refit_wings`. `residual` is left to the caller to renew.
        """
        box, part = overlap(y, x, self.star.shape, self.residual.shape)
        self.light[box] += flux * self.star[part]
        self.mask[box] |= (self._core[part] | (flux * self._error[part] > self.sigma[box])) & self.allowed[
            box
        ]
        self.found.append((y, x, self._fit_wings(y, x, flux, flat)))

    def refit_wings(self, flat: np.ndarray) -> None:
        """Let the wings of the brightest stars set their own flux, as no PSF is known exactly.

        `flat` is the image over `sigma`, less only a background too broad to have absorbed any wing.
        """
        wings = float(np.linalg.norm(self.star[~self._aperture]))
        for index, (y, x, flux) in enumerate(self.found if self.trusted else ()):
            if _WING_ERROR * flux * wings >= self.sigma[y, x]:
                self.found[index] = y, x, self._fit_wings(y, x, flux, flat)

    def _fit_wings(self, y: int, x: int, flux: float, flat: np.ndarray) -> float:
        """Return the flux that a star's wings show. If it is far above the core's, the mask grows with it."""
        box, part = overlap(y, x, self.star.shape, flat.shape)
        for _ in range(_WING_ITERATIONS):
            change = self.adjust_light(flat, box, _WING_ERROR * flux * self.star[part], limit=_MAX_WING_STEP)
            flux *= 1 + _WING_ERROR * change
            if change < _WING_LIMIT:
                break
            self.mask[box] |= (_WING_ERROR * flux * self.star[part] > self.sigma[box]) & self.allowed[box]
        return flux

    def adjust_light(self, flat: np.ndarray, box: Box, change: np.ndarray, *, limit: float) -> float:
        """Add to `light` the multiple of `change` that best fits the unmasked pixels of a box, and return it.

        The multiple has a Gaussian prior of 1 sigma about 0, and is at most `limit`. It is fitted together
        with a quadratic background.
        """
        usable = self.allowed[box] & ~self.mask[box]
        if not usable.any():
            return 0.0
        sigma = self.sigma[box][usable]
        design = np.vstack([change[usable], plane_polynomials(usable.shape)[:, usable]]).T
        equations = NormalEquations.from_design(
            design, flat[box][usable] * sigma - self.light[box][usable], sigma
        )
        # Where the fit leaves real structure, the prior tightens, and the core is the better guide.
        misfit = max(equations.solve().deviance - _CHANCE_MISFIT * len(sigma), 0)
        prior = Prior([(1 + misfit / _CORRELATED_PIXELS) ** -0.5, *[np.inf] * (design.shape[1] - 1)])
        multiple = float(np.clip(equations.solve(prior).mean[0], -_WING_LIMIT, limit))
        self.light[box] += multiple * change
        return multiple


def _grown(spoiled: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Add the light that clings to a bright source and is not in its model, as a planet's."""
    rows, cols = np.nonzero(spoiled)
    if not len(rows):
        return spoiled
    # A star's stamp is as large as the PSF, and only the middle of it matters.
    box = widened((slice(rows[0], rows[-1] + 1), slice(cols.min(), cols.max() + 1)), 2 * _GROWTH + 1)
    grown, core = spoiled.copy(), spoiled[box]
    smooth = box_sum(np.where(core, 0, residual[box]), 3) / 9
    near = dilate(core, _GROWTH)
    farther = smooth[~near & dilate(near, _GROWTH)]
    level = max(CLINGING_LIGHT, _OVER_STRUCTURE * np.abs(farther).mean() if farther.size else 0)
    if (excess := near & ~core & (smooth > level)).any():
        grown[box] = ndimage.binary_propagation(core, np.ones((3, 3)), excess | core)
    return grown
