"""Estimate an image's stripes: an offset for each column of each half of the detector, and a step."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.stripes.columns import Columns
from gcicorr.algorithms.stripes.flatten import Flattened, flatten
from gcicorr.algorithms.stripes.geometry import MIN_CROSSING, find_angles, find_boundary, refine_slope
from gcicorr.algorithms.stripes.offsets import fit_offsets
from gcicorr.algorithms.stripes.profile import Disk
from gcicorr.priors.detector import DetectorPriors

_SMALLEST_SIDE = 48
"""The pixels below which an image has too few rows to tell stripes from noise."""

_RIDGE_FRACTION = 0.8
"""The fraction of the threshold from which a ridge in the spectrum is followed up."""


class Stripes(NamedTuple):
    """What `fit_stripes` found.

    Attributes
    ----------
    image : (rows, cols) array
        The stripes and the step, in the image's unit, with a mean of zero over its finite pixels.
    angle
        The angle of the detector's rows, in degrees from +x towards +y, from -90 to 90.
    boundary
        The distance in pixels from the image's centre to the line between the halves.
    rms, step, error
        The scatter of the columns, the step between the halves, and the error that remains in a column, each
        over a typical pixel's noise.
    significance
        The stripes' significance, in sigma.
    noise, broad_error
        A typical pixel's noise, and the error left in a mean over tens of columns, in the image's unit.
    is_complete
        False if the scene was too intricate for the broad stripes and the step to be told from it.
    bands : (rows, cols) array or None
        The light of any bands along the columns that are no part of `image`, because they may be real.
    crossing
        Narrow stripes in a second direction, such as the offsets of rows. `image` includes them.
    """

    image: np.ndarray
    angle: float
    boundary: float
    rms: float
    step: float
    error: float
    significance: float
    noise: float
    broad_error: float
    is_complete: bool
    bands: np.ndarray | None
    crossing: "Stripes | None" = None


def fit_stripes(
    image: np.ndarray,
    sigma: np.ndarray,
    *,
    disk: Disk | None = None,
    angle: float | None = None,
    threshold: float = 6.0,
    priors: DetectorPriors | None = None,
) -> Stripes | None:
    """Estimate the stripes of an image. The noise's correlation is measured along the way.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where missing, and the rms noise of each.
    disk
        Earth, if it is in view. Its profile is then part of the scene.
    angle
        The angle of the detector's rows, in degrees from +x towards +y. By default it is measured.
    threshold
        The minimum significance, in sigma, of the stripes, or of the step alone if `angle` is given.
    priors
        They say when a band along the columns is too bright to be stripes. The default is the built-in ones.

    Returns
    -------
    Stripes or None
        None if nothing is significant.
    """
    if min(image.shape) < _SMALLEST_SIDE or (flat := flatten(image, sigma, disk)) is None:
        return None
    fit = partial(_fit_direction, threshold=threshold, priors=priors or DetectorPriors())
    ridges = [each for each, height in find_angles(flat.scores) if height >= _RIDGE_FRACTION * threshold]
    if angle is not None:
        stripes = fit(flat, angle, is_given=True)
        ridges = [each for each in ridges if abs((each - angle + 90) % 180 - 90) > MIN_CROSSING]
    else:
        stripes = fit(flat, ridges.pop(0)) if ridges else None
    if stripes is None:
        return None
    flat = flatten(image - stripes.image, sigma, disk) if ridges else None
    if flat and (crossing := fit(flat, ridges[0], broad=False)):
        error = float(np.hypot(stripes.broad_error, crossing.broad_error))
        stripes = stripes._replace(image=stripes.image + crossing.image, broad_error=error, crossing=crossing)
    known = np.isfinite(image).astype(np.float32)
    np.subtract(stripes.image, np.vdot(stripes.image, known) / known.sum(), out=stripes.image)
    return stripes


def _fit_direction(
    flat: Flattened,
    angle: float,
    *,
    threshold: float,
    priors: DetectorPriors,
    is_given: bool = False,
    broad: bool = True,
) -> Stripes | None:
    """Estimate the stripes near one angle, or exactly at it if `is_given`; None if not significant."""
    is_transposed = abs((angle + 90) % 180 - 90) > 45
    if is_transposed:  # With x and y exchanged, the stripes are within 45 degrees of the y axis.
        flat, angle = flat.transposed(), 90 - angle
    columns = Columns(flat.scores.shape, float(np.tan(np.radians(angle))))
    if not is_given:
        columns = refine_slope(flat.scores, columns)
    divided, strength = find_boundary(flat.scores, columns)
    if has_columns := strength.significance >= threshold:
        columns = divided
    elif is_given:
        strength = strength._replace(variance=0.0)
    else:
        return None

    offsets = fit_offsets(flat, columns, strength, priors=priors, broad=broad)
    if not (has_columns or abs(offsets.step) > threshold * offsets.step_error):
        return None

    def paint(profiles: np.ndarray) -> np.ndarray:
        image = columns.paint(profiles * flat.noise)
        return np.ascontiguousarray(image.T) if is_transposed else image

    tilt = float(np.degrees(np.arctan(columns.slope)))
    return Stripes(
        paint(offsets.profiles),
        angle=(180 - tilt) % 180 - 90 if is_transposed else tilt,
        boundary=columns.boundary / float(np.hypot(1, columns.slope)),
        rms=offsets.rms,
        step=offsets.step,
        error=offsets.error,
        significance=strength.significance,
        noise=flat.noise,
        broad_error=offsets.broad_error * flat.noise,
        is_complete=offsets.is_complete,
        bands=None if offsets.bands is None else paint(offsets.bands),
    )
