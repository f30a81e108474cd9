"""Take stars out of an image, one at a time: mask what the PSF cannot model, and model the rest."""

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.filters import box_sum

_GROWTH = 4
_FLUX_ERROR = 0.1
"""How far a star's wings may differ from what its core implies."""


class StarModel:
    """The stars found so far.

    Parameters
    ----------
    star
        The image of a star of unit flux.
    residual
        The image without its background, over `sigma`. Stars are taken out of it in place.
    trusted
        If not, `star` is only a guess: no light is modelled, and masks grow until they reach the sky.

    Attributes
    ----------
    mask
        The pixels that stars spoil even after `light` is subtracted.
    """

    def __init__(
        self, star: np.ndarray, residual: np.ndarray, sigma: np.ndarray, allowed: np.ndarray, *, trusted: bool
    ) -> None:
        self.star, self.trusted = star, trusted
        self.residual, self.sigma, self.allowed = residual, sigma, allowed
        self.mask, self.light = np.zeros(residual.shape, bool), np.zeros(residual.shape, np.float32)
        self.found: list[tuple[int, int, float]] = []
        self._core, self._aperture = star > 0.15 * star.max(), star > 0.02 * star.max()
        # A real star differs from its model by a few percent, and by a shift of up to half a pixel.
        highest, lowest = ndimage.maximum_filter(star, 3), ndimage.minimum_filter(star, 3)
        self._error = (0.05 if trusted else 1) * star + (highest - lowest) / 4

    def add(self, y: int, x: int, *, bright: bool) -> None:
        """Measure a star's flux in its core, and take it out."""
        box, part = overlap(y, x, self.star.shape, self.residual.shape)
        mask, allowed, residual = self.mask[box], self.allowed[box], self.residual[box]
        usable = allowed & ~mask
        sigma, star = np.where(usable, self.sigma[box], np.inf), self.star[part]
        measured = self._aperture[part] & usable
        flux = max(float(residual[measured] @ sigma[measured]), 0) / max(float(star[measured].sum()), 0.3)
        spoiled = self._core[part] | (flux * self._error[part] > sigma)
        if self.trusted:
            self.light[box] += flux * star
            residual -= flux * star / sigma
        mask |= (_grown(spoiled, residual) if bright else spoiled) & allowed
        residual[mask] = 0
        self.found.append((y, x, flux))

    def refit_wings(self, flat: np.ndarray) -> None:
        """Let the wings of the brightest stars set their own flux, as no PSF is known exactly.

        `flat` is the image over `sigma`, less only a background too broad to have absorbed any wing.
        """
        wings = float(np.linalg.norm(self.star[~self._aperture]))
        y, x = np.linspace(-1, 1, self.star.shape[0])[:, None], np.linspace(-1, 1, self.star.shape[1])
        surface = np.stack(np.broadcast_arrays(1.0, x, y, x * x, x * y, y * y))
        for row, col, flux in self.found if self.trusted else ():
            if _FLUX_ERROR * flux * wings < self.sigma[row, col]:
                continue
            box, part = overlap(row, col, self.star.shape, flat.shape)
            usable = self.allowed[box] & ~self.mask[box]
            sigma = self.sigma[box][usable]
            target = flat[box][usable] - self.light[box][usable] / sigma
            doubt = _FLUX_ERROR * flux * self.star[part]
            design = np.vstack([doubt[usable], surface[:, *part][:, usable] * self.sigma[row, col]]) / sigma
            normal, right = design @ design.T + 1e-6 * np.eye(len(design)), design @ target
            # Where the fit leaves real structure, the core is the better guide.
            left = (target @ target - right @ np.linalg.solve(normal, right)) / max(len(target), 1)
            normal[0, 0] += 1 + len(target) * max(left - 1.2, 0) / 10
            self.light[box] += np.clip(np.linalg.solve(normal, right)[0], -3, 3) * doubt


def overlap(
    y: int, x: int, small: tuple[int, ...], large: tuple[int, ...]
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Return where a stamp centred on (x, y) meets an image: in the image, and in the stamp."""
    starts = (y - small[0] // 2, x - small[1] // 2)
    box = tuple(
        slice(max(start, 0), min(start + n, total))
        for start, n, total in zip(starts, small, large, strict=True)
    )
    return box, tuple(
        slice(side.start - start, side.stop - start) for side, start in zip(box, starts, strict=True)
    )


def _grown(spoiled: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Add the light that clings to a bright source and is not in its model: a planet's, or saturation's.

    It must stand out from the structure round the source, and lie near what is masked already.
    """
    from photutils.segmentation import detect_sources

    smooth = box_sum(np.where(spoiled, 0, residual), 3) / 9
    near = box_sum(spoiled.view(np.uint8), 2 * _GROWTH + 1) > 0
    around = smooth[~near & (box_sum(near.view(np.uint8), 2 * _GROWTH + 1) > 0)]
    excess = near & ~spoiled & (smooth > max(1.5, 4 * np.abs(around).mean() if around.size else 0))
    if not excess.any():
        return spoiled
    labels = detect_sources((excess | spoiled).astype(np.float32), 0.5, 1).data
    return np.isin(labels, np.unique(labels[spoiled]))
