"""Fill holes with the smooth surface round them, and say how well that is known."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, ndimage

from gcicorr.algorithms.common.background import Earth, radial_profile
from gcicorr.algorithms.common.filters import fast_shape
from gcicorr.algorithms.holes.defects import fit_defects
from gcicorr.algorithms.holes.surface import MIN_MARGIN, fit_surfaces

_MARGIN = 0.8
"""The margin that is fitted, over the root of a hole's area. It gives about six times the hole's pixels."""

_STRUCTURE = 0.5
"""The variance round a hole, beyond the noise's and in units of it, from which waves are carried in."""

_BATCH_PIXELS = 30_000
"""The pixels of all windows that are fitted at once. Their design then fits the processor's cache."""

_WAVE_SIGNIFICANCE = 3.5
_WAVE_ITERATIONS = 16
"""The faintest wave that is carried across, in sigma, and the steps in which the threshold falls to it."""


def fill_holes(
    image: np.ndarray,
    sigma: np.ndarray,
    fillable: np.ndarray,
    *,
    defects: np.ndarray | None = None,
    area: float = 1.0,
    earth: Earth | None = None,
    max_size: int = 3000,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fill the holes of an image, each from a weighted least-squares fit to its surroundings.

    The fit is the radial profile about Earth times a quadratic. Hundreds of pixels fix six numbers, so a
    filled pixel is quieter than a measured one. Where the surroundings show more structure than that, their
    strongest waves are carried across too. The error is that of the fit, plus that structure.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels and their noise, in one unit.
    fillable : (rows, cols) bool array
        The NaN pixels that may be filled. Those that touch make one hole.
    defects : (rows, cols) bool array
        The pixels that no source has spoilt, so that their nearest neighbours can be trusted. Holes of these
        alone are filled from those neighbours, if they are thin.
    area
        The sum of the noise's correlation over all lags.
    max_size
        The area of the largest hole to fill, in pixels.

    Returns
    -------
    values, errors, filled : (rows, cols) arrays
        The image and its noise with the holes filled, and a mask of the filled pixels.
    """
    values, errors = image.copy(), sigma.copy()
    missing = fillable & np.isnan(image)
    pixels = np.flatnonzero(missing)
    if not len(pixels):
        return values, errors, missing
    labels, count = ndimage.label(missing, np.ones((3, 3)))
    label_of = labels.ravel()[pixels]
    sizes = np.bincount(label_of, minlength=count + 1)
    pending = (sizes > 0) & (sizes <= max_size)
    profile = radial_profile(image, earth) if earth else None

    if defects is not None:
        is_defect = pending & (np.bincount(label_of, defects.ravel()[pixels], count + 1) == sizes)
        chosen = is_defect[label_of]
        y, x = np.divmod(pixels[chosen], image.shape[1])
        values[y, x], errors[y, x] = fit_defects(image, sigma, y, x, profile=profile, earth=earth, area=area)
        pending &= np.bincount(label_of, np.isnan(values.ravel()[pixels]), count + 1) > 0

    left = pending[label_of]
    holes = _Holes.of(label_of[left], *np.divmod(pixels[left], image.shape[1]))
    for is_wide in (False, True):  # Waves need a wider view than a surface does.
        has_structure = np.zeros(len(holes.labels), bool)
        for group in holes.groups():
            places, inside = holes[group].windows(image.shape)
            patches = np.where(inside, image.take(places), np.nan)
            hole = inside & (labels.take(places) == holes.labels[group, None, None])
            base = profile(earth.radius.take(places)) if profile and earth else np.zeros(places.shape)
            fit = fit_surfaces(patches, sigma.take(places), hole, base, area)
            has_structure[group] = fit.structure >= _STRUCTURE
            for index in np.flatnonzero(has_structure[group] & is_wide):
                window = np.s_[index, : inside[index, :, 0].sum(), : inside[index, 0].sum()]
                noise = fit.noise[index] * area**0.5
                fit.values[window] += noise * _carry_waves((patches[window] - fit.values[window]) / noise)
            values.flat[places[hole]], errors.flat[places[hole]] = fit.values[hole], fit.errors
        holes = replace(holes, margins=2 * holes.margins)[has_structure]
    return values, errors, missing & np.isfinite(values)


@dataclass(frozen=True)
class _Holes:
    """N holes: their labels, their first and last (row, column) as (N, 2), and the margins to fit."""

    labels: np.ndarray
    first: np.ndarray
    last: np.ndarray
    margins: np.ndarray

    @classmethod
    def of(cls, label_of: np.ndarray, y: np.ndarray, x: np.ndarray) -> Self:
        """Collect labelled pixels. `ndimage.find_objects` would pass over the whole image again."""
        labels, sizes = np.unique(label_of, return_counts=True)
        places, starts = np.column_stack([y, x])[np.argsort(label_of)], np.cumsum(sizes) - sizes
        margins = np.maximum(MIN_MARGIN, (_MARGIN * sizes**0.5).astype(int))
        return cls(labels, np.minimum.reduceat(places, starts), np.maximum.reduceat(places, starts), margins)

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(self.labels[chosen], self.first[chosen], self.last[chosen], self.margins[chosen])

    def groups(self) -> Iterator[np.ndarray]:
        """Yield the indices of holes that are fitted together: those whose windows are of about one size."""
        sides = (self.last - self.first).max(axis=1) + 2 * self.margins + 1
        octaves = np.log2(sides / (2 * MIN_MARGIN + 1)).astype(int)
        for octave in set(octaves.tolist()):
            alike = np.flatnonzero(octaves == octave)
            count = max(_BATCH_PIXELS // sides[alike].max() ** 2, 1)
            yield from (alike[start : start + count] for start in range(0, len(alike), count))

    def windows(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return the windows' flat indices, padded to one size (N, rows, cols), and where they are real."""
        first = np.maximum(self.first - self.margins[:, None], 0)
        last = np.minimum(self.last + self.margins[:, None], np.subtract(shape, 1))
        rows, cols = (
            first[:, [axis]] + np.arange(size + 1) for axis, size in enumerate((last - first).max(0))
        )
        inside = (rows <= last[:, :1])[:, :, None] & (cols <= last[:, 1:])[:, None]
        return (rows[:, :, None] * shape[1] + cols[:, None]) * inside, inside


def _carry_waves(residual: np.ndarray) -> np.ndarray:
    """Carry the strongest waves of a residual of unit noise across its NaN pixels.

    This is inpainting by iterative hard thresholding (Elad et al. 2005, Applied and Computational Harmonic
    Analysis 19, 340): Fourier terms are admitted from the strongest down to the noise, and the gaps
    refilled each time.
    """
    gaps = np.isnan(residual)
    taper = np.outer(*(np.hanning(size + 2)[1:-1] ** 0.5 for size in residual.shape))
    shape = fast_shape(residual.shape, max(residual.shape) // 2)
    image = (np.where(gaps, 0, residual) * taper).astype(np.float32)
    faintest = _WAVE_SIGNIFICANCE * np.linalg.norm(taper)
    strongest = max(float(np.abs(fft.rfft2(image, shape)).max()), faintest)
    for threshold in np.geomspace(strongest, faintest, _WAVE_ITERATIONS):
        spectrum = fft.rfft2(image, shape)
        kept = fft.irfft2(np.where(np.abs(spectrum) > threshold, spectrum, 0), shape)
        np.copyto(image, kept[: image.shape[0], : image.shape[1]], where=gaps)
    return image / taper
