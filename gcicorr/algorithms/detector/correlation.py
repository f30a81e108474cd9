"""How noise correlates between neighbouring pixels, as it does in a resampled image."""

from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.common.filters import frequencies


@dataclass(frozen=True)
class NoiseCorrelation:
    """A separable autocorrelation of the noise. The default is white noise.

    Attributes
    ----------
    along_x, along_y
        The correlation coefficient of pixels 1, 2, ... apart in a row, and in a column.
    """

    along_x: tuple[float, ...] = ()
    along_y: tuple[float, ...] = ()

    @property
    def area(self) -> float:
        """The sum over all lags, in pixels: the mean of N pixels has ``area / N`` of one's variance."""
        return (1 + 2 * sum(self.along_x)) * (1 + 2 * sum(self.along_y))

    def spectrum(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the power spectrum on the grid of ``rfft2`` for a raster of `shape`. Its mean is 1."""
        fy, fx = frequencies(shape)
        return _axis_spectrum(self.along_y, fy) * _axis_spectrum(self.along_x, fx)


def _axis_spectrum(lags: tuple[float, ...], frequency: np.ndarray) -> np.ndarray:
    power = np.ones_like(frequency)
    for lag, coefficient in enumerate(lags, start=1):
        power += np.float32(2 * coefficient) * np.cos(np.float32(2 * np.pi * lag) * frequency)
    return np.maximum(power, 0)
