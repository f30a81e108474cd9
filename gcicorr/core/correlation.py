"""How noise correlates between neighbouring pixels, as it does in a resampled image."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

MAX_TABLE_LAG = 4
"""The lag, in pixels along each axis, up to which a correlation is measured and tabulated."""

OFF_AXIS_LAGS = tuple((rows, cols) for rows in range(1, MAX_TABLE_LAG + 1) for cols in range(1, rows + 1))
"""The lags off the axes, in order: (1, 1), (2, 1), (2, 2), (3, 1), ... Each stands for its mirror images."""


@dataclass(frozen=True)
class NoiseCorrelation:
    r"""The autocorrelation :math:`\rho(i, j)` of the noise. The default is white noise.

    A shift filters rows and columns apart, so that :math:`\rho(i, j) = \rho(i, 0) \, \rho(0, j)`.
    A rotation departs from that a little, at the nearest diagonal lags, and deblurring at all of them.

    Attributes
    ----------
    along_x, along_y
        The correlation coefficient of pixels 1, 2, ... apart in a row, and in a column.
    diagonal
        What the lags (1, 1), (1, 2) or (2, 1), (2, 2), and further `OFF_AXIS_LAGS` have beyond that product.
    """

    along_x: tuple[float, ...] = ()
    along_y: tuple[float, ...] = ()
    diagonal: tuple[float, ...] = ()

    @property
    def area(self) -> float:
        """The sum over all lags, in pixels: the mean of N pixels has ``area / N`` of one's variance."""
        pairs = zip(self.diagonal, OFF_AXIS_LAGS, strict=False)
        of_diagonal = sum(excess * (4 if rows == cols else 8) for excess, (rows, cols) in pairs)
        return max(float((1 + 2 * sum(self.along_x)) * (1 + 2 * sum(self.along_y)) + of_diagonal), 0.0)

    @property
    def lags(self) -> np.ndarray:
        """The coefficient of pixels 1, 2, ... apart, as the mean of both axes."""
        return np.array([sum(pair) / 2 for pair in zip_longest(self.along_x, self.along_y, fillvalue=0.0)])

    @property
    def off_axis(self) -> np.ndarray:
        """The coefficient at each of `OFF_AXIS_LAGS`, as the mean over its mirror images."""
        x, y = (np.pad((1.0, *axis), (0, MAX_TABLE_LAG)) for axis in (self.along_x, self.along_y))
        rows, cols = np.transpose(OFF_AXIS_LAGS)
        excess = np.pad(self.diagonal, (0, len(rows) - len(self.diagonal)))
        return (x[rows] * y[cols] + x[cols] * y[rows]) / 2 + excess

    @property
    def is_white(self) -> bool:
        """Whether the pixels are independent."""
        return not any((*self.along_x, *self.along_y, *self.diagonal))

    def spectrum(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the power spectrum on the grid of ``rfft2`` for an image of `shape`. Its mean is 1."""
        fy, fx = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
        return self.power(fy.astype(np.float32), fx.astype(np.float32))

    def power(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """Return the power spectrum at frequencies in cycles a pixel, given as arrays that broadcast."""
        power = _axis_power(self.along_y, fy) * _axis_power(self.along_x, fx)
        if self.diagonal:
            for excess, wave in zip(self.diagonal, diagonal_waves(fy, fx, len(self.diagonal)), strict=False):
                power += excess * wave
        return np.maximum(power, 0)


WHITE = NoiseCorrelation()


def lag_wave(lag: int, frequency: np.ndarray) -> np.ndarray:
    """Return what a coefficient of 1 at plus and minus `lag` adds to the spectrum of one axis."""
    return 2 * np.cos(2 * np.pi * lag * frequency)


def diagonal_waves(fy: np.ndarray, fx: np.ndarray, count: int) -> list[np.ndarray]:
    """Return what 1 in each of the first `count` of `NoiseCorrelation.diagonal` adds to the spectrum."""
    lags = OFF_AXIS_LAGS[:count]
    y, x = ({lag: lag_wave(lag, frequency) for lag in range(1, lags[-1][0] + 1)} for frequency in (fy, fx))
    return [
        y[rows] * x[cols] if rows == cols else y[rows] * x[cols] + y[cols] * x[rows] for rows, cols in lags
    ]


def _axis_power(lags: tuple[float, ...], frequency: np.ndarray) -> np.ndarray:
    waves = (coefficient * lag_wave(lag, frequency) for lag, coefficient in enumerate(lags, start=1))
    return sum(waves, np.ones_like(frequency))
