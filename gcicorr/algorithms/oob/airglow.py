"""The light above Earth's limb, fitted through the PSF."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from gcicorr.algorithms.common.filters import convolve, width_of
from gcicorr.algorithms.common.splines import cubic_basis, cubic_weights, differences
from gcicorr.algorithms.fitting import NormalEquations, clip
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.algorithms.scene.limb import disk_coverage, layers
from gcicorr.core.errors import InputError

_DISK_DEPTHS = (0.0, 1.0, 2.5, 6.0, 12.0)
"""The knots of the disk's radial profile, in PSF widths below the limb. One more is at the centre."""

_ITERATIONS = 6
"""The number of conjugate-gradient iterations. The preconditioner is so good that more change nothing."""

_LOSS = clip(5.0, min_scale=None)
"""A pixel 5 sigma off the model, clear of the disk, is a star or a hit that the masks missed."""

_EDGE_ZONE, _HIDDEN_REACH = 2.0, 3.0
"""Within the first of these distances from the limb, in PSF widths, a source cannot be told from the edge.
If its wings were masked, its core is within the second of that mask."""

_KNOT_SPACING = 3.0
"""The minimum distance between knots in azimuth, in PSF widths. The image cannot tell closer ones apart."""

_CLOUDS, _CLOUD_DEPTH = 0.01, 4.0
"""The disk's texture is not in the model. It counts as noise of this fraction for each PSF width below the
limb, down to this many widths."""

_MIN_KNOTS, _MIN_PIXELS = 6, 20
"""The minimum numbers of knots in azimuth and of pixels above the limb. They matter only on tiny images."""

_AMPLITUDE_RANGE = 100.0
"""How far an amplitude may be from zero, over how far it may bend. It only keeps the matrix invertible."""


@dataclass(frozen=True)
class LayerFit:
    """One image's light above the limb, without blur.

    Attributes
    ----------
    table : (radii, azimuths)
        Its value at each radius and azimuth that was asked for, in the image's unit.
    residual : (rows, cols)
        The image minus the blurred model, over the noise. NaN where nothing was fitted.
    """

    table: np.ndarray
    residual: np.ndarray


def fit_layers(
    image: np.ndarray,
    sigma: np.ndarray,
    radius: np.ndarray,
    azimuth: np.ndarray,
    psf: np.ndarray,
    *,
    size: float,
    radii: np.ndarray,
    azimuths: np.ndarray,
    scale_heights: np.ndarray,
    sectors: int = 48,
    roughness: float = 0.1,
    correlation_area: float = 1.0,
) -> LayerFit:
    r"""Fit a blurred model of the disk and the limb to a cut-out, by weighted least squares.

    .. math:: y = H \Big[ D(r, \phi) + \sum_k a_k(\phi) \, e^{-(r - 1) / h_k} \Big]

    The disk :math:`D` is piecewise linear in radius. The scale heights :math:`h_k` are fixed, so the
    model is linear in its amplitudes, which are cubic splines in azimuth.

    Parameters
    ----------
    image, sigma : (rows, cols)
        The cut-out, which is NaN where it must not be used, and its noise.
    radius, azimuth : (rows, cols)
        Each pixel's tangent point, in Earth radii and radians.
    psf : (odd, odd)
    size
        Earth's radius in pixels.
    radii, azimuths
        The grid of the result. Pixels out to the last radius are fitted.
    scale_heights
        In Earth radii.
    sectors
        The maximum number of knots in azimuth.
    roughness
        The expected second difference of an amplitude between knots, over the signal there.
    correlation_area
        The noise's correlation area, in pixels. The model is smooth, so that many pixels count as one.

    Returns
    -------
    LayerFit
        In the unit of `image`.
    """
    width = width_of(psf)
    used = np.isfinite(image) & (radius < radii[-1])
    ring = (radius > 1) & (radius < radii[-1])
    if used[ring].sum() < max(0.5 * np.pi * (radii[-1] ** 2 - 1) * size**2, _MIN_PIXELS):
        raise InputError("less than half of Earth's limb holds data")
    count = int(np.clip(2 * np.pi * size / (_KNOT_SPACING * width), _MIN_KNOTS, sectors))
    labels = PolarGrid(np.array([0, np.inf]), count).labels(radius, azimuth, used)
    profiles = _profiles(radius, size, width, scale_heights)
    model = _Model(profiles, azimuth, labels, count, psf)

    clouds = np.clip((1 - radius) * size / width, 0, _CLOUD_DEPTH) * _CLOUDS * np.abs(image)
    weight = np.where(used, 1 / (correlation_area * sigma.astype(float) ** 2 + clouds**2), 0)
    target = np.where(used, image, 0)
    limb = used & (np.abs(radius - 1) * size < max(width, 2))
    prior = _prior(len(profiles), count, roughness * (np.abs(image[limb]).mean() + sigma[limb].mean()))

    amplitudes = model.solve(target, weight, prior)
    residual = (image - model.blurred(amplitudes)) / sigma
    outliers = used & (radius > 1 + _EDGE_ZONE * width / size) & (_LOSS.weigh(residual)[0] == 0)
    if outliers.any():
        amplitudes = model.solve(target, np.where(outliers, 0, weight), prior)
        residual = (image - model.blurred(amplitudes)) / sigma
    around = amplitudes[-len(scale_heights) :] @ cubic_basis(azimuths * count / (2 * np.pi), count).T
    return LayerFit(
        np.exp(-np.outer(radii - 1, 1 / scale_heights)) @ around, np.where(used, residual, np.nan)
    )


def beside_sources(masked: np.ndarray, radius: np.ndarray, psf: np.ndarray, size: float) -> np.ndarray:
    """Find where the core of a star that sets or rises at the limb may have escaped its mask.

    Parameters
    ----------
    masked, radius : (rows, cols)
        The pixels that are masked as a star or a body, and the tangent radius in Earth radii.
    psf : (odd, odd)
    size
        Earth's radius in pixels.

    Returns
    -------
    ndarray of bool, (rows, cols)
        The pixels at Earth's edge that lie beside a mask which touches that edge.
    """
    width = width_of(psf)
    at_edge = radius < 1 + _EDGE_ZONE * width / size
    if not (touching := masked & at_edge).any():
        return touching
    return at_edge & (ndimage.distance_transform_edt(~touching) < _HIDDEN_REACH * width)


def ring_means(
    image: np.ndarray, radius: np.ndarray, inner: float, outer: float, count: int = 28
) -> tuple[np.ndarray, np.ndarray]:
    """Return the middles of equally wide rings, and the mean of the finite pixels in each: both (count,)."""
    grid = PolarGrid(np.linspace(inner, outer, count + 1))
    return grid.radii, grid.average(image, 1.0, radius, np.zeros_like(radius)).mean[:, 0]


class _Model:
    """Radial profiles times splines in azimuth, blurred by the PSF.

    The splines have `count` knots, at the edges of the sectors that `labels` numbers.
    """

    def __init__(
        self, profiles: np.ndarray, azimuth: np.ndarray, labels: np.ndarray, count: int, psf: np.ndarray
    ) -> None:
        self.psf, self.shape, self.count = psf, azimuth.shape, count
        order = np.argsort(labels.ravel().astype(np.int16), kind="stable")  # A radix sort.
        self.sectors = np.split(order, np.searchsorted(labels.flat[order], range(count)))[1:]
        self.profiles = profiles.reshape(len(profiles), -1).T.copy()  # A pixel's values lie together.
        knots, self.weights = cubic_weights(azimuth.ravel() * (count / (2 * np.pi)))
        starts = np.arange(azimuth.size + 1) * 4
        self.around = sparse.csr_array(
            (self.weights.ravel(), knots.ravel() % count, starts), (azimuth.size, count)
        )
        self.blurred_profiles = convolve(profiles, psf).reshape(len(profiles), -1)

    def blurred(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the image of amplitudes, (profiles, knots)."""
        sharp = np.einsum("pk,pk->p", self.around @ amplitudes.T, self.profiles)
        return convolve(sharp.reshape(self.shape), self.psf)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        """Return the transpose of `blurred` times an image, (profiles, knots)."""
        spread = convolve(image, self.psf[::-1, ::-1]).ravel()
        return (self.around.T @ (self.profiles * spread[:, None])).T

    def solve(self, target: np.ndarray, weight: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """Return the amplitudes, (profiles, knots), given the inverse covariance of their `prior`.

        The exact design would need one convolution for each of its hundreds of columns. So the solver
        factorises `_approximate_equations`, and conjugate gradients refine that to the exact solution.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        equations = self._approximate_equations(target.ravel(), weight.ravel())
        equations.matrix += prior
        precision = equations.solve().precision

        def normal(flat: np.ndarray) -> np.ndarray:
            return self.adjoint(weight * self.blurred(flat.reshape(-1, self.count))).ravel() + prior @ flat

        preconditioner = LinearOperator(prior.shape, lambda flat: precision.solve(flat[:, None]), dtype=float)
        right = self.adjoint(weight * target).ravel()
        solution, _ = cg(
            LinearOperator(prior.shape, normal, dtype=float),
            right,
            preconditioner @ right,
            M=preconditioner,
            rtol=1e-9,
            maxiter=_ITERATIONS,
        )
        return solution.reshape(-1, self.count)

    def _approximate_equations(self, target: np.ndarray, weight: np.ndarray) -> NormalEquations:
        """Return the normal equations if each profile is blurred first, and multiplied by its spline after.

        A sector's pixels then depend on only four knots of each profile.
        """
        first_knots = np.arange(len(self.blurred_profiles))[:, None] * self.count
        equations = NormalEquations.zeros(first_knots.size * self.count)
        for sector, pixels in enumerate(self.sectors):
            columns = self.blurred_profiles[:, None, pixels] * self.weights[pixels].T
            design = columns.reshape(4 * len(columns), len(pixels)).T
            places = first_knots + (sector + np.arange(-1, 3)) % self.count
            equations.add_at(
                places.ravel(), NormalEquations.from_design(design, target[pixels], weights=weight[pixels])
            )
        return equations


def _profiles(radius: np.ndarray, size: float, width: float, scale_heights: np.ndarray) -> np.ndarray:
    """Return the sharp radial shapes, (profiles, rows, cols): the disk's hat functions, then the layers."""
    disk, depth = disk_coverage(radius, size), (1 - radius) * size / width
    knots = [knot for knot in _DISK_DEPTHS if knot < 0.7 * size / width] + [size / width]
    inside = [disk * np.interp(depth, knots, hat) for hat in np.eye(len(knots))]
    return np.array([*inside, *layers(radius, size, scale_heights)], float)


def _prior(profiles: int, count: int, bend: float) -> np.ndarray:
    """Return the inverse covariance of amplitudes that bend by about `bend`, and are loosely near zero."""
    second = differences(count, 2, circular=True)
    return np.kron(np.eye(profiles), (second.T @ second + np.eye(count) / _AMPLITUDE_RANGE**2) / bend**2)
