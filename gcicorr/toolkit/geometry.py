"""Where Earth, the Moon and the planets are in a frame."""

from collections.abc import Iterable

import numpy as np

from gcicorr.algorithms.common.background import Earth
from gcicorr.core.frame import Frame
from gcicorr.geometry.bodies import body_masks
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated, view_of


def locate_earth(ccd: Frame) -> Earth | None:
    """Return where Earth is, or None if it is off the raster or the header does not tell."""
    if (view := if_stated(view_of, ccd)) is None:
        return None
    x, y = view.earth_pixel
    inside = 0 <= x < ccd.shape[1] and 0 <= y < ccd.shape[0]
    return Earth(x, y, view.pixels_per_radius, view.radius) if inside else None


def locate_bodies(
    ccd: Frame, margin: float, bodies: Iterable[str], *, required: bool = True
) -> dict[str, np.ndarray]:
    """Return the mask of each body in view. Unless `required`, a header that does not tell means none."""

    def masks(ccd: Frame) -> dict[str, np.ndarray]:
        start, seconds = keywords.start_time(ccd.meta), keywords.exposure(ccd.meta)
        return body_masks(view_of(ccd), start, seconds, margin=margin, bodies=bodies)

    return masks(ccd) if required else if_stated(masks, ccd) or {}
