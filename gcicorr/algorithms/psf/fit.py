"""Measuring a PSF from the stars of several frames, and shrinking it towards the supplied one.

All stars are fitted together by Gauss-Newton, with a member of `PsfFamily` trailed along each frame's own
track. How good the supplied PSF is, is not known beforehand. So the prior's scale is a parameter too, and
the result is averaged over it by the evidence (hierarchical Bayes). A PSF that the stars agree with is thus
hardly changed, even in the wings where they say little. One that they contradict is given up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from astropy.nddata.utils import extract_array
from astropy.stats import gaussian_sigma_to_fwhm, mad_std
from scipy import special

from gcicorr.algorithms.psf.field import WidthVariation, fit_width_variation
from gcicorr.algorithms.psf.model import (
    NEW_WINGS,
    PRIOR,
    PRIOR_WITHOUT_PSF,
    WIDTH,
    WINGS,
    PsfFamily,
    error_modes,
    voigt_kernel,
)
from gcicorr.algorithms.psf.shape import adaptive_moments, measure_shape
from gcicorr.algorithms.psf.stamps import OFFSETS
from gcicorr.algorithms.psf.stars import Renderer, Star

_MODEL_ERRORS = (0.2, 0.05, *[0.0] * 12)
"""For each iteration, the extra relative error of a pixel. It lets the fit start far from the answer."""

_CONVERGED = 0.5
"""The fit ends at a step that gains less chi-squared than this."""

_PRIOR_SCALES = np.geomspace(1 / 32, 1, 11)
"""The qualities of a supplied PSF that are weighed: from under 1% off in width to `PRIOR` itself."""

_LEAST_SPREAD = 0.015
"""The least relative scatter of the stars' widths, from their colours and from each frame's resampling."""

_QUORUM, _UNCHECKED_SPREAD = 3, 0.08
"""Fewer stars than this cannot check each other, and each may be a blend that is this much too wide."""

_COMMON_ERRORS = {WIDTH: 0.015, WINGS: 0.04}
"""Errors that no number of stars lessens, from their red light and their crowding. They are guesses."""

_REJECTION = 4.0
"""A star this many sigma wider or narrower than the rest is a blend, a galaxy or a particle hit."""

_PRECISE = 0.03
"""A star whose width is known this well helps to judge the others. Less scatter is not trusted."""

_WORST_MISFIT = 2.5
"""A star whose core fits this many times worse than the typical one's is left out."""

_UNRELATED = 1.85
"""A supplied PSF this many times too wide or narrow belongs to another grid, and is no place to start."""

_RULED_OUT = 3.0
"""The sigma by which the edge alone must contradict a supplied PSF."""

_MOST_STARS = 36
"""More stars than this cost time and add little: the brightest few fix the wings, and any few the core."""


@dataclass
class StarField:
    """The stars of one frame.

    Attributes
    ----------
    expected_trail : (2,)
        How far they should have moved (x, y) during the exposure, in pixels.
    trail_error
        The error of each component of that; 0 if the camera held still on the sky.
    trail : (2,)
        The fitted trail.
    """

    stars: list[Star]
    expected_trail: np.ndarray
    trail_error: float
    trail: np.ndarray = field(init=False)


@dataclass(frozen=True)
class FittedPsf:
    """A measured PSF.

    Attributes
    ----------
    kernel : (odd, odd)
        With unit sum.
    errors : (modes, odd, odd)
        Independent 1-sigma changes of it, the largest first.
    stars
        Those that were used.
    variation
        That of their widths over the field; None if they are too few.
    refined
        Whether it is a refinement of the supplied PSF.
    """

    kernel: np.ndarray
    errors: np.ndarray
    stars: list[Star]
    variation: WidthVariation | None
    refined: bool

    def errors_of(self, other: np.ndarray) -> np.ndarray:
        """Return the errors of another kernel, on its array: its difference from this one, and this one's."""
        middle = tuple(size // 2 for size in self.kernel.shape)
        kernel, *errors = (
            extract_array(each, other.shape, middle, fill_value=0) for each in (self.kernel, *self.errors)
        )
        return np.array([other - kernel / kernel.sum(), *errors])


def fit_psf(
    fields: Sequence[StarField],
    supplied: np.ndarray | None,
    *,
    reach: int,
    edge: tuple[float, float] | None = None,
) -> FittedPsf | None:
    """Measure a PSF.

    Parameters
    ----------
    fields
        The stars of each frame.
    supplied : (odd, odd) or None
        The PSF to refine. Without one the fit starts from a Voigt profile, and does not shrink to it.
    reach
        The radius in pixels out to which wings are assumed, or added to a supplied PSF that lacks them.
    edge
        The core's full width in pixels as Earth's edge gives it, and the relative error of that.

    Returns
    -------
    FittedPsf or None
        None if there is nothing to go by.
        Without stars, a supplied PSF is changed only if the edge rules it out.
    """
    fields = _best_stars(fields)
    edge_suffices = edge is not None and (
        supplied is None or abs(np.log(edge[0] / measure_shape(supplied).width)) > _RULED_OUT * edge[1]
    )
    if not (fields or edge_suffices):
        return None
    widths = [width for each in fields for width in _first_guesses(each)]
    width = edge[0] if edge and len(widths) < _QUORUM else max(float(np.median(widths)), 1.0)
    refined = supplied is not None and abs(np.log(width / measure_shape(supplied).width)) < np.log(_UNRELATED)
    family = PsfFamily(supplied if supplied is not None and refined else voigt_kernel(width, reach), reach)
    prior, scales = (PRIOR, _PRIOR_SCALES) if refined else (PRIOR_WITHOUT_PSF, np.ones(1))
    parameters = np.zeros(len(prior))
    parameters[WIDTH] = np.log(width / family.width)
    spread = _UNCHECKED_SPREAD
    for model_error in _MODEL_ERRORS:
        renderer = Renderer(family, parameters)
        for each in fields:
            for star in each.stars:
                star.linearise(renderer, each.trail, spread=spread, model_error=model_error)
        if model_error < 0.1:
            spread = _reject_stars(fields)
        equations = [_FrameEquations(each) for each in fields]
        information = sum((each.information for each in equations), np.zeros((len(PRIOR),) * 2))
        weighted_sum = information @ parameters + sum(each.gradient for each in equations)
        if edge is not None:
            information[WIDTH, WIDTH] += edge[1] ** -2
            weighted_sum[WIDTH] += np.log(edge[0] / family.width) * edge[1] ** -2
        step = np.linalg.solve(information + np.diag(prior**-2), weighted_sum) - parameters
        step /= max(np.abs(step / prior).max() / 1.5, 1)  # The model is not linear over more than that.
        parameters = parameters + step
        for each, frame in zip(fields, equations, strict=True):
            each.trail = each.trail + frame.trail_step(step)
        if not model_error and step @ information @ step < _CONVERGED:
            break
    stars = [star for each in fields for star in each.stars]
    if not (stars or edge_suffices):
        return None
    parameters, covariance = _shrink(
        *_with_systematic_errors(information, weighted_sum, stars), prior, scales
    )
    measured = np.array([(*star.place, star.width, star.width_error) for star in stars]).reshape(-1, 4)
    variation = fit_width_variation(measured[:, :2], measured[:, 2], measured[:, 3])
    # One kernel serves the whole field, so it is wrong at Earth by however much the PSF there differs.
    for index in (WIDTH, WINGS):
        covariance[index, index] += variation.at_centre**2 if variation else 0
    kernel = family.member(parameters, extended=bool(parameters[NEW_WINGS]))
    return FittedPsf(kernel, error_modes(family, parameters, covariance), stars, variation, refined)


class _FrameEquations:
    """One frame's normal equations for the PSF's parameters, with its trail marginalised."""

    def __init__(self, frame: StarField) -> None:
        size = len(PRIOR) + 2
        normal = sum((star.information for star in frame.stars), np.zeros((size, size)))
        gradient = sum((star.gradient for star in frame.stars), np.zeros(size))
        precision = max(frame.trail_error, 1e-3) ** -2
        self._covariance = np.linalg.inv(normal[-2:, -2:] + precision * np.eye(2))
        self._pull = gradient[-2:] + precision * (frame.expected_trail - frame.trail)
        self._coupling = normal[-2:, :-2]
        self.information = normal[:-2, :-2] - self._coupling.T @ self._covariance @ self._coupling
        self.gradient = gradient[:-2] - self._coupling.T @ self._covariance @ self._pull

    def trail_step(self, psf_step: np.ndarray) -> np.ndarray:
        """Return the step of the trail that goes with a step of the PSF's parameters."""
        return np.clip(self._covariance @ (self._pull - self._coupling @ psf_step), -2, 2)


def _best_stars(fields: Sequence[StarField]) -> list[StarField]:
    """Return the frames that hold the `_MOST_STARS` stars of least noise, with only those."""
    noise = {id(star): float(np.median(star.noise.astype(float))) for each in fields for star in each.stars}
    limit = max(sorted(noise.values())[:_MOST_STARS], default=0)
    best = (replace(each, stars=[star for star in each.stars if noise[id(star)] <= limit]) for each in fields)
    return [each for each in best if each.stars]


def _first_guesses(frame: StarField) -> list[float]:
    """Set the frame's trail to a first guess, and return each star's width across it, from their moments."""
    moments = np.array([adaptive_moments(star.image.astype(float), OFFSETS, 6) for star in frame.stars])
    (minor, major), axes = np.linalg.eigh(np.median(moments, axis=0))
    frame.trail = frame.expected_trail
    if frame.trail_error > 1 and major > 2 * minor:
        # A Gaussian fits a line of length L with a variance near L^2 / 8.
        trail = np.sqrt(8 * (major - minor)) * axes[:, 1]
        frame.trail = trail if trail @ frame.expected_trail >= 0 else -trail
    return list(gaussian_sigma_to_fwhm * np.sqrt(np.linalg.eigvalsh(moments)[:, 0]))


def _reject_stars(fields: Sequence[StarField]) -> float:
    """Remove the stars that are unlike the rest, and return the true scatter of the others' widths."""
    stars = [star for each in fields for star in each.stars]
    if len(stars) < _QUORUM:
        for each in fields:
            each.stars = [star for star in each.stars if star.misfit < _WORST_MISFIT]
        return _UNCHECKED_SPREAD
    widths, errors, misfits = np.array([(star.width, star.width_error, star.misfit) for star in stars]).T
    precise = errors <= max(np.median(errors), _PRECISE)
    centre = np.median(widths[precise])
    spread = np.sqrt(max(mad_std(widths[precise]) ** 2 - np.median(errors[precise]) ** 2, _LEAST_SPREAD**2))
    worst = _WORST_MISFIT * max(np.median(misfits), 1)
    for each in fields:
        each.stars = [
            star
            for star in each.stars
            if star.misfit < worst
            and abs(star.width - centre) < _REJECTION * np.hypot(star.width_error, max(spread, _PRECISE))
        ]
    return float(spread)


def _with_systematic_errors(
    information: np.ndarray, weighted_sum: np.ndarray, stars: Sequence[Star]
) -> tuple[np.ndarray, np.ndarray]:
    """Weaken the normal equations: scale their covariance by the stars' scatter, and add to it."""
    common = np.diag([_COMMON_ERRORS.get(index, 0) ** 2 for index in range(len(weighted_sum))])
    widening = _excess_variance(stars) * np.eye(len(common)) + information @ common
    return np.linalg.solve(widening, information), np.linalg.solve(widening, weighted_sum)


def _excess_variance(stars: Sequence[Star]) -> float:
    """Return how much more the stars disagree on the wings than their noise explains; at least 1.

    This is Birge's ratio squared. Faint neighbours, stripes and flat-field errors all raise it.
    """
    information, gradient = (
        np.array([(star.information[WINGS, WINGS], star.gradient[WINGS]) for star in stars]).reshape(-1, 2).T
    )
    if len(stars) < _QUORUM:
        return 1.0
    scatter = gradient - information * gradient.sum() / information.sum()
    return max(float((scatter**2 / information).sum() / (len(stars) - 1)), 1.0)


def _shrink(
    information: np.ndarray, weighted_sum: np.ndarray, prior: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the parameters' posterior mean and covariance. New wings are kept only if they are sure."""
    mean, covariance = _average_over_scales(information, weighted_sum, prior, scales)
    if mean[NEW_WINGS] < 3 * np.sqrt(covariance[NEW_WINGS, NEW_WINGS]):
        prior = prior.copy()
        prior[NEW_WINGS] = 0
        mean, covariance = _average_over_scales(information, weighted_sum, prior, scales)
    return mean, covariance


def _average_over_scales(
    information: np.ndarray, weighted_sum: np.ndarray, prior: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of a linear Gaussian model whose prior is one of `scales` x `prior`."""
    sigmas = scales[:, None] * prior
    outer = sigmas[:, :, None] * sigmas[:, None]
    whitened = information * outer + np.eye(len(prior))
    covariances = np.linalg.inv(whitened) * outer
    means = covariances @ weighted_sum
    weights = special.softmax(0.5 * (means @ weighted_sum - np.linalg.slogdet(whitened)[1]))
    mean = weights @ means
    return mean, np.tensordot(weights, covariances, 1) + (means - mean).T * weights @ (means - mean)
