"""Estimate an image's stripes: an offset for each column of each half of the detector, and a step."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.stripes.columns import Columns
from gcicorr.algorithms.stripes.flatten import flatten
from gcicorr.algorithms.stripes.geometry import find_angle, find_boundary, refine_slope
from gcicorr.algorithms.stripes.offsets import fit_offsets
from gcicorr.algorithms.stripes.profile import Disk

_SMALLEST_SIDE = 48
"""The pixels below which an image has too few rows to tell stripes from noise."""

_RIDGE_SHARE = 0.8
"""The share of the threshold from which a ridge in the spectrum is followed up."""


class Stripes(NamedTuple):
    """What `fit_stripes` found.

    Attributes
    ----------
    image : (rows, cols) array
        The stripes and the step, in the image's unit, with a mean of zero over its finite pixels.
    angle
        That of the detector's rows, in degrees from +x towards +y, from -90 to 90.
    boundary
        The distance in pixels from the raster's centre to the line between the halves.
    rms, step, error
        The scatter of the columns, the step between the halves, and the error that remains in a column, each
        over a typical pixel's noise.
    significance
        That of the stripes, in sigma.
    """

    image: np.ndarray
    angle: float
    boundary: float
    rms: float
    step: float
    error: float
    significance: float


def fit_stripes(
    image: np.ndarray,
    sigma: np.ndarray,
    *,
    disk: Disk | None = None,
    angle: float | None = None,
    threshold: float = 6.0,
) -> Stripes | None:
    """Estimate the stripes of an image. The noise's correlation is measured along the way.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where missing, and the rms noise of each.
    disk
        Earth, if it is in view. Its profile is then part of the scene.
    angle
        That of the detector's rows, in degrees from +x towards +y. By default it is measured.
    threshold
        The least significance, in sigma, of the stripes, or of the step alone if `angle` is given.

    Returns
    -------
    Stripes or None
        None if nothing is significant.
    """
    if min(image.shape) < _SMALLEST_SIDE or (flat := flatten(image, sigma, disk)) is None:
        return None
    is_given = angle is not None
    if angle is None:
        angle, significance = find_angle(flat.scores)
        if significance < _RIDGE_SHARE * threshold:
            return None
    is_turned = abs((angle + 90) % 180 - 90) > 45
    if is_turned:  # With x and y exchanged, the stripes are within 45 degrees of the y axis.
        flat, angle = flat.transposed(), 90 - angle
    columns = Columns(flat.scores.shape, float(np.tan(np.radians(angle))))
    if not is_given:
        columns = refine_slope(flat.scores, columns)
    divided, strength = find_boundary(flat.scores, columns)
    if has_columns := strength.significance >= threshold:
        columns = divided
    elif not is_given:
        return None

    offsets = fit_offsets(flat, columns, strength.variance * has_columns, strength.noise)
    if offsets is None or not (has_columns or abs(offsets.step) > threshold * offsets.step_error):
        return None
    stripes = columns.paint(offsets.profiles * flat.noise)
    stripes = np.ascontiguousarray(stripes.T) if is_turned else stripes
    known = np.isfinite(image).astype(np.float32)
    stripes -= np.vdot(stripes, known) / known.sum()
    turn = float(np.degrees(np.arctan(columns.slope)))
    return Stripes(
        stripes,
        angle=(180 - turn) % 180 - 90 if is_turned else turn,
        boundary=columns.boundary / float(np.hypot(1, columns.slope)),
        rms=offsets.rms,
        step=offsets.step,
        error=offsets.error,
        significance=strength.significance,
    )
