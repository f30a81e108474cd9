"""The rays of one time, as the retrieval takes them from an image or from a table."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from typing import Self

import numpy as np

from gcicorr.algorithms.hydrogen.rays import closest_radius
from gcicorr.analysis.sightlines import Mode, Sightlines
from gcicorr.core.errors import InputError
from gcicorr.density.basis import INNER_RADIUS
from gcicorr.geometry.view import EARTH_RADIUS_KM
from gcicorr.priors.analysis import AnalysisPriors

MIN_RAYS = 10
"""Fewer rays than this cannot show their own scatter."""

MAX_RAYS = 30_000
"""The rays that fit the shared parameters: some 50 images. Beyond that, systematic errors set the limit."""

TABLE = "table"
"""The channel of rays that come from a plain table."""

_FOOTPRINT_NODES = 3, 8  # In radius and azimuth. The shadow is a band along the radius.


@dataclass(frozen=True, eq=False)
class View:
    """Rays that pass outside `INNER_RADIUS`. What is large is made on demand, so thousands fit in memory.

    Attributes
    ----------
    g_factor
        Scatterings for each atom and second, at Earth.
    origin, direction : ndarray, shape (rays, 3)
        In GSE: Earth radii, and unit vectors.
    radiance, error : ndarray, shape (rays,)
        Rayleigh. The errors are taken as independent.
    time
        The middle of the exposure, in UTC; None for an undated table.
    group
        What the views that have the same shared errors have in common.
    modes
        Returns the systematic errors, given a model of the radiance for the relative ones to multiply.
    bins
        Returns directions, (rays, k, 3), and weights, (k,), that average over each ray's pixels.
    glow
        The tangent radii and the radiances of the rays that pass inside `INNER_RADIUS`.
    """

    channel: str
    g_factor: float
    origin: np.ndarray
    direction: np.ndarray
    radiance: np.ndarray
    error: np.ndarray
    time: datetime | None = None
    exposure: float = 0.0
    quality: str = "good"
    group: Hashable = None
    modes: Callable[[np.ndarray], Sequence[Mode]] = lambda radiance: ()
    bins: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None
    glow: tuple[np.ndarray, np.ndarray] = (np.empty(0), np.empty(0))

    def __post_init__(self) -> None:
        if not np.median(self.radiance) > 0:
            raise InputError(f"its median radiance beyond {INNER_RADIUS:g} Earth radii is not positive")

    @cached_property
    def radius(self) -> np.ndarray:
        """How near each ray comes to Earth's centre, in Earth radii."""
        return closest_radius(self.origin, self.direction)

    def footprint(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what `bins` does, or the rays themselves if they are no bins."""
        return self.bins() if self.bins else (self.direction[:, None], np.ones(1))

    @classmethod
    def of(cls, image: Sightlines, g_factor: float, priors: AnalysisPriors) -> Self:
        """Return the rays that an image's verdict vouches for, or all if it vouches for none."""
        is_known = np.isfinite(image.radiance)
        is_outer = is_known & (image.radius >= INNER_RADIUS) & image.reliable & (image.error >= 0)
        is_vouched = is_outer & image.usable
        kept = image.select(is_vouched if is_vouched.sum() >= MIN_RAYS else is_outer)
        if len(kept) < MIN_RAYS:
            raise InputError(f"it has fewer than {MIN_RAYS} usable bins beyond {INNER_RADIUS:g} Earth radii")
        # The model is smooth over neighbouring bins, so their correlation acts as a factor on the variance.
        widening = np.sqrt(np.maximum(kept.correlation.sum(axis=1), 1))
        is_inner, info, direction = is_known & (image.radius < INNER_RADIUS), image.info, kept.direction
        return cls(
            info.channel,
            g_factor,
            np.broadcast_to(kept.origin / EARTH_RADIUS_KM, direction.shape),
            direction,
            kept.radiance.astype(float),
            kept.error * widening,
            info.time,
            info.exposure,
            info.quality,
            info.group,
            partial(_modes, kept, priors),
            partial(kept.nodes, *_FOOTPRINT_NODES),
            (image.radius[is_inner], image.radiance[is_inner]),
        )


def _modes(image: Sightlines, priors: AnalysisPriors, model: np.ndarray) -> list[Mode]:
    """Return an image's modes, with `model` in place of its own radiance in the relative ones.

    A mode that holds the data's noise can fit that noise, which draws the fit towards a radiance of zero.
    """
    factor = np.divide(model, image.radiance, out=np.zeros(len(model)), where=image.radiance != 0)
    effects = (replace(each, modes=each.modes * factor) if each.relative else each for each in image.effects)
    return replace(image, effects=tuple(effects)).modes(priors)
