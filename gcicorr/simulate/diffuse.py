"""The extended light of one exposure, on two grids: the detector's, and a finer one round Earth."""

from collections.abc import Callable

import numpy as np
from scipy.signal import fftconvolve

from gcicorr.simulate.instrument import fade
from gcicorr.simulate.pointing import Pointing, Rays, Vantage

_FINE_RADII, _FINE_PIXELS, _BLEND_PIXELS = 1.5, 16, 12
"""The fine grid reaches the larger of these Earth radii and pixels, and then fades over so many pixels."""

_SAMPLES_PER_RADIUS = 200
"""The fine grid's samples across an Earth radius, within 3 to 6 across a pixel."""


class Canvas:
    """Sums sharp layers and blurs them.

    Both grids reach one PSF radius beyond the image, so that light from outside spreads in.

    Attributes
    ----------
    rays
        The lines of sight of the detector's grid, margin included.
    """

    def __init__(self, pointing: Pointing, vantage: Vantage) -> None:
        self._instrument = instrument = pointing.instrument
        self._margin = margin = instrument.settings.psf_radius
        pixels = np.arange(-margin, instrument.size + margin)
        self.rays = Rays(pointing, vantage, pixels, pixels)
        self._dn = np.zeros((len(pixels),) * 2, np.float32)
        self._patch = _Patch.round_earth(pointing, vantage, pixels)

    def crop(self, image: np.ndarray) -> np.ndarray:
        """Return an image without its margin."""
        return image[self._margin : -self._margin, self._margin : -self._margin].copy()

    def add(self, image: np.ndarray, dn: float) -> None:
        """Add `dn` times a smooth image on the detector's grid, with or without margin."""
        self._dn += dn * np.pad(image, (len(self._dn) - len(image)) // 2)

    def add_everywhere(self, layer: Callable[[Rays], np.ndarray], dn: float) -> np.ndarray:
        """Add `dn` times a layer that is sharp only near Earth, and return its mean in each pixel."""
        image = layer(self.rays)
        if self._patch:
            image[self._patch.box] *= 1 - self._patch.pixel_weight
        self.add(image, dn)
        return self.crop(image) + self.add_near_earth(layer, dn)

    def add_near_earth(self, layer: Callable[[Rays], np.ndarray], dn: float) -> np.ndarray:
        """Add `dn` times a layer that ends by 1.5 Earth radii, and return its mean in each pixel."""
        image = np.zeros_like(self._dn)
        if patch := self._patch:
            fine = layer(patch.rays) * patch.weight
            patch.dn += dn * fine
            image[patch.box] = patch.binned(fine)
        return self.crop(image)

    def blurred(self) -> np.ndarray:
        """Return the DN that the image receives."""
        margin, instrument = self._margin, self._instrument
        image = fftconvolve(self._dn, instrument.psf())
        if patch := self._patch:
            fine = fftconvolve(patch.dn, instrument.psf(oversample=patch.oversample))
            rows, cols = (slice(side.start, side.stop + 2 * margin) for side in patch.box)
            image[rows, cols] += patch.binned(fine)
        return np.maximum(image[2 * margin : -2 * margin, 2 * margin : -2 * margin], 0)


class _Patch:
    """The fine grid. It carries the fraction `weight` of the light: 1 near Earth, and 0 at its edge."""

    def __init__(self, rays: Rays, box: tuple[slice, slice], oversample: int, weight: np.ndarray) -> None:
        self.rays, self.box, self.oversample, self.weight = rays, box, oversample, weight
        self.pixel_weight = self.binned(weight)
        self.dn = np.zeros_like(weight)

    @classmethod
    def round_earth(cls, pointing: Pointing, vantage: Vantage, pixels: np.ndarray) -> "_Patch | None":
        """Return the patch within a grid of `pixels`, or None if Earth is out of sight."""
        earth = pointing.pixels(vantage.nadir)
        pixels_per_radius = pointing.instrument.focal_length / vantage.distance
        inner = max(_FINE_RADII * pixels_per_radius, _FINE_PIXELS)
        cols, rows = (np.flatnonzero(np.abs(pixels - centre) < inner + _BLEND_PIXELS + 1) for centre in earth)
        if not (cols.size and rows.size):
            return None
        oversample = int(np.clip(np.ceil(_SAMPLES_PER_RADIUS / pixels_per_radius), 3, 6))
        within = (np.arange(oversample) + 0.5) / oversample - 0.5
        x, y = ((pixels[side, None] + within).ravel() for side in (cols, rows))
        distance = np.hypot(np.float32(x - earth[0]), np.float32(y[:, None] - earth[1]))
        weight = fade(distance, float(inner), float(inner + _BLEND_PIXELS))
        box = (slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1))
        return cls(Rays(pointing, vantage, x, y), box, oversample, weight)

    def binned(self, fine: np.ndarray) -> np.ndarray:
        """Return the mean of each pixel's samples."""
        count = self.oversample
        rows = fine.reshape(-1, count, fine.shape[1]).mean(axis=1)
        return rows.reshape(len(rows), -1, count).mean(axis=2)
