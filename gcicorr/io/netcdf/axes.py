"""Which dimension of a variable is which, and which of the detector's pixels a file still holds."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gcicorr.core.errors import InputError

ROLES = ("time", "row", "col")

_NAMES = {
    "time": r"time|epoch|t|record",
    "row": r"n?rows?|lines?|height|n?y|ypix(el)?",
    "col": r"n?col(umn)?s?|samples?|width|n?x|xpix(el)?",
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
"""A word of a name such as ``row_index``, ``pixelX`` or ``NCOLS``."""

_CF_AXES = {"T": "time", "Y": "row", "X": "col"}


class Span(NamedTuple):
    """The part of an image's axis that a file holds: its first pixel, and whether it runs backwards."""

    start: int = 0
    flipped: bool = False


def usual_role(dimension: str, cf_axis: object = None) -> str | None:
    """Return the one of `ROLES` that a dimension's name, or its coordinate's ``axis`` attribute, implies."""
    if re.fullmatch(_NAMES["time"], dimension, re.I):  # Only as a whole: ``time_bounds`` is no time.
        return "time"
    words = _WORD.findall(dimension)
    named = [role for role in ("row", "col") if any(re.fullmatch(_NAMES[role], word, re.I) for word in words)]
    return named[0] if len(named) == 1 else _CF_AXES.get(str(cf_axis).upper())


def positions(variable: Any, known: Mapping[str, str | None]) -> dict[str, int]:
    """Return the place of "row", "col" and, if it has one, "time" among the dimensions of a variable.

    Dimensions that `known` gives no role take the remaining ones in the usual order. Spare ones of length 1
    are passed over.
    """
    roles = [known.get(name) for name in variable.dimensions]
    found = {role: place for place, role in enumerate(roles) if role and roles.count(role) == 1}
    free = [place for place in range(variable.ndim) if place not in found.values()]
    open_roles = [role for role in ROLES if role not in found]
    for place in [place for place in reversed(free) if variable.shape[place] == 1]:
        if len(free) > len(open_roles):
            free.remove(place)
    if len(free) < len(open_roles) and "time" in open_roles:
        open_roles.remove("time")
    names = ", ".join(variable.dimensions)
    if len(free) != len(open_roles):
        raise InputError(f"'{variable.name}' has {variable.ndim} dimensions ({names}), not time, row, col")
    if open_roles == ["row", "col"] and found.get("time", -1) > free[0]:
        raise InputError(
            f"the dimensions of '{variable.name}' ({names}) are not in the usual order, and their names do "
            "not tell rows from columns; rename them row and col"
        )
    return found | dict(zip(open_roles, free, strict=True))


def span_of(pixels: np.ndarray, axis: str) -> Span:
    """Return the span whose pixel numbers these are. Some may be NaN. Refuse any but consecutive ones."""
    places = np.flatnonzero(np.isfinite(pixels))
    for step in (1, -1):
        if (first := np.unique(pixels[places] - step * places)).size == 1 and first[0] % 1 == 0:
            return Span(int(min(first[0], first[0] + step * (pixels.size - 1))), step < 0)
    raise InputError(
        f"the {axis} dimension was binned, thinned or reordered after the file was written, so its geometry "
        "no longer holds; only cropping and flipping can be followed"
    )
