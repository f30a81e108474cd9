r"""Earth's place in an image whose disk is masked, from the light just above the limb.

One image cannot tell a shift from the real difference of day and night. But that difference changes over
weeks, and the pointing changes from image to image. So each image is registered on the running mean
:math:`S` of its neighbours in time, by its gradient (Lucas and Kanade 1981):

.. math:: \ln I - \ln S = -\nabla \ln S \cdot \text{shift} + \text{real change}.

A shift shows most on the steep light of the limb, and a real change of the exosphere does not. An error that
all the neighbours share cannot be measured in this way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from astropy.stats import mad_std

from gcicorr.algorithms.fitting import Group, Prior, evidence_width, fit_linear, student_t
from gcicorr.algorithms.scene.cells import PolarGrid, harmonics
from gcicorr.priors.refine import RefinePriors

_HEIGHTS = np.array([0, 1, 2, 3, 4.5, 6.5, 9, 12, 15])
"""The edges of the rings, in pixels above the limb. WFI's end near 3 Earth radii, where the gas becomes thin
and storms begin to change its shape."""

REACH = _HEIGHTS[-1]
"""The height above the limb, in pixels, up to which an image is read."""

_LIMB_RINGS = 3
"""The rings that hold blurred light of the disk and the airglow."""

_SECTORS = 8
"""A cell of WFI's first ring then has 5 pixels."""

MIN_IMAGES = 3
"""A trend in time passes through two images exactly."""

_MIN_RINGS = 3
"""The rings that a radial gradient of second order needs."""

_MAX_ERROR_RATIO = 4.0
"""An image stays out of the trends if the error of its shift is this many times the median one."""

_HEADER_WEIGHT = 1.0
"""The number of measured shifts that the header's assumed error is worth."""


class Centre(NamedTuple):
    """Where Earth is, less where the header puts it. All is in pixels, and errors are along one axis.

    Attributes
    ----------
    shift : (2,) array
        Towards dusk and towards north.
    error, trend_error
        The error of registering the image, and that of the neighbours' mean, from their own pointing.
    is_sound
        False if no small shift makes the image like its neighbours. The other values are then not to be used.
    """

    shift: np.ndarray
    error: float
    trend_error: float
    is_sound: bool


def pixel_noise(image: np.ndarray) -> float:
    """Measure noise from second differences along the rows, which a steep scene hardly enters.

    Returns
    -------
    float
        In the image's unit; NaN if no three pixels in a row are finite.
    """
    bends = np.diff(image, 2)
    return float(mad_std(bends[np.isfinite(bends)]) / np.sqrt(6)) if np.isfinite(bends).any() else np.nan


def limb_cells(
    image: np.ndarray, radius: np.ndarray, azimuth: np.ndarray, pixels_per_radius: float
) -> np.ndarray:
    """Average the logarithm of an image in cells that reach `REACH` pixels above the limb.

    Parameters
    ----------
    image, radius, azimuth : (rows, cols) array
        The pixels, NaN where unusable, and their place in Earth radii and radians.

    Returns
    -------
    ndarray, shape (4, rings, sectors)
        Each cell's mean and its variance, and its mean place: the height above the limb in pixels, and
        the azimuth. NaN without data.
    """
    logarithm = np.log(np.where(image > 0, image, np.nan))
    noise = pixel_noise(logarithm)
    grid = PolarGrid(pixels_per_radius + _HEIGHTS, _SECTORS)
    cells = grid.average(logarithm, noise, radius * pixels_per_radius, azimuth, min_coverage=0.5)
    return np.array([cells.mean, cells.variance, cells.radius - pixels_per_radius, cells.azimuth])


def register(
    cells: np.ndarray, days: np.ndarray, pixels_per_radius: float, header_error: float, priors: RefinePriors
) -> Centre | None:
    """Measure the pointing of the first of some images, against all of them.

    Parameters
    ----------
    cells : ndarray, shape (images, 4, rings, sectors)
        From `limb_cells`.
    days : ndarray, shape (images,)
        Their times, less that of the first.
    header_error
        The error of the pointing, in pixels, to expect where the images are too few to show it.

    Returns
    -------
    Centre or None
        None if there are too few images, or too few rings with data in the first and in most others.
    """
    is_held = np.isfinite(cells[:, 0])
    rings = np.flatnonzero((is_held.mean(axis=0) > 0.5).all(axis=1))
    is_usable = is_held[:, rings].sum(axis=(1, 2)) > _SECTORS * max(len(rings) / 2, _MIN_RINGS - 1)
    if not is_usable[0] or is_usable.sum() < MIN_IMAGES:
        return None
    cells, trend = cells[is_usable][:, :, rings], np.vander(days[is_usable], 2, increasing=True)
    excess, fit_shifts = _linearise(cells, rings, pixels_per_radius, priors)
    # A first fit, to the median image, finds those that are spoiled or far off. They stay out of the trends.
    shifts, errors = fit_shifts(excess)
    is_sound = (errors < _MAX_ERROR_RATIO * np.median(errors)) & (np.hypot(*shifts) < priors.max_shift)
    if is_sound.sum() < MIN_IMAGES:
        return None
    sigma = np.where(is_sound, 1.0, np.inf)
    shifts, errors = fit_shifts(fit_linear(trend, excess.T, sigma).residual.T)

    # The headers are taken to be right on average, so what trend is left in the shifts is no shift.
    line = fit_linear(trend, shifts, sigma)
    power, freedom = np.sum(line.residual[:, is_sound] ** 2), 2 * is_sound.sum() - line.mean.size
    jitter = evidence_width(header_error, power, freedom, _HEADER_WEIGHT)
    shift = line.residual[:, 0]
    error = np.hypot(errors[0], priors.shift_error * np.hypot(*shift))
    return Centre(shift, float(error), float(jitter * line.error[0, 0]), bool(is_sound[0]))


def mean_dipole(cells: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Fit the lasting asymmetry, on which images are registered, to the arguments of `register`.

    Returns
    -------
    ndarray, shape (2,)
        The fractions by which the last ring is brighter towards dusk and towards north, at day 0.
    """
    ring = cells[:, 0, -1] - cells[:, 0, -1].mean(axis=1, keepdims=True)
    at_date = fit_linear(np.vander(days, 2, increasing=True), ring.T).mean[:, 0]
    return at_date @ harmonics(PolarGrid(_HEIGHTS, _SECTORS).azimuths, 1) * 2 / _SECTORS


def _linearise(
    cells: np.ndarray, rings: np.ndarray, pixels_per_radius: float, priors: RefinePriors
) -> tuple[np.ndarray, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
    """Return the images less their median, shape (images, cells), and the function that fits such data.

    It returns the shifts, shape (2, images), and their errors, shape (images,).
    """
    values, variance, heights, azimuths = np.moveaxis(cells, 1, 0)
    values = values - np.nanmedian(values - np.nanmedian(values, axis=0), axis=(1, 2), keepdims=True)
    scene, height, azimuth = (np.nanmedian(each, axis=0) for each in (values, heights, azimuths))
    outward = np.column_stack(
        [np.gradient(*pair, edge_order=2) for pair in zip(scene.T, height.T, strict=True)]
    )
    around = (np.roll(scene, -1, axis=1) - np.roll(scene, 1, axis=1)) * _SECTORS / (4 * np.pi)
    # Each cell is moved to the place of the scene's.
    excess = values - scene - outward * (heights - height) - around * (azimuths - azimuth)

    sides = harmonics(azimuth, 1)
    along = sides[..., ::-1] * [-1, 1] * (around / (pixels_per_radius + height))[..., None]
    shift = -(sides * outward[..., None] + along)
    limb = shift * (rings < _LIMB_RINGS)[:, None, None] * priors.limb_change
    dipoles = np.dstack([sides, sides * (height / REACH)[..., None]]) * priors.inner_change
    levels = np.broadcast_to(np.eye(len(rings))[:, None], (*scene.shape, len(rings)))
    design = np.dstack([shift, limb, dipoles, levels]).reshape(scene.size, -1)
    # If limb and exosphere disagree, either may have changed: so their priors widen together.
    changes = [Group(slice(2, -len(rings)), min_width=1.0)]
    prior = Prior(np.repeat([np.inf, 1, np.inf], [2, 6, len(rings)]))
    sigma = np.sqrt(variance + (priors.sampling_error * outward) ** 2 + priors.cell_relative_error**2)

    def fit_shifts(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fit = fit_linear(design, data, sigma.reshape(data.shape), prior, loss=student_t(), groups=changes)
        return fit.mean[:, :2].T, np.sqrt(fit.variance[:, :2].mean(axis=1))

    return excess.reshape(len(cells), -1), fit_shifts
