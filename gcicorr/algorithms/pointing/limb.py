"""Earth's centre to a small fraction of a pixel, by fitting `LimbModel` to the sectors of its limb.

The centre, the radius, the PSF's width and the model's amplitudes are common to all sectors, whose own terms
enter as random effects. That is a linear mixed model (Henderson 1975, Biometrics 31, 423), which is solved by
generalised least squares within Gauss-Newton iterations.
"""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.pointing.limb_model import LAWS, LimbModel
from gcicorr.algorithms.pointing.sectors import Sectors

_FIRST_BLUR, _BLURS = 1.3, (0.5, 4.0)
"""The sigma of the PSF's core at the start, and its limits, in pixels."""

_OPTICS_PRIORS = (10.0, 10.0, np.inf, 1.0, 0.2, 0.4)
"""The priors, in pixels, of a step in x, y, radius and blur, and of the PSF's two terms of ellipticity."""

_RADIUS = 2
"""The radius's place among those. Its prior is set in each iteration."""

_LONGEST_STEPS = np.array([1.0, 1.0, 1.0, 0.3])
"""The most by which one iteration may change x, y, the radius and the blur."""

_RADIUS_SCALE = 0.003
"""The scale, in Earth radii, of a Cauchy prior on the edge's radius. Its tails admit an edge in the air."""

_MODEL_ERROR = 0.003
"""What the model and the interpolation miss in any sample, over the profiles' range."""

_ROBUST_MISFIT = 3.0
"""The chi-squared, over the typical sector's, beyond which a sector loses weight."""

_ARCS, _ERROR_FACTOR = 8, 1.4
"""The arcs of the jackknife, and how far its error falls short on simulated limbs, which share their bias."""

_ITERATIONS, _SETTLED, _UNSETTLED = 7, 0.03, 0.3
"""The most iterations, the step in pixels at which they end, and the last step that is still accepted."""


class LimbFit(NamedTuple):
    """Earth's centre (x, y), and its 1-sigma error along one axis, in pixels."""

    x: float
    y: float
    error: float


def fit_limb(
    image: np.ndarray, sigma: np.ndarray, x: float, y: float, radius: float, sun: np.ndarray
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
        None if under half of the limb has data, or the fit does not settle. The error comes from the larger
        of the formal one and that of a jackknife over arcs of the limb.
    """
    sectors = Sectors(image, sigma, x, y, radius)
    model, azimuth = LimbModel(sectors, radius, sun), sectors.angles.mean(axis=1)[:, None]
    growth, blur, fit = 0.0, _FIRST_BLUR, None
    for _ in range(_ITERATIONS):
        values, noise = sectors.sample(x, y, radius + growth)
        is_whole = np.isfinite(noise).all(axis=1)
        if is_whole.mean() < 0.5 or not (scale := np.ptp(values[is_whole])) > 0:
            return None
        profiles = _Profiles(values / scale, np.minimum(noise / scale, 1e3) ** 2 + _MODEL_ERROR**2, azimuth)
        # Each iteration's Gaussian stands for the Cauchy prior, as in reweighted least squares.
        prior = -growth, float(np.hypot(_RADIUS_SCALE * radius, growth) / np.sqrt(2))
        if fit is None:  # The derivatives need a scene, so the first solution moves nothing.
            contrast = profiles.values[:, :1] - profiles.values[:, -1:]
            first = _Solution(np.zeros(4), 0.0, contrast * model.inside, np.ones(len(values)))
            fit = _solve(profiles, model, blur, first, prior, may_move=False)
        fit = _solve(profiles, model, blur, fit, prior)
        step = np.clip(fit.step, -_LONGEST_STEPS, _LONGEST_STEPS)
        x, y, growth, blur = x + step[0], y + step[1], growth + step[2], np.clip(blur + step[3], *_BLURS)
        if (moved := np.hypot(step[0], step[1])) < _SETTLED and abs(step[3]) < 2 * _SETTLED:
            break
    if fit is None or not moved < _UNSETTLED:
        return None
    return LimbFit(float(x), float(y), float(np.hypot(_ERROR_FACTOR * fit.error, moved / 2)))


class _Profiles(NamedTuple):
    """The samples and their variances, (sectors, heights), and the sectors' azimuths, (sectors, 1)."""

    values: np.ndarray
    variance: np.ndarray
    azimuth: np.ndarray


class _Solution(NamedTuple):
    """One iteration's result.

    Attributes
    ----------
    step, error
        The changes of x, y, radius and blur, and the error of the first two, in pixels.
    scene : (sectors, fine heights) array
        The model before blurring.
    trust : (sectors,) array
        Below 1 for a sector that the model does not describe, such as one beside the Moon.
    """

    step: np.ndarray
    error: float
    scene: np.ndarray
    trust: np.ndarray


def _solve(
    profiles: _Profiles,
    model: LimbModel,
    blur: float,
    last: _Solution,
    radius_prior: tuple[float, float],
    *,
    may_move: bool = True,
) -> _Solution:
    """Solve the model, linearised about the last scene. `radius_prior` is the mean and sigma of its step."""
    (values, variance, azimuth), (blurring, by_shift, by_width) = profiles, model.blurring(blur)
    shifted, widened = may_move * last.scene @ by_shift, may_move * last.scene @ by_width
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    ellipticity = (cos**2 - sin**2) * widened, cos * sin * widened
    optics = [cos * shifted, sin * shifted, shifted, widened, *ellipticity]
    design = np.concatenate([optics, model.common @ blurring]).transpose(1, 2, 0)
    own = model.own_terms(last.scene)
    blurred = own @ blurring
    # A sector's own terms are marginalised: they add to its samples' covariance.
    precision = np.linalg.inv(blurred.mT @ blurred + variance[:, None] * np.eye(values.shape[1]))

    weighted = design.mT @ precision * last.trust[:, None, None]
    normals, rights = weighted @ design, np.einsum("sij,sj->si", weighted, values)
    priors = np.array([*_OPTICS_PRIORS, *np.ones(len(model.common))])
    priors[_RADIUS] = radius_prior[1]
    normal, right = normals.sum(axis=0) + np.diag(priors**-2), rights.sum(axis=0)
    right[_RADIUS] += radius_prior[0] / priors[_RADIUS] ** 2
    # No law but the uniform one, which includes the hiding of the far exosphere, may be negative.
    laws = len(optics) + np.arange(1, LAWS)
    while (parameters := np.linalg.solve(normal, right))[laws].min() < -1e-3:
        worst = laws[np.argmin(parameters[laws])]
        normal[worst, worst] += 1e12

    residual = values - design @ parameters
    # The best linear prediction of each sector's own terms completes the scene for the next iteration.
    pull = np.einsum("sij,sj->si", precision, residual)
    effects = np.einsum("sij,sj->si", blurred, pull)
    scene = np.tensordot(parameters[len(optics) :], model.common, 1) + np.einsum("si,sij->sj", effects, own)
    misfit = (residual * pull).mean(axis=1)
    typical = max(float(np.median(misfit)), 1)
    formal = np.sqrt(typical * np.linalg.inv(normal).diagonal()[:2].mean())
    error = max(float(formal), _jackknife(normal, right, normals, rights))
    return _Solution(parameters[:4], error, scene, 1 / np.maximum(misfit / (_ROBUST_MISFIT * typical), 1))


def _jackknife(normal: np.ndarray, right: np.ndarray, normals: np.ndarray, rights: np.ndarray) -> float:
    """Return the centre's error along one axis, from solutions that each leave out one arc of sectors."""
    starts = np.arange(_ARCS) * len(normals) // _ARCS
    arc_normals, arc_rights = np.add.reduceat(normals, starts), np.add.reduceat(rights, starts)
    centres = np.linalg.solve(normal - arc_normals, (right - arc_rights)[..., None])[:, :2, 0]
    return float(np.sqrt((_ARCS - 1) * centres.var(axis=0).mean()))
