r"""A family of PSFs round a given one, which assumes no formula for it.

With :math:`B` the given kernel, interpolated between its pixels, a member of the family is

.. math:: K(x) = J(x) \, B(W x) \, \exp\Big(\sum_j c_j \, T_j(W x)\Big) + c \, F(x).

The warp :math:`W` widens the core and shears the whole, and :math:`J` keeps the core's flux. The terms
:math:`T_j` change the wings' strength and slope, single rings of the profile, and the core's symmetry.
:math:`F` adds wings where :math:`B` has none. With every parameter at zero, :math:`K` is :math:`B`.
"""

import numpy as np
from astropy.stats import gaussian_fwhm_to_sigma
from scipy import ndimage, special

from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.psf.shape import measure_shape

WIDTH, SHEARS, WINGS, NEW_WINGS = 0, (1, 2), 3, -1
"""The places of the parameters that the fit treats by name."""

_RINGS = np.geomspace(0.5, 8.0, 7)
"""The radii, in core widths, round which the profile can change by itself. They are 0.46 apart in the log."""

_HARMONICS = (1, 3, 4)
"""Orders in azimuth: coma, trefoil, and the squareness that resampling leaves. The shears are order 2."""

PRIOR = np.array(
    [0.25, 0.1, 0.1, 0.7, 0.2, *[0.15] * len(_RINGS), *[0.05] * 2 * len(_HARMONICS), 1.0],
)
"""How far each parameter may be from zero for a poor laboratory PSF (1 sigma, in the logarithm).

In order: a quarter in width, a tenth in each shear, a factor of 2 in the wings, 0.2 in their power law,
and less for the rings and harmonics, so that where the stars are too faint the profile stays smooth.
"""

PRIOR_WITHOUT_PSF = PRIOR.copy()
"""`PRIOR` for a Voigt profile that is only assumed: its wings may fall much faster, or end anywhere."""
PRIOR_WITHOUT_PSF[WINGS + 1] = 0.6
PRIOR_WITHOUT_PSF[WINGS + 2 + np.flatnonzero(_RINGS > 2.5)] = 1.0

_TYPICAL_WINGS = 0.05
"""The fraction of the light in each e-fold of radius, for wings of which nothing is known."""

_FADE = 0.25
"""The outer fraction of their reach over which such wings fade out, since a step would ring."""

_ERROR_MODES = 6
"""The principal components of a kernel's error that are kept with it."""

_CORE_REACH = 3.0
"""The radius, in core widths, at which the stretch of the core has half faded."""

_RING_WIDTH = 0.35
"""The sigma of a ring in the logarithm of the radius. Neighbouring rings then overlap smoothly."""


class PsfFamily:
    """The PSFs that can be made by deforming one kernel.

    Parameters
    ----------
    kernel : (odd, odd)
        Centred, with unit sum.
    reach
        The radius in pixels out to which wings may be added.
    """

    def __init__(self, kernel: np.ndarray, reach: int) -> None:
        self.kernel, self.reach, self.width = kernel, reach, measure_shape(kernel).width
        # The core is interpolated in the logarithm, where even an undersampled one is smooth.
        # arcsinh is that logarithm, and still takes zero and the negative noise of a measured kernel.
        self._linear_below = max(1e-3 * kernel.max(), -3 * kernel.min())
        padded = np.pad(np.arcsinh(kernel / self._linear_below), 2)
        self._spline = ndimage.spline_filter(padded, mode="mirror")

    def evaluate(self, parameters: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return a member's values at offsets from its centre, in pixels. It is not normalised."""
        warped, terms, new_wings = self._parts(parameters, y, x)
        factor = np.exp(np.tensordot(parameters[WINGS:NEW_WINGS], terms, 1))
        return warped * factor + parameters[NEW_WINGS] * new_wings

    def linearise(self, parameters: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return `evaluate`, followed by its derivative by each parameter: (1 + parameters, rows, cols)."""
        warped, terms, new_wings = self._parts(parameters, y, x)
        scaled = warped * np.exp(np.tensordot(parameters[WINGS:NEW_WINGS], terms, 1))
        here, step = scaled + parameters[NEW_WINGS] * new_wings, 1e-4
        moved = parameters + step * np.eye(len(parameters))[:WINGS]
        by_warp = [(self.evaluate(each, y, x) - here) / step for each in moved]
        return np.array([here, *by_warp, *(scaled * terms), new_wings])

    def member(self, parameters: np.ndarray, *, extended: bool = False) -> np.ndarray:
        """Return a member as a kernel of unit sum: of the given size, or `extended` to hold new wings."""
        rows, cols = (max(size // 2, self.reach * extended) for size in self.kernel.shape)
        y, x = np.mgrid[-rows : rows + 1, -cols : cols + 1].astype(float)
        kernel = self.evaluate(parameters, y, x)
        return kernel / kernel.sum()

    def _parts(
        self, parameters: np.ndarray, y: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return J B(Wx), the terms T(Wx), and F(x)."""
        place, shear = x + 1j * y, complex(*parameters[list(SHEARS)]) / 2
        sheared = (place - shear * place.conj()) / np.sqrt(1 - abs(shear) ** 2)
        # Jitter and resampling widen the core and leave the far wings alone, so the stretch fades out.
        in_core = 1 / (1 + np.abs(sheared / (_CORE_REACH * self.width * np.exp(parameters[WIDTH]))) ** 4)
        shrink = np.exp(-parameters[WIDTH] * in_core)
        source = sheared * shrink
        middle = np.array(self._spline.shape) // 2
        indices = [middle[0] + source.imag, middle[1] + source.real]
        interpolated = ndimage.map_coordinates(self._spline, indices, prefilter=False)
        warped = self._linear_below * np.sinh(interpolated) * shrink**2
        radius = np.abs(place)
        typical = _TYPICAL_WINGS / (2 * np.pi * (radius**2 + self.width**2)) * _fade(radius, self.reach)
        return warped, _terms(source / self.width), np.maximum(typical - np.maximum(warped, 0), 0)


def error_modes(family: PsfFamily, parameters: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the independent 1-sigma changes of a kernel that move most light, as (modes, odd, odd)."""
    extended, step = bool(parameters[NEW_WINGS]), 0.01
    kernel = family.member(parameters, extended=extended)
    variances, axes = np.linalg.eigh(covariance)
    steps = (step * axes * np.sqrt(variances.clip(0))).T[variances > 1e-12]
    moved = np.array([family.member(parameters + each, extended=extended) for each in steps])
    changes = (moved - kernel) / step
    # Principal components, with each pixel weighted by its radius so that the faint wings count.
    radius = np.hypot(*(np.indices(kernel.shape) - np.array(kernel.shape)[:, None, None] // 2))
    weighted = (changes * (radius + family.width) ** 1.5).reshape(len(changes), -1)
    mixing = np.linalg.eigh(weighted @ weighted.T)[1][:, ::-1][:, :_ERROR_MODES]
    return np.tensordot(mixing.T, changes, 1)


@cached_by_kernel(4)
def assumed_errors(kernel: np.ndarray, width_error: float, wing_error: float) -> np.ndarray:
    """Return the `error_modes` of a kernel whose width and wings have these relative errors."""
    family = PsfFamily(kernel, max(kernel.shape) // 2 + 1)
    errors = np.zeros(len(PRIOR))
    errors[[WIDTH, WINGS]] = width_error, wing_error
    return error_modes(family, np.zeros(len(PRIOR)), np.diag(errors**2))


def voigt_kernel(width: float, reach: int) -> np.ndarray:
    """Return the kernel from which a fit starts if no PSF is supplied: a Voigt profile, as the mission's is.

    Parameters
    ----------
    width, reach
        The core's full width at half maximum, and the radius at which the wings end, in pixels.

    Returns
    -------
    (2 reach + 1, 2 reach + 1)
        With unit sum.
    """
    radius, sigma = (
        np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]),
        width * gaussian_fwhm_to_sigma,
    )
    lorentzian_width = _TYPICAL_WINGS * np.sqrt(np.pi / 2) * sigma
    kernel = special.voigt_profile(radius, sigma, lorentzian_width) * _fade(radius, reach)
    return kernel / kernel.sum()


def _terms(place: np.ndarray) -> np.ndarray:
    """Return the terms T at places x + iy in core widths."""
    radius, angle = np.maximum(np.abs(place), 1e-3), np.angle(place)
    log_radius = np.log(radius)
    in_wings = special.expit(6 * (log_radius - np.log(1.3)))  # Wings outshine a core from 1.3 widths on.
    slope = in_wings * (log_radius - np.log(3))
    rings = np.exp(-0.5 * ((log_radius - np.log(_RINGS)[:, None, None]) / _RING_WIDTH) ** 2)
    flank = radius**3 * np.exp(1.5 * (1 - radius**2))  # Peaks at one width, where aberrations show.
    harmonics = [flank * wave(order * angle) for order in _HARMONICS for wave in (np.cos, np.sin)]
    return np.array([in_wings, slope, *rings, *harmonics])


def _fade(radius: np.ndarray, reach: float) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip((reach + 0.5 - radius) / (_FADE * reach), 0, 1)) ** 2
