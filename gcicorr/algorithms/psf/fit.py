"""Measuring a PSF from the stars of several frames, and shrinking it towards the supplied one.

All stars are fitted together by Gauss-Newton, with a member of `PsfFamily` trailed along each frame's own
track. `gcicorr.algorithms.psf.posterior` then decides how far to follow them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from astropy.nddata.utils import extract_array
from astropy.stats import gaussian_sigma_to_fwhm, mad_std

from gcicorr.algorithms.fitting import Marginalised, NormalEquations, Prior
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
from gcicorr.algorithms.psf.posterior import posterior
from gcicorr.algorithms.psf.shape import adaptive_moments, measure_shape
from gcicorr.algorithms.psf.stamps import OFFSETS
from gcicorr.algorithms.psf.stars import MIN_STARS, Renderer, Star
from gcicorr.priors.instrument import InstrumentPriors

_MODEL_ERRORS = (0.2, 0.05, *[0.0] * 12)
"""For each iteration, the extra relative error of a pixel. It lets the fit start far from the answer."""

_CONVERGED = 0.5
"""The fit ends at a step that gains less chi-squared than this."""

_MAX_STEP, _MAX_TRAIL_STEP = 1.5, 2.0
"""How far the model is about linear: in sigma of a parameter's prior, and in pixels of a trail."""

_MIN_SPREAD = 0.015
"""The minimum relative scatter of the stars' widths, from their colours and from each frame's resampling."""

_UNCHECKED_SPREAD = 0.08
"""A star that too few others can check may be a blend, and this much too wide."""

_REJECTION = 4.0
"""A star this many sigma wider or narrower than the rest is a blend, a galaxy or a particle hit."""

_PRECISE = 0.03
"""A star whose width is known this well helps to judge the others. Less scatter is not trusted."""

_MAX_MISFIT = 2.5
"""A star whose core fits this many times worse than the typical one's is left out."""

_UNRELATED = 1.85
"""A supplied PSF this many times too wide or narrow belongs to another grid, and is no place to start."""

_RULED_OUT = 3.0
"""The sigma by which the edge alone must contradict a supplied PSF."""

_MAX_STARS = 36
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
        The stars that were used.
    variation
        The change of their widths over the field; None if they are too few.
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
    priors: InstrumentPriors,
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
        supplied is None or _mismatch(edge[0], supplied) > _RULED_OUT * edge[1]
    )
    if not (fields or edge_suffices):
        return None
    widths = [width for each in fields for width in _guess_trail_and_widths(each)]
    width = edge[0] if edge and len(widths) < MIN_STARS else max(float(np.median(widths)), 1.0)
    if supplied is not None and _mismatch(width, supplied) > np.log(_UNRELATED):
        supplied = None
    refined = supplied is not None
    family = PsfFamily(voigt_kernel(width, reach) if supplied is None else supplied, reach)
    equations = _gauss_newton(fields, family, width, PRIOR if refined else PRIOR_WITHOUT_PSF, edge)
    stars = [star for each in fields for star in each.stars]
    if not (stars or edge_suffices):
        return None
    parameters, covariance = posterior(equations, stars, priors, is_supplied=refined)
    measured = np.array([(*star.place, star.width, star.width_error) for star in stars]).reshape(-1, 4)
    variation = fit_width_variation(measured[:, :2], measured[:, 2], measured[:, 3])
    # One kernel serves the whole field, so it is wrong at Earth by however much the PSF there differs.
    for index in (WIDTH, WINGS):
        covariance[index, index] += variation.at_centre**2 if variation else 0
    kernel = family.member(parameters, extended=bool(parameters[NEW_WINGS]))
    return FittedPsf(kernel, error_modes(family, parameters, covariance), stars, variation, refined)


def _mismatch(width: float, kernel: np.ndarray) -> float:
    """Return how far a width is from a kernel's, as the size of the logarithm of their ratio."""
    return abs(float(np.log(width / measure_shape(kernel).width)))


def _gauss_newton(
    fields: Sequence[StarField],
    family: PsfFamily,
    width: float,
    prior: np.ndarray,
    edge: tuple[float, float] | None,
) -> NormalEquations:
    """Iterate from a first `width`, and return the last equations of the PSF's parameters.

    The frames' trails are fitted along the way, and they lose the stars that are unlike the rest.
    """
    parameters, spread = np.zeros(len(prior)), _UNCHECKED_SPREAD
    parameters[WIDTH] = np.log(width / family.width)
    for iteration, model_error in enumerate(_MODEL_ERRORS):
        renderer = Renderer(family, parameters)
        for each in fields:
            for star in each.stars:
                star.linearise(renderer, each.trail, spread=spread, model_error=model_error)
        if iteration:  # At first the model is too far off to judge a star by.
            spread = _reject_stars(fields)
        frames = [_without_trail(each) for each in fields]
        equations = sum(frames, NormalEquations.zeros(len(prior))).shifted(-parameters)
        if edge is not None:
            only_width = np.eye(len(prior))[[WIDTH]]
            equations += NormalEquations.from_design(only_width, [np.log(edge[0] / family.width)], edge[1])
        step = equations.solve(Prior(prior)).mean - parameters
        step /= max(np.abs(step / prior).max() / _MAX_STEP, 1)
        parameters = parameters + step
        for each, frame in zip(fields, frames, strict=True):
            each.trail = each.trail + np.clip(frame.recover(step).mean, -_MAX_TRAIL_STEP, _MAX_TRAIL_STEP)
        if not model_error and step @ equations.matrix @ step < _CONVERGED:
            break
    return equations


def _without_trail(frame: StarField) -> Marginalised:
    """Return one frame's equations for a step in the PSF's parameters, with its trail marginalised."""
    total = sum((star.equations for star in frame.stars), NormalEquations.zeros(len(PRIOR) + 2))
    prior = Prior(max(frame.trail_error, 1e-3), frame.expected_trail - frame.trail)
    return total.marginalise(slice(len(PRIOR), None), prior)


def _best_stars(fields: Sequence[StarField]) -> list[StarField]:
    """Return the frames that hold the `_MAX_STARS` stars with the lowest noise, with only those."""
    noise = {id(star): float(np.median(star.noise.astype(float))) for each in fields for star in each.stars}
    limit = max(sorted(noise.values())[:_MAX_STARS], default=0)
    best = (replace(each, stars=[star for star in each.stars if noise[id(star)] <= limit]) for each in fields)
    return [each for each in best if each.stars]


def _guess_trail_and_widths(frame: StarField) -> list[float]:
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
    if len(stars) < MIN_STARS:
        for each in fields:
            each.stars = [star for star in each.stars if star.misfit < _MAX_MISFIT]
        return _UNCHECKED_SPREAD
    widths, errors, misfits = np.array([(star.width, star.width_error, star.misfit) for star in stars]).T
    precise = errors <= max(np.median(errors), _PRECISE)
    centre = np.median(widths[precise])
    spread = np.sqrt(max(mad_std(widths[precise]) ** 2 - np.median(errors[precise]) ** 2, _MIN_SPREAD**2))
    worst = _MAX_MISFIT * max(np.median(misfits), 1)
    for each in fields:
        each.stars = [
            star
            for star in each.stars
            if star.misfit < worst
            and abs(star.width - centre) < _REJECTION * np.hypot(star.width_error, max(spread, _PRECISE))
        ]
    return float(spread)
