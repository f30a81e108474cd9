"""Keeping what a header states in the image's unit right when the image is multiplied by a number."""

import numpy as np
from astropy.io import fits

from gcicorr.core.budget import read_budget, write_budget

_IN_IMAGE_UNIT = ("SATURATE", "BKGLEVEL")
"""The keywords, apart from those of the error budget, whose value is in the unit of the image."""


def rescale_keywords(header: fits.Header, factor: float | None) -> None:
    """Multiply the header's levels and additive errors in place.

    If no one factor holds, give None: the levels are removed, and the errors become unknown.
    """
    if factor == 1:
        return
    if factor is not None and not np.isfinite(factor):
        factor = None
    for key in _IN_IMAGE_UNIT:
        if factor is None:
            header.remove(key, ignore_missing=True)
        elif isinstance(value := header.get(key), int | float | np.number):
            header[key] = float(value * factor)
    budget = read_budget(header)
    if any(term.unit == "image" for term in budget):
        write_budget(header, budget.rescaled(factor))
