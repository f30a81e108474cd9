"""Stars, planets and the Moon, smeared by their motion over the image."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.signal import fftconvolve

from gcicorr.geometry.frames import unit
from gcicorr.simulate.instrument import FINE, Instrument
from gcicorr.simulate.pointing import Pointing, Vantage
from gcicorr.simulate.stars import Catalogue

PLANETS = {"mars": 400.0, "jupiter": 2500.0, "saturn": 300.0, "uranus": 12.0, "neptune": 5.0}
"""Made-up brightnesses, in the unit of `Catalogue.flux`."""

_MOON_KM = 1737.4
_MOON_RAYLEIGH = 12e3


class Sprite:
    """The blurred image of a point or a disk that moves by `track` pixels, at every phase within a pixel."""

    def __init__(
        self, instrument: Instrument, track: np.ndarray, radius: float = 0.0, width: float = 1.0
    ) -> None:
        shape = _streak(FINE * track)
        if radius:
            x = np.arange(-np.ceil(FINE * radius), np.ceil(FINE * radius) + 1)
            shape = fftconvolve(shape, np.clip(FINE * radius + 0.5 - np.hypot(x, x[:, None]), 0, 1))
        blurred = np.pad(fftconvolve(shape / shape.sum(), instrument.fine_psf(width)), FINE)
        self._fine = np.maximum(FINE**2 * uniform_filter(blurred, FINE), 0).astype(np.float32)
        self.reach = max(self._fine.shape) / FINE / 2

    def draw(self, image: np.ndarray, pixel: np.ndarray, total: float) -> float:
        """Add `total` DN round `pixel` (x, y), and return the DN of the brightest pixel."""
        corner = np.rint(FINE * pixel[::-1]).astype(int) - np.array(self._fine.shape) // 2
        row, col = np.maximum(-(-corner // FINE), 0)
        stamp = self._fine[FINE * row - corner[0] :: FINE, FINE * col - corner[1] :: FINE]
        target = image[row : row + stamp.shape[0], col : col + stamp.shape[1]]
        target += total * stamp[: target.shape[0], : target.shape[1]]
        return total * float(stamp.max(initial=0))


class Sources:
    """Collects the sources of one exposure.

    Parameters
    ----------
    pointings
        The camera at the exposure's start, middle and end.
    vantage
        Earth at its middle.

    Attributes
    ----------
    image
        Blurred DN.
    points
        Rows of x, y and peak DN, for the stars and planets on the image.
    moon
        The pixels that the Moon touches at any moment.
    """

    def __init__(
        self, pointings: Sequence[Pointing], vantage: Vantage, filter_name: str, seconds: float
    ) -> None:
        self._pointings, self._vantage = pointings, vantage
        self._instrument = instrument = pointings[1].instrument
        self._point_dn = seconds * instrument.point_rate(filter_name)
        self._moon_dn = seconds * instrument.continuum_rate(filter_name) * _MOON_RAYLEIGH
        self._earth = pointings[1].pixels(vantage.nadir)
        self._earth_radius = instrument.focal_length / vantage.distance
        self.image = np.zeros((instrument.size,) * 2, np.float32)
        self.moon = np.zeros(self.image.shape, bool)
        self.points: list[tuple[float, float, float]] = []

    def add_stars(self, catalogue: Catalogue) -> None:
        """Draw the stars. All trail as the one on the optical axis does."""
        boresight = self._pointings[1].axes[:, 2]
        near = catalogue.directions @ boresight > np.cos(
            1.5 * self._instrument.size / self._instrument.focal_length
        )
        track = self._path(np.tile(boresight, (3, 1)))[1]
        sprite = cache(lambda width: Sprite(self._instrument, track, width=width))
        pixels = self._pointings[1].pixels(catalogue.directions[near])
        shown = self._within(pixels, sprite(1.0).reach)
        for pixel, flux in zip(pixels[shown], catalogue.flux[near][shown], strict=True):
            self._add_point(sprite(self._instrument.star_width(pixel)), pixel, flux)

    def add_planet(self, name: str, offsets: np.ndarray) -> None:
        """Draw a planet as a point, from its three positions relative to the spacecraft."""
        pixel, track = self._path(offsets)
        if self._within(pixel, self._instrument.settings.psf_radius + np.hypot(*track)):
            self._add_point(Sprite(self._instrument, track), pixel, PLANETS[name])

    def add_moon(self, offsets: np.ndarray) -> None:
        """Draw the Moon as a uniform disk, from its three positions relative to the spacecraft in km."""
        pixel, track = self._path(offsets)
        distance = float(np.linalg.norm(offsets[1]))
        radius = self._instrument.focal_length * _MOON_KM / distance
        if not self._within(pixel, self._instrument.settings.psf_radius + radius + np.hypot(*track)):
            return
        light = np.zeros_like(self.image)
        Sprite(self._instrument, track, radius).draw(light, pixel, self._moon_dn * np.pi * radius**2)
        self.moon = self._distance_to(pixel, track) < radius + 0.5
        if distance > np.linalg.norm(self._vantage.position):
            hidden = self._distance_to(self._earth, np.zeros(2)) < self._earth_radius
            light[hidden], self.moon[hidden] = 0, False
        self.image += light

    def _add_point(self, sprite: Sprite, pixel: np.ndarray, flux: float) -> None:
        if np.hypot(*(pixel - self._earth)) < self._earth_radius:
            return
        peak = sprite.draw(self.image, pixel, float(self._point_dn * flux))
        if self._within(pixel, 0.49):
            self.points.append((pixel[0], pixel[1], peak))

    def _path(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pixel at mid-exposure, and the motion from start to end."""
        start, middle, end = (
            each.pixels(unit(offset)) for each, offset in zip(self._pointings, offsets, strict=True)
        )
        return middle, end - start

    def _within(self, pixels: np.ndarray, margin: float) -> np.ndarray:
        half = (self._instrument.size - 1) / 2
        return (np.abs(pixels - half) < half + min(margin, 2 * half)).all(axis=-1)

    def _distance_to(self, pixel: np.ndarray, track: np.ndarray) -> np.ndarray:
        """Return each pixel's distance from the line that is centred on `pixel` and spans `track`."""
        x, y = np.arange(self._instrument.size) - pixel[:, None]
        moment = np.clip((x * track[0] + y[:, None] * track[1]) / (track @ track + 1e-12), -0.5, 0.5)
        return np.hypot(x - moment * track[0], y[:, None] - moment * track[1])


def _streak(track: np.ndarray) -> np.ndarray:
    """Return a centred image of a line, drawn with bilinear weights."""
    count = 2 * int(np.hypot(*track)) + 1
    moments = (np.arange(count) + 0.5) / count - 0.5
    cols, rows = (
        np.maximum(1 - np.abs(np.arange(-half, half + 1)[:, None] - moments * length), 0)
        for length, half in zip(track, np.ceil(np.abs(track) / 2), strict=True)
    )
    return rows @ cols.T
