"""What each term of an image's error budget does to its bins."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gcicorr.algorithms.common.background import Profile
from gcicorr.analysis.binned.pixels import BinnedPixels
from gcicorr.core.budget import KINDS, ErrorTerm, Pattern
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import Frame

_CANCELLED = 1e-6
"""What rounding may leave, as a fraction, of a term that cancels exactly."""


@dataclass(frozen=True, slots=True)
class Effect:
    """How one systematic error moves the bins of an image.

    Attributes
    ----------
    name, kind, shared, pattern
        As in `ErrorTerm`.
    modes : (k, bins) array
        Independent, signed shifts of one sigma, in the image's unit. A gradient and a pointing error have
        two. A patchy term has one, whose sign may differ from bin to bin.
    known
        If false, the term's size is unknown, and `modes` are for a size of 1.
    relative
        Whether it is a fraction of the image itself.
    """

    name: str
    kind: str
    shared: bool
    pattern: Pattern
    modes: np.ndarray
    known: bool = True
    relative: bool = False

    @property
    def error(self) -> np.ndarray:
        """The 1-sigma error of each bin. It is NaN where a term of unknown size applies."""
        return self.error_of(self.modes)

    def error_of(self, *shifts: np.ndarray) -> np.ndarray:
        """Return the error of a sum of shifts (k, ...), each a multiple of this term's modes.

        A term of unknown size gives 0 where the shifts cancel, and NaN elsewhere.
        """
        error = np.linalg.norm(sum(shifts), axis=0)
        if self.known:
            return error
        return np.where(error <= _CANCELLED * np.linalg.norm(shifts[0], axis=0), 0.0, np.nan)

    def select(self, bins: np.ndarray) -> Self:
        """Return the effect on some of the bins."""
        return replace(self, modes=self.modes[:, bins])


def effect_of(term: ErrorTerm, frame: Frame, pixels: BinnedPixels, profile: Profile | None) -> Effect:
    """Return what a term does to each bin's mean. `profile` is the image's, if Earth is in it.

    The term is evaluated at each pixel, so one that covers part of a bin counts for that part.
    """
    known = term.size is not None
    sized = term if known else replace(term, size=1.0, standing="assumed")
    varies = term.profile or term.inner or term.outer
    size = sized.size_at(np.maximum(pixels.radius, 1) if varies else [1.0])
    if term.unit == "pixel":
        shifts = _slopes(pixels, profile)
    else:
        shifts = [_scaled_by(term, frame, pixels)]
        if term.pattern == "gradient":
            shifts = [shifts[0] * np.cos(pixels.azimuth), shifts[0] * np.sin(pixels.azimuth)]
    modes = np.array([pixels.mean(size * shift) if varies else size * pixels.mean(shift) for shift in shifts])
    relative = term.unit == "fraction" and term.layer is None
    pattern = "gradient" if term.unit == "pixel" else term.pattern
    return Effect(term.name, term.kind, term.shared, pattern, modes, known, relative)


def total_error(effects: Iterable[Effect], means: np.ndarray) -> np.ndarray:
    """Return the quadrature sum of the effects on bins with these means. It is NaN where they are."""
    return np.linalg.norm([0 * means, *(effect.error for effect in effects)], axis=0)


def systematic_columns(
    counted: Sequence[Effect], covered: Sequence[Effect], means: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the total systematic error, its shared and own parts, and a column for each kind of term.

    `covered` are the terms that the additive ones already include, which stay out of the totals.
    """
    effects = [*counted, *covered]
    kinds = dict.fromkeys((*KINDS, "coverage", *(effect.kind for effect in effects)))
    parts = {kind: [effect for effect in effects if effect.kind == kind] for kind in kinds}
    parts["additive"] = parts["additive"] or parts["iph"]
    # These two come last, so that they win over a plugin's kind of the same name.
    parts["shared"] = [effect for effect in counted if effect.shared]
    parts["own"] = [effect for effect in counted if not effect.shared]
    columns = {f"systematic_{name}": total_error(part, means) for name, part in parts.items()}
    return {"systematic": total_error(counted, means)} | columns


def _scaled_by(term: ErrorTerm, frame: Frame, pixels: BinnedPixels) -> np.ndarray:
    """Return what the size of an additive or a fractional term multiplies, at each pixel."""
    if term.unit == "image":
        return np.ones(len(pixels.index))
    if term.layer is None or term.layer in frame.layers:
        return pixels.take(frame.data if term.layer is None else frame.layers[term.layer])
    warn(InputWarning(f"the systematic error needs the {term.layer} layer: open the file with gcicorr.read"))
    return np.full(len(pixels.index), np.nan)


def _slopes(pixels: BinnedPixels, profile: Profile | None) -> list[np.ndarray]:
    """Return what a shift of one pixel towards dusk, and one towards north, does to each pixel.

    The slope is that of the radial profile: the noise of the image's own would not cancel at gaps.
    """
    if profile is None:
        return [np.full(len(pixels.index), np.nan)] * 2
    pixel = np.float32(1 / pixels.view.pixels_per_radius)
    slope = (profile(np.abs(pixels.radius - pixel)) - profile(pixels.radius + pixel)) / 2
    return [slope * np.cos(pixels.azimuth), slope * np.sin(pixels.azimuth)]
