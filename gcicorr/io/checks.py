"""Images that hold no measurement."""

from contextlib import suppress

import numpy as np

from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame
from gcicorr.instrument import keywords

MAX_SATURATED = 0.2
"""The fraction of the field that may sit at the ceiling. Earth's whole disk covers under 5% of NFI."""

_SAMPLES_PER_SIDE = 128  # Enough to give that fraction to 1%.
_ROUNDING = 1 - 1e-6  # A ceiling may have been rounded down to float32.


def check_pixels(frame: Frame) -> None:
    """Raise `InputError` for an image that is empty or saturated.

    The ceiling is the SATURATE keyword or, in an image with a CHANNEL, the largest value.
    """
    rows, cols = (max(size // _SAMPLES_PER_SIDE, 1) for size in frame.shape)
    values = _valid(frame, np.s_[::rows, ::cols])
    if not values.any():
        values = _valid(frame, np.s_[:, :])
    if not values.size:
        raise InputError("the image is empty: it has no valid pixel")
    if not values.any():
        raise InputError("the image is empty: every pixel is zero")
    ceilings = [values.max()] if "CHANNEL" in frame.meta and values.max() > 0 else []
    with suppress(InputError):
        if keywords.level(frame.meta) != "L1C":  # A product of version 0.1 still has it in DN.
            ceilings.append(keywords.number(frame.meta, "SATURATE") * _ROUNDING)
    if ceiling := min((value for value in ceilings if value > 0), default=None):
        fraction = np.count_nonzero(values >= ceiling) / values.size
        if fraction > MAX_SATURATED:
            raise InputError(
                f"the image is saturated: {fraction:.0%} of the field is at the ceiling of {ceiling:g}"
            )


def _valid(frame: Frame, where: tuple[slice, slice]) -> np.ndarray:
    values = frame.data[where]
    valid = np.isfinite(values)
    return values[valid if frame.mask is None else valid & ~frame.mask[where]]
