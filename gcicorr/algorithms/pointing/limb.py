"""Earth's centre to a small fraction of a pixel, by fitting `LimbModel` to the sectors of its limb.

The centre, the radius, the PSF's width and the model's amplitudes are common to all sectors, whose own terms
enter as random effects. That is a linear mixed model (Henderson 1975, Biometrics 31, 423), which is solved by
generalised least squares within Gauss-Newton iterations.
"""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import NormalEquations, Posterior, Prior, capped, fit_linear, tukey
from gcicorr.algorithms.fitting.medians import median, row_medians
from gcicorr.algorithms.pointing.limb_model import LAWS, LimbModel
from gcicorr.algorithms.pointing.sectors import Sectors
from gcicorr.priors.instrument import InstrumentPriors

_FIRST_BLUR, _BLURS = 1.3, (0.5, 4.0)
"""The sigma of the PSF's core at the start, and its limits, in pixels."""

_OPTICS_PRIORS = (10.0, 10.0, np.inf, 1.0, 0.2, 0.4)
"""The priors, in pixels, of a step in x, y, radius and blur, and of the PSF's two terms of ellipticity."""

_RADIUS, _BLUR = 2, 3
"""Their places among those. The radius's prior is set in each iteration."""

_MAX_STEPS = np.array([1.0, 1.0, 1.0, 0.3])
"""The maximum change in one iteration of x, y, the radius and the blur."""

_RADIUS_SCALE = 0.003
"""The scale, in Earth radii, of a Cauchy prior on the edge's radius. Its tails admit an edge in the air."""

_MODEL_ERROR = 0.003
"""What the model and the interpolation miss in any sample, over the profiles' range."""

_SECTOR_LOSS = capped(np.sqrt(3), min_scale=None)
"""A sector loses weight once its chi-squared is 3 times the typical sector's."""

_MAX_EXCESS = 0.2
"""A sector this much brighter than the limb's smooth pattern, over its range, holds a star or the Moon."""

_ARCS = 8
"""The arcs of the limb that the jackknife leaves out in turn."""

_ITERATIONS, _SETTLED, _UNSETTLED = 7, 0.03, 0.3
"""The maximum number of iterations, the step in pixels that ends them, and the largest last step."""


class LimbFit(NamedTuple):
    """Earth's limb in an image. All is in pixels, and errors are 1 sigma.

    Attributes
    ----------
    x, y, error
        Its centre, and the error along one axis.
    radius, radius_error, blur, blur_error
        Its radius, and the sigma of its blur. NaN if only the centre was measured.
    """

    x: float
    y: float
    error: float
    radius: float = np.nan
    radius_error: float = np.nan
    blur: float = np.nan
    blur_error: float = np.nan


def fit_limb(
    image: np.ndarray,
    sigma: np.ndarray,
    x: float,
    y: float,
    radius: float,
    sun: np.ndarray,
    priors: InstrumentPriors | None = None,
) -> LimbFit | None:
    """Refine Earth's centre from a start that is within two pixels or so.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where unusable, and the noise that one would have if they were independent.
    x, y, radius
        The start, and Earth's radius, in pixels.
    sun : (3,) array
        The unit vector from Earth to the Sun: along x, along y, and towards the observer.

    Returns
    -------
    LimbFit or None
        None if under half of the limb is usable, or the fit does not settle. Each error comes from the larger
        of the formal one and that of a jackknife over arcs of the limb.
    """
    sectors = Sectors(image, sigma, x, y, radius)
    model, azimuth = LimbModel(sectors, radius, sun), sectors.angles.mean(axis=1)[:, None]
    values, noise = sectors.sample(x, y, radius)
    intruded = _find_intruders(values, noise, azimuth)
    growth, blur, fit = 0.0, _FIRST_BLUR, None
    for _ in range(_ITERATIONS):
        if fit is not None:
            values, noise = sectors.sample(x, y, radius + growth)
        values[intruded], noise[intruded] = 0, np.inf
        is_whole = np.isfinite(noise).all(axis=1)
        if is_whole.mean() < 0.5 or not (scale := np.ptp(values[is_whole])) > 0:
            return None
        profiles = _Profiles(values / scale, np.hypot(noise / scale, _MODEL_ERROR), azimuth)
        # Each iteration's Gaussian stands for the Cauchy prior, as in reweighted least squares.
        prior = Prior(np.hypot(_RADIUS_SCALE * radius, growth) / np.sqrt(2), -growth)
        if fit is None:  # The derivatives need a scene, so the first solution moves nothing.
            contrast = profiles.values[:, :1] - profiles.values[:, -1:]
            scene, weights = contrast * model.inside, np.ones(len(values))
            fit = _solve(profiles, model, blur, scene, weights, prior, may_move=False)
        fit = _solve(profiles, model, blur, fit.scene, fit.weights, prior)
        step = np.clip(fit.posterior.mean[:4], -_MAX_STEPS, _MAX_STEPS)
        x, y, growth, blur = x + step[0], y + step[1], growth + step[2], np.clip(blur + step[3], *_BLURS)
        if (moved := np.hypot(step[0], step[1])) < _SETTLED and abs(step[_BLUR]) < 2 * _SETTLED:
            break
    if fit is None or not moved < _UNSETTLED:
        return None
    error, radius_error, blur_error = (priors or InstrumentPriors()).pointing_error_factor * _errors(fit)
    error, blur_error = np.hypot([error, blur_error], [moved / 2, step[_BLUR] / 2])
    return LimbFit(*map(float, (x, y, error, radius + growth, radius_error, blur, blur_error)))


def _find_intruders(values: np.ndarray, noise: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return the sectors, (sectors,) bool, that hold a star or the Moon.

    The limb itself, and an error of the centre, vary round each circle as the first harmonics of azimuth do.
    """
    circles = np.where(np.isfinite(noise), values, np.nan).T
    if not np.isfinite(circles).any(axis=1).all():
        return np.zeros(len(values), bool)
    typical = row_medians(circles)[:, None]
    span = max(float(np.ptp(typical)), float(median(noise[np.isfinite(noise)])) / _MAX_EXCESS**2)
    if not (circles - typical > _MAX_EXCESS * span).any():
        return np.zeros(len(values), bool)
    waves, sigma = (
        np.hstack([np.ones_like(azimuth), np.cos(azimuth), np.sin(azimuth)]),
        span * _MAX_EXCESS / 2,
    )
    fit = fit_linear(waves, circles, sigma, loss=tukey(), first_residual=circles - typical, iterations=2)
    excess = np.nan_to_num(fit.residual).max(axis=0) / span
    is_clear = excess > _MAX_EXCESS
    # A star's flanks in the next sectors are fainter, and still pull.
    return is_clear | (np.roll(is_clear, 1) | np.roll(is_clear, -1)) & (excess > _MAX_EXCESS / 4)


class _Profiles(NamedTuple):
    """The samples and their errors, (sectors, heights), and the sectors' azimuths, (sectors, 1)."""

    values: np.ndarray
    sigma: np.ndarray
    azimuth: np.ndarray


class _Solution(NamedTuple):
    """One iteration's result.

    Attributes
    ----------
    posterior
        The common parameters. The first four are the steps of x, y, radius and blur, in pixels.
    equations
        Their equations from each sector, with its own terms marginalised.
    typical
        The median sector's reduced chi-squared, or 1 if that is less.
    scene : (sectors, fine heights) array
        The model before blurring.
    weights : (sectors,) array
        Below 1 for a sector that the model does not describe.
    """

    posterior: Posterior
    equations: NormalEquations
    typical: float
    scene: np.ndarray
    weights: np.ndarray


def _solve(
    profiles: _Profiles,
    model: LimbModel,
    blur: float,
    scene: np.ndarray,
    weights: np.ndarray,
    radius_prior: Prior,
    *,
    may_move: bool = True,
) -> _Solution:
    """Solve the model, linearised about `scene`. `radius_prior` is that of the radius's step."""
    (values, sigma, azimuth), (blurring, by_shift, by_width) = profiles, model.blurring(blur)
    shifted, widened = may_move * scene @ by_shift, may_move * scene @ by_width
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    ellipticity = (cos**2 - sin**2) * widened, cos * sin * widened
    optics = [cos * shifted, sin * shifted, shifted, widened, *ellipticity]
    own, count = model.own_terms(scene), len(optics) + len(model.common)
    design = np.concatenate([optics, model.common @ blurring, (own @ blurring).swapaxes(0, 1)])
    design = design.transpose(1, 2, 0)
    widths, means = np.array([*_OPTICS_PRIORS, *np.ones(len(model.common))]), np.zeros(count)
    widths[_RADIUS], means[_RADIUS] = radius_prior

    reduced = NormalEquations.from_design(design, values, sigma).marginalise(slice(count, None), Prior(1.0))
    equations = reduced * weights
    total = equations.total()
    # No law but the uniform one, which includes the hiding of the far exosphere, may be negative.
    laws = len(optics) + np.arange(1, LAWS)
    while (fit := total.solve(Prior(widths, means))).mean[laws].min() < -1e-3:
        widths[laws[np.argmin(fit.mean[laws])]] = 0

    # Each sector's own terms complete the scene for the next iteration.
    effects = reduced.recover(fit.mean).mean
    scene = np.tensordot(fit.mean[len(optics) :], model.common, 1) + np.einsum("si,sij->sj", effects, own)
    residual = values - design[..., :count] @ fit.mean - np.einsum("shi,si->sh", design[..., count:], effects)
    chi_squared = (np.square(residual / sigma).sum(axis=1) + np.square(effects).sum(axis=1)) / values.shape[1]
    typical = max(float(median(chi_squared[np.isfinite(sigma).any(axis=1)])), 1)
    return _Solution(fit, equations, typical, scene, _SECTOR_LOSS.weigh(np.sqrt(chi_squared / typical))[0])


def _errors(fit: _Solution) -> np.ndarray:
    """Return the errors of the centre, the radius and the blur: formal, or by a jackknife if larger."""
    sectors, count = fit.equations, len(fit.weights)
    is_kept = ((np.arange(count) + 1) * _ARCS - 1) // count != np.arange(_ARCS)[:, None]
    partial = NormalEquations(np.tensordot(is_kept * 1.0, sectors.matrix, 1), is_kept @ sectors.vector)
    jackknife = (_ARCS - 1) * partial.solve(fit.posterior.prior).mean.var(axis=0)
    variances = [(each[:2].mean(), *each[2:4]) for each in (fit.typical * fit.posterior.variance, jackknife)]
    return np.sqrt(np.max(variances, axis=0))
