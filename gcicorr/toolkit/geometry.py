"""Where Earth, the Moon and the planets are in a frame."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from gcicorr.algorithms.common.background import Earth
from gcicorr.core.frame import Frame
from gcicorr.geometry.bodies import body_masks
from gcicorr.geometry.view import View
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated, view_of


def locate_earth(ccd: Frame) -> Earth | None:
    """Find Earth in a frame, from its header.

    Returns
    -------
    Earth or None
        None if Earth is off the image, or if the header lacks the spacecraft's position or a WCS.
    """
    view = if_stated(view_of, ccd)
    return None if view is None else _earth_in(view)


@lru_cache(maxsize=1)
def _earth_in(view: View) -> Earth | None:
    """Return one `Earth` for all steps, so that they share its circles."""
    (x, y), (rows, cols) = view.earth_pixel, view.camera.shape
    inside = 0 <= x < cols and 0 <= y < rows
    return Earth(x, y, view.pixels_per_radius, view.radius) if inside else None


def locate_bodies(
    ccd: Frame, margin: float, bodies: Iterable[str], *, required: bool = True
) -> dict[str, np.ndarray]:
    """Return the pixels that the Moon and the planets cover during the exposure.

    Parameters
    ----------
    margin
        The pixels to add round each body's disk.
    bodies
        Any of ``moon``, ``mars``, ``jupiter``, ``saturn``, ``uranus`` and ``neptune``.
    required
        If false, a header without the time, position or WCS gives no masks instead of an `InputError`.

    Returns
    -------
    dict
        A boolean (rows, cols) mask for each body that is in view.
    """

    def masks(ccd: Frame) -> dict[str, np.ndarray]:
        start, seconds = keywords.start_time(ccd.meta), keywords.exposure(ccd.meta)
        return body_masks(view_of(ccd), start, seconds, margin=margin, bodies=bodies)

    return masks(ccd) if required else if_stated(masks, ccd) or {}
