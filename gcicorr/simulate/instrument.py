"""A made-up instrument: field, PSF, responsivity and noise. None of its numbers is a flight calibration."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import voigt_profile

from gcicorr.simulate.settings import Channel

WAVELENGTHS = (1216, 1304, 1356)
FINE = 5
"""Samples across a pixel for stars and bodies."""

_FIELD_DEGREES = {"NFI": 3.6, "WFI": 18.0}
FULL_SIZE = {"NFI": 1024, "WFI": 512}
_FIELD_RADIUS = 0.52  # of the image's side
_PSF_ZONES = 8  # steps in which the PSF grows towards the edge; each costs one more star image
_OPEN = {"NFI": (160.0, 122.0, 95.0), "WFI": (16.5, 12.1, 9.0)}  # DN cm2/photon at WAVELENGTHS
_TRANSMISSION = {
    "Open": (1.0, 1.0, 1.0),
    "LyaN": (0.22, 0.10, 0.05),
    "LyaX": (0.11, 0.03, 0.012),
    "CaF2": (0.001, 0.68, 0.80),
    "SrF2": (0.0, 0.32, 0.70),
    "Blocked": (0.0, 0.0, 0.0),
}
_CONTINUUM = {"Open": 9.0, "LyaN": 1.0, "LyaX": 0.3, "CaF2": 7.2, "SrF2": 6.6, "Blocked": 0.0}


class Instrument:
    """One channel. A smaller image keeps the field, and the DN that a pixel and a star receive."""

    def __init__(self, name: str, settings: Channel) -> None:
        self.name, self.settings, self.size = name, settings, settings.size
        self.focal_length = self.size / 2 / np.tan(np.radians(_FIELD_DEGREES[name] / 2))
        self.axis = (self.size - 1) / 2 + self.size * np.array(settings.axis_offset)
        self._shrink = (self.size / FULL_SIZE[name]) ** 2
        self._fine_psfs: dict[float, np.ndarray] = {}

    @cached_property
    def field(self) -> np.ndarray:
        """The pixels that receive light."""
        x, y = np.arange(self.size) - self.axis[:, None]
        return np.hypot(x, y[:, None]) < _FIELD_RADIUS * self.size

    def field_offset(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return the offsets of pixels from the optical axis as x + iy, in units of the field's radius."""
        offset = np.subtract(x, self.axis[0]) + 1j * np.subtract(y, self.axis[1])
        return offset / (_FIELD_RADIUS * self.size)

    def star_width(self, pixel: np.ndarray) -> float:
        """Return the PSF's width at a pixel (x, y) over that on the axis, in one of a few steps."""
        outwards = min(float(np.abs(self.field_offset(*pixel))) ** 2, 1)
        return 1 + self.settings.psf_growth * round(_PSF_ZONES * outwards) / _PSF_ZONES

    def fine_psf(self, width: float = 1.0) -> np.ndarray:
        """Return the PSF with `FINE` samples across a pixel, `width` times as wide as on the axis."""
        if width not in self._fine_psfs:
            self._fine_psfs[width] = self.psf(oversample=FINE, width=width)
        return self._fine_psfs[width]

    def responsivity(self, filter_name: str, wavelength: int = 1216) -> float:
        """Return the true responsivity in DN cm2/photon."""
        line = WAVELENGTHS.index(wavelength)
        return self._shrink * _OPEN[self.name][line] * _TRANSMISSION[filter_name][line]

    def line_rate(self, filter_name: str, wavelength: int = 1216) -> float:
        """Return DN/s in a pixel for one Rayleigh of a line."""
        return float(1e6 * self.responsivity(filter_name, wavelength) / (4 * np.pi * self.focal_length**2))

    def continuum_rate(self, filter_name: str) -> float:
        """Return DN/s in a pixel for sunlight that LyaN sees as one Rayleigh of Lyman-alpha."""
        return _CONTINUUM[filter_name] * self.line_rate("LyaN")

    def point_rate(self, filter_name: str) -> float:
        """Return all DN/s from a point source that LyaN sees as one photon/cm2/s of Lyman-alpha."""
        return _CONTINUUM[filter_name] * self.responsivity("LyaN") / self._shrink

    def psf(
        self, *, oversample: int = 1, width: float = 1.0, wings: float = 1.0, circular: bool = False
    ) -> np.ndarray:
        """Return the optical PSF: a Voigt profile in radius that fades to zero.

        Parameters
        ----------
        oversample
            Samples across a pixel.
        width
            A factor on its size.
        wings
            A further factor on its Lorentzian half width.
        circular
            Leave out the ellipticity.

        Returns
        -------
        ndarray
            Square, of odd side and sum 1.
        """
        shape = self.settings
        ellipticity = 0 if circular else shape.psf_ellipticity
        x = np.arange(-shape.psf_radius * oversample, shape.psf_radius * oversample + 1) / oversample
        turned = (x + 1j * x[:, None]) * np.exp(-1j * np.radians(shape.psf_angle))
        radius = np.hypot(turned.real * (1 - ellipticity), turned.imag)
        profile = voigt_profile(radius, width * shape.psf_sigma, wings * width * shape.psf_gamma)
        profile *= fade(np.abs(turned), 0.6 * shape.psf_radius, shape.psf_radius + 0.5)
        return (profile / profile.sum()).astype(np.float32)

    def noise(self, expected: np.ndarray) -> np.ndarray:
        """Return the standard deviation of pixels with these mean DN."""
        return np.sqrt(self.settings.dnvar * expected + self.settings.rdnoise**2)

    def detect(self, expected: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return one readout of pixels with these mean DN: counted photons, and read noise."""
        gain = self.settings.dnvar
        counted = gain * random.poisson(expected / gain) if gain else expected
        return (counted + self.settings.rdnoise * random.standard_normal(expected.shape)).astype(np.float32)


def fade(x: np.ndarray, start: float, end: float) -> np.ndarray:
    """Return 1 up to `start` and 0 from `end`, joined by half a cosine."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((x - start) / (end - start), 0, 1))
