"""One WFI image's residual background, given the template of its weeks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import Fit, Group, Prior, fit_linear, student_t
from gcicorr.algorithms.refine.cells import PolarCells
from gcicorr.algorithms.refine.model import OuterCells, Template, field_terms, place_in_field
from gcicorr.algorithms.scene.exosphere import ROUND_CHANGES, change_basis, ring_basis, shape_basis
from gcicorr.algorithms.scene.stray_light import STRAY_TERMS, stray_basis
from gcicorr.priors.refine import RefinePriors

_SMOOTH = 6.0
"""The size of a change that is smooth in radius, over that of one in a broad ring.

A smooth change looks most like floor. With a narrower prior, the fit takes up to half of one for it.
"""

_SHELL_WIDTH = 0.12
"""The width in ln r of the narrow rings that a storm may swell: about that of a ring of cells."""

_MIN_ASYMMETRY = 0.01
"""The rms below which the template's asymmetry is mostly noise, and is not scaled up."""

_DISTURBED = 4.0
"""The multiple of its smallest width from which each learnt prior starts."""

_ITERATIONS = 12
"""The number of iterations of the robust weights and of the priors' widths."""

BRIGHTNESS, _SKY, _FLOOR = range(3)
_STRAY, _BACKGROUND = slice(_FLOOR + 1, _FLOOR + STRAY_TERMS), slice(_SKY, _FLOOR + STRAY_TERMS)
BROAD = slice(_BACKGROUND.stop, _BACKGROUND.stop + ROUND_CHANGES - 1 + ring_basis(np.ones(1)).size)
"""The places of an image's first coefficients, in the order of `own_terms`. `BROAD` are the changes of the
exosphere that are round and broad, and so look like floor."""


class OwnTerms(NamedTuple):
    """The (cells, n) design of one image's own parameters, their prior, and the widths that it learns."""

    design: np.ndarray
    prior: Prior
    groups: list[Group]


@dataclass(frozen=True)
class FrameFit:
    """One image's fit to one template. `own_terms` lists the parameters of `fit`.

    Attributes
    ----------
    sigma : (cells,) array
        The error that was expected of each cell, in Rayleigh.
    own_error, pattern_error
        What the fit leaves unknown of the background between 20 and 30 Earth radii, in Rayleigh: the error
        of its mean, and the rms error about that. Neither includes the template's.
    stray
        The rms of the stray light about its mean there, in Rayleigh.
    """

    template: Template
    cells: OuterCells
    fit: Fit
    sigma: np.ndarray
    own_error: float
    pattern_error: float
    stray: float

    @property
    def brightness(self) -> float:
        """The image's exosphere over the template's."""
        return float(self.fit.mean[BRIGHTNESS])

    @property
    def level(self) -> float:
        """The background's mean between 20 and 30 Earth radii, in Rayleigh."""
        return float(self.cells.outer_weights @ self.background(self.cells.directions))

    def background(self, directions: np.ndarray) -> np.ndarray:
        """Return the whole residual background along lines of sight of shape (..., 3), in Rayleigh."""
        terms, lasting = _background_terms(directions, self.cells.axes, self.template)
        return terms @ self.fit.mean[_BACKGROUND] + lasting


@dataclass(frozen=True)
class Background:
    """An image's residual background in Rayleigh: call it with lines of sight of shape (..., 3).

    Attributes
    ----------
    fits
        The fits to the templates before and after the image, each with its weight.
    level, stray, own_error, pattern_error
        As in `FrameFit`.
    template_error, template_pattern_error
        The two errors that come from the templates, and so are shared with the neighbouring images.
    scale
        The scatter about the fit over the expected one, if that is more than 1.
    """

    fits: list[tuple[float, FrameFit]]
    level: float
    stray: float
    own_error: float
    pattern_error: float
    template_error: float
    template_pattern_error: float
    scale: float

    @property
    def error(self) -> float:
        """The whole error of `level`."""
        return float(np.hypot(self.own_error, self.template_error))

    def __call__(self, directions: np.ndarray) -> np.ndarray:
        known = np.isfinite(directions[..., 0])
        values = np.full(known.shape, np.nan)
        values[known] = sum(weight * fit.background(directions[known]) for weight, fit in self.fits)
        return values


def fit_background(
    cells: PolarCells, templates: list[tuple[float, Template]], priors: RefinePriors
) -> Background | None:
    """Fit a WFI image to each of some templates, whose weights add up to 1.

    Returns
    -------
    Background or None
        None if the image does not reach far enough to show the floor.
    """
    if not (outer := OuterCells.of(cells)).shows_the_floor:
        return None
    fits = [(weight, fit_frame(outer, template, priors)) for weight, template in templates]
    figures = np.zeros(7)
    for weight, each in fits:
        inherited = abs(each.brightness) * each.template.error, each.template.pattern_error
        own = each.level, each.stray, each.own_error, each.pattern_error
        figures += weight * np.array([*own, *inherited, each.fit.scale])
    return Background(fits, *figures.tolist())


def fit_frame(cells: OuterCells, template: Template, priors: RefinePriors) -> FrameFit:
    """Fit the floor, stray light and exosphere of one image.

    The image itself decides, by its evidence, how far its exosphere may differ in shape from the template.
    So a storm is not taken for background, and the error of the floor grows while it lasts. Student's t
    discounts a cell that the glow of the Moon or of a star spoils, and a large misfit widens the errors.

    Returns
    -------
    FrameFit
        In Rayleigh.
    """
    design, prior, groups = own_terms(cells, template, priors)
    target = cells.mean - _background_terms(cells.directions, cells.axes, template)[1]
    sigma = cell_errors(cells, template, priors)
    fit = fit_linear(design, target, sigma, prior, loss=student_t(4), groups=groups, iterations=_ITERATIONS)

    weights, background = cells.outer_weights, np.zeros_like(design)
    background[:, _BACKGROUND] = design[:, _BACKGROUND]
    mean = weights @ background
    # A change of the exosphere may have a part that is the same all over the field, and passes for floor.
    width = np.asarray(fit.prior.sigma)[_BACKGROUND.stop]
    hidden = priors.uniform_change * width * abs(weights @ design[:, BRIGHTNESS])
    own_error = math.hypot(fit.error_of(mean), hidden, priors.cell_error)
    stray = np.sqrt(weights @ ((background - mean)[:, _STRAY] @ fit.mean[_STRAY]) ** 2)
    # All that passes for stray light may be real, as a broad tail would be.
    pattern_error = np.sqrt(weights @ fit.error_of(background - mean) ** 2 + stray**2)
    return FrameFit(template, cells, fit, sigma, own_error, float(pattern_error), float(stray))


def cell_errors(cells: OuterCells, template: Template, priors: RefinePriors) -> np.ndarray:
    """Add what the model cannot hold to the cells' noise.

    Returns
    -------
    ndarray, shape (cells,)
        The error to expect of each cell, in Rayleigh.
    """
    relative = priors.cell_relative_error * template.round_part(cells.radius)
    return np.sqrt(cells.variance + priors.cell_error**2 + relative**2)


def own_terms(cells: OuterCells, template: Template, priors: RefinePriors) -> OwnTerms:
    """Lay out the parameters that belong to one image.

    Returns
    -------
    OwnTerms
        In Rayleigh: the exosphere's brightness; the sky's change, the floor and stray light; and changes of
        shape that are smooth in radius, in broad rings, in azimuth, and in narrow rings. The prior is that of
        an image that is somewhat disturbed.
    """
    exosphere = template.exosphere(cells.radius, cells.azimuth)[:, None]
    background, _ = _background_terms(cells.directions, cells.axes, template)
    changes, rings = change_basis(cells.radius, cells.azimuth), ring_basis(cells.radius)
    # Gas that a storm adds need not be as lopsided as the rest. Were the template's asymmetry held fixed,
    # it would measure the exosphere's brightness, and such a storm would be taken for floor.
    lopsided = shape_basis(cells.radius, cells.azimuth) @ template.shape
    lopsided = lopsided[:, None] / np.hypot(lopsided.std(), _MIN_ASYMMETRY)
    asymmetry = np.hstack([changes[:, ROUND_CHANGES:], lopsided, lopsided * rings])
    parts = [_SMOOTH * changes[:, 1:ROUND_CHANGES], rings, asymmetry, ring_basis(cells.radius, _SHELL_WIDTH)]
    design = np.hstack([exosphere, background, exosphere * np.hstack(parts)])
    edges = np.cumsum([_BACKGROUND.stop, *(part.shape[1] for part in parts)])
    widths = priors.min_reshape, priors.min_reshape, priors.min_reshape, priors.min_shells
    groups = [Group(_STRAY, priors.min_stray), *map(Group, map(slice, edges, edges[1:]), widths)]
    sigma = np.full(design.shape[1], np.inf)
    sigma[_SKY] = priors.sky_change
    for group in groups:
        sigma[group.parameters] = _DISTURBED * group.min_width
    return OwnTerms(design, Prior(sigma), groups)


def _background_terms(
    directions: np.ndarray, axes: np.ndarray, template: Template
) -> tuple[np.ndarray, np.ndarray]:
    """Return an image's own terms of the background, shape (..., n), and the template's part, shape (...)."""
    sky, stray = template.sky(directions), stray_basis(*place_in_field(directions, axes))
    lasting = sky + field_terms(directions, axes) @ template.field
    return np.concatenate([sky[..., None], stray], axis=-1), lasting
