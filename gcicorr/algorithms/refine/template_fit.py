"""Tell the outer exosphere from the residual background, in the WFI images of some weeks.

The sky moves behind Earth by a degree a day, and so gives away what is fixed on it. What moves with Earth is
the exosphere, a uniform floor and the flat field's error. The prior on the profile separates those.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import Estimate, Group, NormalEquations, Prior, fit_linear, maximise_evidence
from gcicorr.algorithms.flat.response import TERM_SIZES
from gcicorr.algorithms.refine import model
from gcicorr.algorithms.refine.cells import GRID
from gcicorr.algorithms.refine.falloff import fit_falling_profile
from gcicorr.algorithms.refine.frame_fit import BRIGHTNESS, BROAD, cell_errors, fit_frame, own_terms
from gcicorr.algorithms.refine.model import OuterCells, Template
from gcicorr.algorithms.scene import exosphere
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.priors.refine import RefinePriors

_ITERATIONS = 3
"""The number of fits. The first knows only each image's brightness; the others downweight its misfits."""

_BRIGHTNESS_ERROR = 0.02
"""How far an image's brightness may move in one iteration. Left free, it could stand in for the profile."""

_QUIET_BRIGHTNESS = 0.08
"""How far the Sun's rotation takes an image's brightness from the median. Beyond that, it is a storm."""

_SKY_START = 4.0
"""The multiple of their smallest widths from which the priors of the sky's pattern start."""

_MIN_MODE = 1e-3
"""The fraction of the largest variance below which an eigenmode of the sky's broad pattern is dropped."""

_ANY_PROFILE = 30.0
"""A prior that leaves the profile free, as a multiple of its present estimate."""

_MIN_TO_COMPARE = 3
"""Fewer images cannot show which of them is wrong."""

_ODD, _MIN_ODD = 8.0, 30.0
"""An odd image is this many times as far from the median image as most are, and this many Rayleigh."""

_PROFILE = slice(exosphere.KNOTS)
_SHAPE = slice(_PROFILE.stop, _PROFILE.stop + exosphere.SHAPES)
_FIELD = slice(_SHAPE.stop, _SHAPE.stop + len(TERM_SIZES))
_SKY = slice(_FIELD.stop, None)
"""The places of a template's coefficients."""


class _Weighting(NamedTuple):
    """How an image enters the next iteration: its brightness, its cells' errors, and its own prior."""

    brightness: float
    sigma: np.ndarray
    prior: Prior


def fit_template(frames: Sequence[OuterCells], priors: RefinePriors) -> Template:
    """Fit what WFI images have in common. One image is enough, but gives a larger error.

    Each image's own parameters are integrated out of its normal equations, which are then summed. The sky,
    the flat field and the shape are integrated out in turn, which leaves equations for the radial profile.

    Returns
    -------
    Template
        In the images' Rayleigh.
    """
    knots = model.knots_near(np.concatenate([frame.directions for frame in frames]))
    modes, (template, brightness) = _broad_modes(knots), _first_guess(frames, knots)
    weightings = [
        _Weighting(factor, cell_errors(frame, template, priors), own_terms(frame, template, priors).prior)
        for frame, factor in zip(frames, brightness, strict=True)
    ]
    weightings = _discount_storms(weightings)
    for remaining in reversed(range(_ITERATIONS)):
        total = NormalEquations.zeros(_SKY.start + len(knots))
        for frame, weighting in zip(frames, weightings, strict=True):
            total += _equations(frame, template, weighting, priors)
        fitted = _solve(total, template, modes, priors)
        profile, shape, field, heights = (fitted.mean[part] for part in (_PROFILE, _SHAPE, _FIELD, _SKY))
        template = replace(template, profile=profile, shape=shape, field=field, heights=heights)
        if remaining:
            weightings = [_reweigh(frame, template, priors) for frame in frames]
            weightings = _discount_storms(weightings)
    error, pattern_error = _errors(frames[len(frames) // 2], template, fitted.covariance)
    return replace(template, error=error, pattern_error=pattern_error)


def odd_images(frames: Sequence[OuterCells]) -> dict[int, float]:
    """Find the images that are so unlike the others that they must stay out of a template.

    Each is compared with the median image, apart from its floor and its brightness.

    Returns
    -------
    dict
        The rms difference in Rayleigh, by the number of each odd image.
    """
    if len(frames) < _MIN_TO_COMPARE:
        return {}
    stack = np.ma.masked_all((len(frames), *GRID.shape))
    for plane, frame in zip(stack, frames, strict=True):
        plane[frame.used] = frame.mean - np.median(frame.mean)
    median = np.ma.median(stack, axis=0).data
    differences = np.empty(len(frames))
    for number, frame in enumerate(frames):
        differences[number] = fit_linear(np.vander(median[frame.used], 2), frame.mean).residual.std()
    limit = max(_ODD * float(np.median(differences)), _MIN_ODD)
    return {number: float(size) for number, size in enumerate(differences) if size > limit}


def _first_guess(frames: Sequence[OuterCells], knots: np.ndarray) -> tuple[Template, np.ndarray]:
    """Return a round power law with no background, and each image's brightness relative to it."""
    sizes = np.array([exosphere.split_roughly(frame.radius, frame.mean)[1] for frame in frames])
    typical = max(float(np.median(sizes)), 1.0)
    profile, shape, field = np.full(exosphere.KNOTS, typical), np.zeros(exosphere.SHAPES), 0 * TERM_SIZES
    return Template(profile, shape, field, knots, np.zeros(len(knots)), 0.0, 0.0), sizes / typical


def _reweigh(frame: OuterCells, template: Template, priors: RefinePriors) -> _Weighting:
    fitted = fit_frame(frame, template, priors)
    fit = fitted.fit
    return _Weighting(fitted.brightness, fitted.sigma * fit.scale / np.sqrt(fit.weights), fit.prior)


def _discount_storms(weightings: list[_Weighting]) -> list[_Weighting]:
    """Let an image's profile change by as much as its brightness is unusual, so that it sets no floor."""
    typical, discounted = np.median([each.brightness for each in weightings]), []
    for each in weightings:
        sigma = np.array(each.prior.sigma)
        excess = abs(each.brightness - typical) / max(typical, 1e-6) - _QUIET_BRIGHTNESS
        sigma[BROAD] = np.maximum(sigma[BROAD], excess)
        discounted.append(each._replace(prior=Prior(sigma)))
    return discounted


def _lasting_terms(frame: OuterCells, template: Template) -> np.ndarray:
    """Return the derivatives of an image by the template's coefficients, shape (cells, n)."""
    shapes = exosphere.shape_basis(frame.radius, frame.azimuth) * template.round_part(frame.radius)[:, None]
    field = model.field_terms(frame.directions, frame.axes)
    sky = model.SKY.basis(*to_ecliptic(frame.directions), template.knots)
    return np.hstack([exosphere.radial_basis(frame.radius), shapes, field, sky])


def _equations(
    frame: OuterCells, template: Template, weighting: _Weighting, priors: RefinePriors
) -> NormalEquations:
    """Return one image's equations for the template, with its own parameters integrated out."""
    lasting = _lasting_terms(frame, template)
    lasting[:, : _SHAPE.stop] *= weighting.brightness
    design = np.hstack([lasting, own_terms(frame, template, priors).design])
    sigma = np.array(weighting.prior.sigma)
    sigma[BRIGHTNESS] = _BRIGHTNESS_ERROR
    # The floor is free anyway; taking most of it out keeps the sums well conditioned.
    equations = NormalEquations.from_design(design, frame.mean - frame.mean.min(), weighting.sigma)
    return equations.marginalise(slice(lasting.shape[1], None), Prior(sigma))


def _solve(equations: NormalEquations, last: Template, modes: np.ndarray, priors: RefinePriors) -> Estimate:
    """Return the template's coefficients, from the summed equations."""
    # A knot's height is a fine part of its own, plus a broad part that it shares with its neighbours.
    size = len(equations.vector)
    basis = np.hstack([np.eye(size), np.pad(modes, ((_SKY.start, 0), (0, 0)))])
    equations = equations.transformed(basis)
    groups = [
        Group(slice(_SKY.start, size), priors.min_fine_sky),
        Group(slice(size, None), priors.min_broad_sky),
    ]
    sigma = np.ones(basis.shape[1])
    sigma[_PROFILE], sigma[_FIELD] = _ANY_PROFILE * np.abs(last.profile).max(), priors.iph * TERM_SIZES
    for group in groups:
        sigma[group.parameters] = _SKY_START * group.min_width
    sigma = np.asarray(maximise_evidence(equations, Prior(sigma), groups).prior.sigma)

    # The profile comes first, with all else integrated out; the rest is then fitted to what it leaves.
    others = slice(_PROFILE.stop, None)
    reduced = equations.marginalise(others, Prior(sigma[others]))
    profile = fit_falling_profile(reduced, last.profile, priors)
    rest, cross = reduced.recover(*profile), -reduced.coupling @ profile.covariance
    covariance = np.block([[profile.covariance, cross.T], [cross, rest.covariance]])
    return Estimate(basis @ np.append(profile.mean, rest.mean), basis @ covariance @ basis.T)


def _errors(frame: OuterCells, template: Template, covariance: np.ndarray) -> tuple[float, float]:
    """Return `Template.error` and `Template.pattern_error`: the exosphere's errors in one image."""
    terms = _lasting_terms(frame, template)[:, : _SHAPE.stop]
    covariance, mean = covariance[: _SHAPE.stop, : _SHAPE.stop], frame.outer_weights @ terms
    variances = ((terms - mean) @ covariance * (terms - mean)).sum(axis=1)
    return float(np.sqrt(mean @ covariance @ mean)), float(np.sqrt(frame.outer_weights @ variances))


def _broad_modes(knots: np.ndarray) -> np.ndarray:
    """Return the leading (knots, modes) of a smooth sky of unit rms (Karhunen-Loeve expansion)."""
    stiffness, modes = np.linalg.eigh(model.SKY.roughness(knots))
    variances = 1 / stiffness[1:]  # The first mode is a constant, which each image's floor holds.
    leading = variances > _MIN_MODE * variances.max()
    return modes[:, 1:][:, leading] * np.sqrt(variances[leading] * len(knots) / variances.sum())
