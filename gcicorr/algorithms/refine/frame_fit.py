"""One WFI frame's residual background, given the template of its weeks."""

from dataclasses import dataclass

import numpy as np
from astropy.stats import mad_std

from gcicorr.algorithms.refine import model
from gcicorr.algorithms.refine.cells import SECTORS, PolarCells
from gcicorr.algorithms.refine.evidence import maximise_evidence
from gcicorr.algorithms.refine.model import OuterCells, Template

_ANY_LEVEL, _ANY_BRIGHTNESS = 3000.0, 3.0
"""Priors so wide that they leave a frame's level (in Rayleigh) and its exosphere's brightness free."""

_SKY_CHANGE = 0.05
"""How much the pattern on the sky changes from frame to frame. Like IPH, it follows the solar flux."""

_QUIET_RESHAPE, _QUIET_SHELLS, _QUIET_STRAY = 0.005, 0.002, 1.0
"""The least changes of shape (as shares) and the least stray light (in Rayleigh) that a frame is allowed."""

_DISTURBED = 4.0
"""The multiple of those from which a frame's fit starts."""

_LEAST_ERROR, _LEAST_RELATIVE_ERROR = 0.5, 0.002
"""What faint stars (in Rayleigh) and the flat field (as a share) add to the error of any cell."""

_DEGREES_OF_FREEDOM, _REWEIGHTINGS = 4, 3
"""Student's t likelihood, which discounts a cell that the glow of the Moon or a star spoils."""

_FEWEST_CELLS, _LEAST_REACH = 60, 22.0
"""The cells, and the radius that half a ring of them must reach, for the exosphere's fall to show."""

_BRIGHTNESS, _LEVEL, _SKY, _FIRST_STRAY = range(4)
"""The places of a frame's first coefficients, in the order of `own_terms`."""


@dataclass(frozen=True)
class FrameFit:
    """A frame's own parameters.

    Attributes
    ----------
    coefficients, widths
        The coefficients of `own_terms`, and the widths that the frame chose for their priors.
    weights
        One over the error of each cell.
    error
        The 1-sigma error of the background's mean between 20 and 30 Earth radii, in Rayleigh.
    """

    template: Template
    axes: np.ndarray
    coefficients: np.ndarray
    widths: np.ndarray
    weights: np.ndarray
    error: float

    @property
    def brightness(self) -> float:
        """The frame's exosphere over the template's."""
        return float(self.coefficients[_BRIGHTNESS])

    def background(self, directions: np.ndarray) -> np.ndarray:
        """Return the whole residual background along lines of sight of shape (..., 3), in Rayleigh."""
        terms = _background_terms(directions, self.axes, self.template)
        own = terms @ self.coefficients[_LEVEL : _LEVEL + terms.shape[-1]]
        return own + _lasting_background(directions, self.axes, self.template)


@dataclass(frozen=True)
class Background:
    """A frame's residual background in Rayleigh: call it with lines of sight of shape (..., 3).

    Attributes
    ----------
    fits
        The fits to the templates before and after the frame, each with its weight.
    level, error
        The mean between 20 and 30 Earth radii, and its 1-sigma error.
    """

    fits: list[tuple[float, FrameFit]]
    level: float
    error: float

    def __call__(self, directions: np.ndarray) -> np.ndarray:
        return np.sum([weight * fit.background(directions) for weight, fit in self.fits], axis=0)


def fit_background(cells: PolarCells, templates: list[tuple[float, Template]]) -> Background | None:
    """Fit a WFI frame to each of some templates, whose weights add up to 1.

    Returns
    -------
    Background or None
        None if the frame does not reach far enough to show the floor.
    """
    if not shows_the_floor(outer := OuterCells.of(cells)):
        return None
    fits = [(weight, fit_frame(outer, template)) for weight, template in templates]
    area = model.outer_mean_weights(outer.radius)
    level = sum(weight * area @ fit.background(outer.directions) for weight, fit in fits)
    return Background(fits, float(level), sum(weight * fit.error for weight, fit in fits))


def shows_the_floor(cells: OuterCells) -> bool:
    """Say whether a frame sees enough of the outer exosphere to be fitted."""
    return len(cells.mean) >= _FEWEST_CELLS and np.sort(cells.radius)[-SECTORS // 2] >= _LEAST_REACH


def fit_frame(cells: OuterCells, template: Template) -> FrameFit:
    """Fit the level, stray light and exosphere of one frame.

    The frame itself decides, by its evidence, how far its exosphere may differ in shape from the template.
    So a storm is not taken for background, and the error of the level grows while it lasts.
    It is iteratively reweighted least squares, in which a large misfit widens the error.

    Returns
    -------
    FrameFit
    """
    terms, widths, groups = own_terms(cells, template)
    target = cells.mean - _lasting_background(cells.directions, cells.axes, template)
    weights = expected = cell_weights(cells, template)
    for _ in range(_REWEIGHTINGS):
        design = terms * weights[:, None]
        mean, covariance, widths = maximise_evidence(
            design.T @ design, design.T @ (target * weights), widths, groups
        )
        misfit = (target - terms @ mean) * expected
        excess = max(float(mad_std(misfit)), 1)
        discount = (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + (misfit / excess) ** 2)
        weights = expected / excess * np.sqrt(np.minimum(discount, 1))
    stray, _ = groups[0]
    background = slice(_LEVEL, stray.stop)
    outer = model.outer_mean_weights(cells.radius) @ terms[:, background]
    own_variance = outer @ covariance[background, background] @ outer + _LEAST_ERROR**2
    error = np.sqrt(own_variance + (mean[_BRIGHTNESS] * template.error) ** 2)
    return FrameFit(template, cells.axes, mean, widths, weights, float(error))


def cell_weights(cells: OuterCells, template: Template) -> np.ndarray:
    """Return one over the error to expect of each cell, in Rayleigh."""
    relative = _LEAST_RELATIVE_ERROR * template.round_part(cells.radius)
    return 1 / np.sqrt(cells.variance + _LEAST_ERROR**2 + relative**2)


def own_terms(
    cells: OuterCells, template: Template
) -> tuple[np.ndarray, np.ndarray, list[tuple[slice, float]]]:
    """Return the terms that belong to one frame.

    Returns
    -------
    terms : (cells, n) array
        In Rayleigh: the exosphere; the level, the sky's change and stray light; the changes of shape.
    widths : (n,) array
        Those of their priors, for a frame that is somewhat disturbed.
    groups
        For `maximise_evidence`: stray light, and the broad and the narrow changes of shape.
    """
    lopsided = 1 + model.asymmetry_terms(cells.radius, cells.azimuth) @ template.asymmetry
    exosphere = (template.round_part(cells.radius) * lopsided)[:, None]
    background = _background_terms(cells.directions, cells.axes, template)
    changes = model.reshape_terms(cells.radius, cells.azimuth), model.shell_terms(cells.radius)
    parts = [exosphere, background, *(exosphere * change for change in changes)]
    ends = np.cumsum([part.shape[1] for part in parts])
    stray, reshape, shells = map(slice, (_FIRST_STRAY, *ends[1:-1]), ends[1:])
    groups = [(stray, _QUIET_STRAY), (reshape, _QUIET_RESHAPE), (shells, _QUIET_SHELLS)]
    widths = np.empty(ends[-1])
    widths[[_BRIGHTNESS, _LEVEL, _SKY]] = _ANY_BRIGHTNESS, _ANY_LEVEL, _SKY_CHANGE
    for group, quiet in groups:
        widths[group] = _DISTURBED * quiet
    return np.hstack(parts), widths, groups


def _background_terms(directions: np.ndarray, axes: np.ndarray, template: Template) -> np.ndarray:
    sky = template.sky(directions)[..., None]
    return np.concatenate([np.ones_like(sky), sky, model.stray_terms(directions, axes)], axis=-1)


def _lasting_background(directions: np.ndarray, axes: np.ndarray, template: Template) -> np.ndarray:
    return template.sky(directions) + model.field_terms(directions, axes) @ template.field
